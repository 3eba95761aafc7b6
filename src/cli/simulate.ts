import { UsageError, whenAborted } from '../common/index.ts';
import { deviceTypeNamed } from '../devices/index.ts';
import { listenOnLoopback, openPseudoTerminal, simulate } from '../devices/simulation/index.ts';
import { untilStopped } from './process.ts';

interface Options {
  link?: string;
  listen?: number;
  firmware?: string;
  drop?: number;
  flip?: number;
  delay?: number;
  chunk?: number;
  seed: number;
}

export async function simulateDevice(typeName: string, options: Options): Promise<void> {
  const { link, listen, firmware, drop, flip, delay, chunk, seed } = options;
  const stopped = untilStopped();
  const simulator = await deviceTypeNamed(typeName)?.simulator?.();
  if (!simulator) throw new UsageError(`There is no simulator of ${typeName}.`);
  const firmwares = Object.entries(simulator.firmwares)
    .map(([name, words]) => `  ${name.padEnd(12)}${words}`)
    .join('\n');
  if (firmware === 'list') {
    console.log(firmwares);
    return;
  }
  if (firmware !== undefined && !Object.hasOwn(simulator.firmwares, firmware))
    throw new UsageError(`--firmware must be one of:\n${firmwares}`);
  if (link === undefined && listen === undefined)
    throw new UsageError('Say where the device is to be: --link PATH or --listen PORT.');

  const simulation = simulate(simulator, { firmware, seed, faults: { drop, flip, chunk, delayMs: delay } });
  try {
    const address = await simulation.plug((onData) =>
      listen === undefined ? openPseudoTerminal(link, onData) : listenOnLoopback(listen, onData),
    );
    simulation.device.animate();
    console.log(`A simulated ${typeName} is on ${address} (Ctrl-C unplugs it)`);
    await whenAborted(stopped);
  } finally {
    await simulation.stop();
  }
}
