// The entry point of the Home Assistant app.
import '../small-heap.ts';
import { readFileSync } from 'node:fs';
import { type Config, loadConfigWithForm } from '../../config/index.ts';
import { listPorts } from '../../transport/index.ts';
import { exitAfter } from '../exit.ts';
import { createLog } from '../log.ts';
import { runGateway } from '../run.ts';
import { brokerFromSupervisor, ingressIn, machineWithSupervisor, valuesOfForm } from './index.ts';

const OPTIONS = '/data/options.json';
const FILE = '/config/tty2mqtt.yaml';

async function runApp(): Promise<void> {
  const log = createLog('info', 'text');
  const ports = listPorts().map(({ path, product }) => (product ? `${path} (${product})` : path));
  log.info(ports.length > 0 ? `The serial ports are: ${ports.join(', ')}.` : 'No serial port is found.');

  const env = { STATE_DIRECTORY: '/data/state', TTY2MQTT_LOG_FORMAT: 'text', ...process.env };
  const read = (): Config => loadConfigWithForm(FILE, valuesOfForm(JSON.parse(readFileSync(OPTIONS, 'utf8'))), env);
  const { mqtt, devices } = read();
  if (Object.keys(devices).length === 0)
    log.warn("No device is set up. Add one on the app's Configuration tab, with one of those ports.");
  const origin = `The config is the app's form, and ${FILE} if that exists.`;
  const findLogin = mqtt.url ? undefined : brokerFromSupervisor(env);
  await runGateway(read, origin, { findLogin, ingress: ingressIn(env), machine: machineWithSupervisor(env) });
}

await exitAfter(runApp);
