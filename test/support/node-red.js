import { mkdirSync, symlinkSync } from 'node:fs';
import { freePort, ROOT } from './processes.js';

const MODULES = `${ROOT}tools/node-red/node_modules`;
const DASHBOARD_MODULES = `${ROOT}tools/node-red-dashboard/node_modules`;

/** Real Node-RED with this flow, on loopback. One of `serial` and `dashboard` adds those nodes. */
export async function prepareNodeRed(world, flow, { serial = false, dashboard = false } = {}) {
  const port = await freePort();
  const home = `node-red-${port}`;
  mkdirSync(world.path(home));
  if (serial || dashboard) symlinkSync(serial ? MODULES : DASHBOARD_MODULES, world.path(`${home}/node_modules`));
  const settings = {
    uiHost: '127.0.0.1',
    uiPort: port,
    flowFile: 'flow.json',
    credentialSecret: false,
    telemetry: { enabled: false, updateNotification: false },
    externalModules: { palette: { allowInstall: false } },
    editorTheme: { tours: false },
    mqttReconnectTime: dashboard ? 250 : undefined,
    nodesExcludes: serial ? [] : ['25-serial.js'],
  };
  world.write(`${home}/settings.cjs`, `module.exports = ${JSON.stringify(settings)};`);
  world.write(`${home}/flow.json`, JSON.stringify(flow));
  const args = [`${MODULES}/node-red/red.js`, '-u', world.path(home), '-s', world.path(`${home}/settings.cjs`)];
  return { url: `http://127.0.0.1:${port}`, start: () => world.start(process.execPath, args) };
}
