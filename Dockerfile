# glibc, because the pseudo-terminals of "demo" and "simulate" have no musl build.
FROM node:22-bookworm-slim AS build
WORKDIR /app
COPY package.json package-lock.json .npmrc tsconfig.json ./
RUN npm ci --ignore-scripts
COPY src src
COPY packaging packaging
RUN npm run build && node packaging/image.js /program && mkdir /empty

# The gateway asks this image's Perl whether the clock is synchronised.
FROM node:22-bookworm-slim
WORKDIR /app
COPY --from=build /program ./
COPY --from=build --chown=node:node /empty /data
ENV TTY2MQTT_CONFIG=/config/tty2mqtt.yaml STATE_DIRECTORY=/data
VOLUME /data
USER node
# Healthy means that the gateway has its broker and all of its devices, and no problem.
HEALTHCHECK --interval=60s --timeout=20s --start-period=30s CMD ["node", "dist/cli/main.js", "status"]
ENTRYPOINT ["node", "dist/cli/main.js"]
CMD ["run"]
