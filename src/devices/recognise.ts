import { Timers } from '../common/index.ts';
import { openPort, type Port } from '../transport/index.ts';
import { deviceTypes } from './catalogue.ts';
import type { DeviceType, Recognition } from './contract/index.ts';
import { withoutTopBits } from './text/index.ts';

const KEPT_BYTES = 64;
const GREETING_INTERVAL_MS = 600;

/** Tells from what a port sends which kind of device is on it. */
export class Recogniser {
  /** The best guess while no signature has matched. */
  likely: DeviceType | undefined;
  /** The port has shown a kind of device that answers a greeting. */
  mayGreet = false;
  #tail = Buffer.alloc(0);

  push(bytes: Buffer): DeviceType | undefined {
    const recent = Buffer.concat([this.#tail, bytes]);
    this.#tail = recent.subarray(-KEPT_BYTES);
    const texts = [recent, withoutTopBits(recent)].map((each) => each.toString('latin1'));
    const matching = (pattern: keyof Recognition & `${string}ignature`): DeviceType | undefined =>
      deviceTypes.find(({ recognition }) => texts.some((text) => recognition[pattern]?.test(text)));
    this.likely ??= matching('weakSignature');
    this.mayGreet ||= matching('familySignature') !== undefined;
    return matching('signature');
  }
}

/** Sends each kind's greeting to a port, for `timeoutMs` at each baud rate. Changes nothing on a device that answers. */
export async function identify(
  address: string,
  timeoutMs: number,
  signal: AbortSignal,
  ruledOut?: DeviceType,
): Promise<DeviceType | undefined> {
  const candidates = deviceTypes.filter((type) => type !== ruledOut && type.recognition.greeting);
  for (const baud of new Set(candidates.map((type) => type.baud))) {
    const greetings = candidates
      .filter((type) => type.baud === baud)
      .flatMap(({ recognition }) => recognition.greeting ?? []);
    const found = await greet(address, baud, Buffer.concat([...new Set(greetings)]), timeoutMs, signal);
    if (found) return found;
  }
  return undefined;
}

function greet(
  address: string,
  baud: number,
  greeting: Buffer,
  timeoutMs: number,
  signal: AbortSignal,
): Promise<DeviceType | undefined> {
  const recogniser = new Recogniser();
  let found: DeviceType | undefined;
  let onFound: (() => void) | undefined;
  const onData = (bytes: Buffer): void => {
    found ??= recogniser.push(bytes);
    if (found) onFound?.();
  };
  return withPort(address, { baud, signal, onData }, async (timers, port) => {
    for (let waitedMs = 0; waitedMs < timeoutMs && !found; waitedMs += GREETING_INTERVAL_MS) {
      await timers.waitFor<void>(GREETING_INTERVAL_MS, (done) => {
        onFound = done;
        port.write(greeting);
      });
    }
    return found ?? recogniser.likely;
  });
}

/** Keeps a port open while `use` runs. Its timers end if the port is lost, or the signal aborts. */
export async function withPort<Result>(
  address: string,
  options: { baud: number; signal: AbortSignal; onData(bytes: Buffer): void },
  use: (timers: Timers, port: Port) => Promise<Result>,
): Promise<Result> {
  const { signal } = options;
  const ending = new AbortController();
  const onAbort = (): void => ending.abort(signal.reason);
  const port = await openPort(address, { ...options, onLost: (error) => ending.abort(error) });
  signal.addEventListener('abort', onAbort);
  try {
    signal.throwIfAborted();
    return await use(new Timers(ending.signal), port);
  } finally {
    signal.removeEventListener('abort', onAbort);
    ending.abort();
    await port.close();
  }
}
