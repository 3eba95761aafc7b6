import { ExplainedError, Timers } from '../common/index.ts';
import { openPort, parseTcpAddress, whyPortIsBusy } from '../transport/index.ts';
import { deviceTypes } from './catalogue.ts';
import type { DeviceType } from './contract/index.ts';

const KEPT_CHARACTERS = 64;
const GREETING_INTERVAL_MS = 600;
const QUICK_PROBE_MS = 600;
/** Long enough for a board that resets when its port is opened, or only sends a message every 5 s. */
const SLOW_PROBE_MS = 5400;

/** Tells from what a port sends which kind of device is on it. */
export class Recogniser {
  /** The best guess while no signature has matched. */
  likely: DeviceType | undefined;
  #tail = '';

  push(bytes: Buffer): DeviceType | undefined {
    const text = this.#tail + bytes.toString('latin1');
    this.#tail = text.slice(-KEPT_CHARACTERS);
    this.likely ??= deviceTypes.find(({ recognition }) => recognition.weakSignature?.test(text));
    return deviceTypes.find(({ recognition }) => recognition.signature.test(text));
  }
}

/** Sends each kind's greeting to a port, for `timeoutMs` at each baud rate. Changes nothing on the device. */
export async function identify(
  address: string,
  timeoutMs: number,
  signal: AbortSignal,
  ruledOut?: DeviceType,
): Promise<DeviceType | undefined> {
  const candidates = deviceTypes.filter((type) => type !== ruledOut);
  for (const baud of new Set(candidates.map((type) => type.baud))) {
    const greetings = candidates.filter((type) => type.baud === baud).map(({ recognition }) => recognition.greeting);
    const found = await listen(address, baud, Buffer.concat([...new Set(greetings)]), timeoutMs, signal);
    if (found) return found;
  }
  return undefined;
}

async function listen(
  address: string,
  baud: number,
  greeting: Buffer,
  timeoutMs: number,
  signal: AbortSignal,
): Promise<DeviceType | undefined> {
  const ending = new AbortController();
  const timers = new Timers(ending.signal);
  const recogniser = new Recogniser();
  let found: DeviceType | undefined;
  let onFound: (() => void) | undefined;
  const onData = (bytes: Buffer): void => {
    found ??= recogniser.push(bytes);
    if (found) onFound?.();
  };
  const port = await openPort(address, { baud, signal, onData, onLost: (error) => ending.abort(error) });
  try {
    for (let waitedMs = 0; waitedMs < timeoutMs && !found; waitedMs += GREETING_INTERVAL_MS) {
      signal.throwIfAborted();
      await timers.waitFor<void>(GREETING_INTERVAL_MS, (done) => {
        onFound = done;
        port.write(greeting);
      });
    }
    return found ?? recogniser.likely;
  } finally {
    ending.abort();
    await port.close();
  }
}

/** Identifies the device on a port, or throws an error that says why none was found. */
export async function probe(port: string, signal: AbortSignal): Promise<DeviceType> {
  const type = (await identify(port, QUICK_PROBE_MS, signal)) ?? (await identify(port, SLOW_PROBE_MS, signal));
  if (type) return type;
  const busyCause = parseTcpAddress(port) ? undefined : whyPortIsBusy(port, false);
  throw new ExplainedError(
    `No known device answers on ${port}. ${busyCause?.message ?? 'Check its power and wiring.'}`,
  );
}
