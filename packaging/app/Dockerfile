# It runs as root, because only root may read the options that the Supervisor writes. It has no health check, because
# the Supervisor would answer one unplugged device with a restart of all. The watchdog in config.yaml finds a hang.
FROM node:22-bookworm-slim
COPY program /app
CMD ["node", "/app/dist/cli/app.js"]
