import { once } from 'node:events';
import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { resolveConfig } from '../config/index.ts';
import { deviceTypes } from '../devices/index.ts';
import { listenOnLoopback, openPseudoTerminal, type Simulation, simulate } from '../devices/simulation/index.ts';
import { Daemon } from './daemon.ts';
import { createLog } from './log.ts';
import { untilStopped } from './process.ts';
import { BrokerObserver, watch } from './status/index.ts';

export async function demo(options: { port: number; duration?: number }): Promise<void> {
  const stopped = untilStopped(options.duration);
  const port = await freePort(options.port).catch(() => freePort(0));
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
    const config = resolveConfig({ broker: { port }, state_dir: folder, commit_interval_s: 1, devices }, folder);
    daemon = new Daemon(config, createLog('warn', 'auto'), { temporary: true });
    await daemon.start();

    const taken = options.port !== 0 && port !== options.port ? ` (port ${options.port} is taken)` : '';
    console.log(`Simulated devices, and a broker at mqtt://127.0.0.1:${port}${taken}. Ctrl-C ends the demo.`);
    console.log(`Paste into another terminal:\n${suggestions.join('\n')}\n`);
    const observer = await BrokerObserver.connect(config, stopped);
    await observer.waitForValues();
    await watch(observer, process.stdout, stopped);
  } catch (error) {
    if (!stopped.aborted) throw error;
  } finally {
    await daemon?.stop();
    await Promise.all(simulations.map((simulation) => simulation.stop()));
    rmSync(folder, { recursive: true, force: true });
  }
}

async function freePort(wanted: number): Promise<number> {
  const server = createServer();
  await once(server.listen(wanted, '127.0.0.1'), 'listening');
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return port;
}

/** The mqtt package has a command line of its own, for a machine that has only Node. */
function publishCommand(): string {
  const folders = process.env.PATH?.split(delimiter) ?? [];
  return folders.some((folder) => existsSync(join(folder, 'mosquitto_pub'))) ? 'mosquitto_pub' : 'npx mqtt pub';
}
