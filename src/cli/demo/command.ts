import { once } from 'node:events';
import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { type AddressInfo, createServer, type Server } from 'node:net';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { resolveConfig } from '../../config/index.ts';
import { deviceTypes } from '../../devices/index.ts';
import { listenOnLoopback, openPseudoTerminal, type Simulation, simulate } from '../../devices/simulation/index.ts';
import { Daemon } from '../daemon.ts';
import { createLog } from '../log.ts';
import { untilStopped } from '../process.ts';
import { BrokerObserver, watch } from '../status/index.ts';
import { writePast } from './past.ts';

export async function demo(options: { port: number; duration?: number }): Promise<void> {
  const stopped = untilStopped(options.duration);
  const [port, pagePort] = await freePorts(options.port);
  const folder = mkdtempSync(join(tmpdir(), 'tty2mqtt-demo-'));
  const simulations: Simulation[] = [];
  let daemon: Daemon | undefined;
  try {
    const devices: Record<string, object> = {};
    const suggestions: string[] = [];
    for (const type of deviceTypes) {
      const simulator = await type.simulator?.();
      if (!simulator?.demo) continue;
      const { name, firmware, config, commands } = simulator.demo;
      const simulation = simulate(simulator, { firmware });
      simulations.push(simulation);
      simulation.device.animate();
      const address = await simulation.plug((onData) =>
        openPseudoTerminal(undefined, onData).catch(() => listenOnLoopback(0, onData)),
      );
      devices[name] = { type: type.name, port: address, ...config };
      for (const { does, topic, payload } of commands) {
        suggestions.push(
          `  # ${does}\n  ${publishCommand()} -h 127.0.0.1 -p ${port} -t tty2mqtt/${name}/${topic} -m '${payload}'`,
        );
      }
    }
    const servers = { broker: { port }, http: { port: pagePort }, mqtt: { plain_values: true } };
    const config = resolveConfig({ ...servers, state_dir: folder, commit_interval_s: 1, devices }, folder);
    const log = createLog('warn', 'auto');
    await writePast(config, log);
    daemon = new Daemon(config, log, { temporary: true });
    await daemon.start();

    const taken = options.port !== 0 && port !== options.port ? ` (port ${options.port} is taken)` : '';
    console.log(`Simulated devices, and a broker at mqtt://127.0.0.1:${port}${taken}. Ctrl-C ends the demo.`);
    console.log(`The page, with a made-up past, is at http://127.0.0.1:${pagePort}/`);
    console.log(`Paste into another terminal:\n${suggestions.join('\n')}\n`);
    const observer = await BrokerObserver.connect(config, stopped);
    await observer.waitForValues();
    await watch(observer, stopped);
  } catch (error) {
    if (!stopped.aborted) throw error;
  } finally {
    await daemon?.stop();
    await Promise.all(simulations.map((simulation) => simulation.stop()));
    rmSync(folder, { recursive: true, force: true });
  }
}

/** One for the broker and one for the page. Both are held until both are found, so that they differ. */
async function freePorts(wanted: number): Promise<[broker: number, page: number]> {
  const listen = async (port: number): Promise<Server> => {
    const server = createServer();
    await once(server.listen(port, '127.0.0.1'), 'listening');
    return server;
  };
  const servers = [await listen(wanted).catch(() => listen(0)), await listen(0)];
  const ports = servers.map((server) => (server.address() as AddressInfo).port);
  await Promise.all(servers.map((server) => once(server.close(), 'close')));
  return ports as [number, number];
}

/** The mqtt package has a command line of its own, for a machine that has only Node. */
function publishCommand(): string {
  const folders = process.env.PATH?.split(delimiter) ?? [];
  return folders.some((folder) => existsSync(join(folder, 'mosquitto_pub'))) ? 'mosquitto_pub' : 'npx mqtt pub';
}
