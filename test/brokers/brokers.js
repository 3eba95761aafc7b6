import { cpSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { accepts, findProgram, freePort, ROOT, until } from '../support/processes.js';
import { stallingProxy } from '../support/proxy.js';

// Each function starts a real broker in `world`, at its defaults. It gives the `port` for the gateway, and the
// `usersPort` for other clients where that is another. test/brokers/run installs the programs.

const { RABBITMQ_BIN, IOBROKER_NODE_BIN, MOCHI } = process.env;
const LONGEST_START_MS = 180_000;

async function listening(port) {
  await until(() => accepts(port), LONGEST_START_MS);
  return { port };
}

/** The gateway is on the near one, and the users are on the far one. `bridge` can cut them apart. */
async function bridgedMosquittos(world) {
  const far = await world.broker();
  const link = await stallingProxy(world, far.port);
  const bridge = `connection house\naddress 127.0.0.1:${link.port}\ntopic # both 0\nrestart_timeout 1`;
  const near = await world.broker(`allow_anonymous true\n${bridge}`);
  await far.child.says(/New bridge connected/);
  return { port: near.port, usersPort: far.port, bridge: link };
}

async function mochi(world) {
  const ports = { tcp: await freePort(), ws: await freePort(), info: await freePort() };
  world.start(
    MOCHI,
    Object.entries(ports).map(([flag, port]) => `-${flag}=127.0.0.1:${port}`),
  );
  return listening(ports.tcp);
}

async function nats(world) {
  const port = await freePort();
  const config = `server_name: test
    listen: 127.0.0.1:${await freePort()}
    jetstream { store_dir: "${world.path('jetstream')}" }
    mqtt { listen: 127.0.0.1:${port} }`;
  await world.start(findProgram('nats-server'), ['-c', world.write('nats.conf', config)]).says(/Server is ready/);
  return { ...(await listening(port)), speaksMqtt5: false };
}

async function rabbitMq(world) {
  const port = await freePort();
  const nameServerPort = await freePort();
  const config = `listeners.tcp = none
mqtt.listeners.tcp.1 = 127.0.0.1:${port}
mqtt.allow_anonymous = true
distribution.listener.interface = 127.0.0.1
`;
  const env = {
    PATH: `${RABBITMQ_BIN}:${process.env.PATH}`,
    HOME: world.folder,
    CONDA_PREFIX: dirname(RABBITMQ_BIN),
    ERL_EPMD_ADDRESS: '127.0.0.1',
    ERL_EPMD_PORT: nameServerPort,
    RABBITMQ_NODENAME: 'test@localhost',
    RABBITMQ_DIST_PORT: await freePort(),
    RABBITMQ_CONFIG_FILE: world.write('rabbitmq.conf', config),
    RABBITMQ_ENABLED_PLUGINS_FILE: world.write('plugins', '[rabbitmq_mqtt].'),
    RABBITMQ_MNESIA_BASE: world.path('data'),
    RABBITMQ_LOG_BASE: world.path('logs'),
  };
  // Started by RabbitMQ itself, Erlang's name server would stay behind.
  world.start(`${RABBITMQ_BIN}/epmd`, [], { env });
  await listening(nameServerPort);
  world.startGroup(`${RABBITMQ_BIN}/rabbitmq-server`, [], { env });
  return { ...(await listening(port)), timesStoredAreSent: 0 };
}

async function ioBroker(world) {
  const port = await freePort();
  // ioBroker writes into the folder that it is installed in.
  const home = world.path('iobroker');
  mkdirSync(home);
  cpSync(`${ROOT}tools/iobroker`, home, { recursive: true, verbatimSymlinks: true });
  // The adapter asks for the admin page, which a broker does not need.
  const manifestPath = `${home}/node_modules/iobroker.mqtt/io-package.json`;
  const manifest = JSON.parse(readFileSync(manifestPath, 'utf8'));
  manifest.common.globalDependencies = [];
  writeFileSync(manifestPath, JSON.stringify(manifest));

  const options = { cwd: home, env: { PATH: `${IOBROKER_NODE_BIN}:${process.env.PATH}` } };
  const controller = 'node_modules/iobroker.js-controller';
  for (const command of [
    'setup first',
    'plugin disable sentry',
    'add mqtt 0 --enabled',
    `set mqtt.0 --type server --bind 127.0.0.1 --port ${port}`,
  ]) {
    const step = world.start('node', [`${controller}/iobroker.js`, ...command.split(' ')], options);
    if ((await step.exited).code !== 0) throw new Error(`iobroker ${command}: ${step.output}`);
  }
  world.startGroup('node', [`${controller}/controller.js`], options);
  // It sends a stored message once for each of the gateway's three filters, and once more some seconds later.
  return { ...(await listening(port)), timesStoredAreSent: 4 };
}

export const BROKERS = {
  Mosquitto: (world) => world.broker(),
  'two bridged Mosquittos': bridgedMosquittos,
  RabbitMQ: rabbitMq,
  mochi,
  NATS: nats,
  ioBroker,
};
