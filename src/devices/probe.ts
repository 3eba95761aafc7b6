import { ExplainedError } from '../common/index.ts';
import { parseTcpAddress, whyPiPortIsWrong, whyPortIsBusy } from '../transport/index.ts';
import type { DeviceType, FieldValues } from './contract/index.ts';
import { type Overheard, overhear } from './overhear.ts';
import { identify } from './recognise.ts';
import { asShownText, LISTEN_MS } from './text/index.ts';

/** Every board that answers a greeting is readable at this rate, so a port that is not gets no greeting. */
const FIRST_BAUD = 38_400;
/** Never 1200, which starts the boot loader of a Leonardo or a Pico. 38400 is tried twice, as a boot may make noise. */
const USUAL_BAUDS = [9600, 115_200, 57_600, FIRST_BAUD, 19_200];
const QUICK_PROBE_MS = 600;
/** Long enough for a board that resets when its port is opened, or only sends a message every 5 s. */
const SLOW_PROBE_MS = 5400;
const LONGEST_SHOWN = 200;

export interface Found {
  type: DeviceType;
  /** Only if the config has to give it. */
  baud?: number;
  /** With their last values, for a kind whose fields have names of the device's own. */
  fields?: FieldValues;
}

/**
 * Identifies the device on a port, or throws an error that says why none was found. It writes only to a port that is
 * silent, or has shown a kind that answers. `tell` gets a sentence on each step.
 */
export async function probe(port: string, signal: AbortSignal, tell: (step: string) => void): Promise<Found> {
  const isRemote = parseTcpAddress(port) !== undefined;
  const bauds = isRemote ? [FIRST_BAUD] : [FIRST_BAUD, ...USUAL_BAUDS];
  tell(`Listening to ${port}. Waiting up to ${LISTEN_MS / 1000} s for it to send something…`);
  for (const [index, baud] of bauds.entries()) {
    if (index > 0) tell(`${port} sends nothing readable at ${bauds[index - 1]} baud. Waiting for it at ${baud}…`);
    const heard = await overhear(port, baud, !isRemote, signal);
    const { type, fields, text } = heard;
    if (heard.mayGreet && !heard.hasSignature) return { type: await ask(port, signal) };
    if (!heard.hasBytes && index === 0) {
      tell(`${port} is silent. Asking it what it is…`);
      return { type: await ask(port, signal) };
    }
    // A known board's raw line, such as SYNTAX, would read like an error.
    if (text !== undefined && (!type || type.listenOnly)) tell(`${port} sends: ${shown(text)}`);
    if (type) return { type, fields, baud: isRemote ? undefined : baudForConfig(heard, baud, index === 0) };
    if (text !== undefined)
      throw new ExplainedError(
        `No known device is on ${port}, and nothing was written to it. A sketch must print lines of fields, such as a:1,b:2 or a=1 b=2. If that is a boot text, the board may keep booting: check its power supply.`,
      );
  }
  const cure = isRemote
    ? "Check the serial server's baud rate, and that it is in raw mode."
    : `Check the wires and their ground. If its rate is none of ${USUAL_BAUDS.join(', ')}, write its config by hand, with baud.`;
  throw new ExplainedError(`${port} sends bytes that are not readable, and nothing was written to it. ${cure}`);
}

/** The config needs no `baud` for a kind's own rate. A match at the first try may be native USB, which works at any rate. */
function baudForConfig({ type, fields }: Overheard, baud: number, isFirstTry: boolean): number | undefined {
  return baud === type?.baud || (isFirstTry && !fields) ? undefined : baud;
}

async function ask(port: string, signal: AbortSignal): Promise<DeviceType> {
  const type = (await identify(port, QUICK_PROBE_MS, signal)) ?? (await identify(port, SLOW_PROBE_MS, signal));
  if (type) return type;
  const cause = parseTcpAddress(port) ? undefined : (whyPiPortIsWrong(port) ?? whyPortIsBusy(port, false)?.message);
  throw new ExplainedError(`No known device answers on ${port}. ${cause ?? 'Check its power and wiring.'}`);
}

function shown(line: string): string {
  const text = asShownText(line);
  return text.length > LONGEST_SHOWN ? `${text.slice(0, LONGEST_SHOWN)}…` : text;
}
