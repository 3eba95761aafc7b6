import { UsageError, whenAborted } from '../common/index.ts';
import { deviceTypeNamed } from '../devices/index.ts';
import { listenOnLoopback, openPseudoTerminal, type Simulator, simulate } from '../devices/simulation/index.ts';
import { untilStopped } from './process.ts';
import { typedLines } from './typed-lines.ts';

interface Options {
  link?: string;
  listen?: number;
  firmware?: string;
  waveform?: string;
  drop?: number;
  flip?: number;
  delay?: number;
  chunk?: number;
  seed: number;
}

export async function simulateDevice(typeName: string, options: Options): Promise<void> {
  const { link, listen, firmware, waveform, drop, flip, delay, chunk, seed } = options;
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
  if (waveform !== undefined && !simulator.waveforms)
    throw new UsageError(`--waveform is for a power monitor. A simulated ${typeName} has none.`);
  if (waveform === 'list') {
    console.log(simulator.waveforms);
    return;
  }
  if (link === undefined && listen === undefined)
    throw new UsageError('Say where the device is to be: --link PATH or --listen PORT.');

  const simulation = simulate(simulator, { firmware, seed, faults: { drop, flip, chunk, delayMs: delay } });
  try {
    simulation.device.animate(waveform);
    const address = await simulation.plug((onData) =>
      listen === undefined ? openPseudoTerminal(link, onData) : listenOnLoopback(listen, onData),
    );
    console.log(`A simulated ${typeName} is on ${address} (Ctrl-C unplugs it)`);
    if (simulation.device.inputs) console.log(howToPress(simulation.device));
    // The end of the input does not end the simulation.
    await Promise.race([obeyTypedLines(simulation.device).then(() => whenAborted(stopped)), whenAborted(stopped)]);
  } finally {
    await simulation.stop();
  }
}

async function obeyTypedLines(device: Simulator): Promise<void> {
  for await (const line of typedLines()) {
    const { inputs } = device;
    const [, id] = /^press\s*(\d+)$/i.exec(line) ?? [];
    if (id === undefined || !inputs) console.error(`That is not a command. ${howToPress(device)}`);
    else if (!inputs.ids.includes(id)) console.error(`There is no input ${id}. ${howToPress(device)}`);
    else if (await inputs.press(Number(id))) console.log(`Pressed input ${id}.`);
    else console.log(`Pressed input ${id}, but the board did not count it. Check its settings, and --firmware.`);
  }
}

function howToPress({ inputs }: Simulator): string {
  if (!inputs) return 'This device has no inputs to press.';
  const { ids, still } = inputs;
  return `Type "press ${still}" and Enter for a short press on input ${still}, which is otherwise still. The inputs are ${ids[0]} to ${ids.at(-1)}.`;
}
