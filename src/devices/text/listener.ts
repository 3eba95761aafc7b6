import { type Cancel, type Cause, ProblemError, printable } from '../../common/index.ts';
import type { Driver, Link } from '../contract/index.ts';
import { readMessages } from './messages.ts';

/** Long enough to hear a device that reports every 10 s. */
export const LISTEN_MS = 12_000;
export const LONGEST_REPORT = 4096;

/** What a device that only talks needs of its own. */
export interface Listening<Message> {
  /** The device sends 7 data bits, so the top bit of each byte is its parity, or 0. */
  sevenBits?: boolean;
  /** Undefined for a damaged line. */
  decode(line: string): Message | undefined;
  /** Tells whether the message was a report, and not just a banner or other text. */
  onMessage(message: Message): boolean;
  /** The device is offline after this long with no report. */
  silentAfterMs(): number;
  /** The likely cause and the cure, for a device that is silent. */
  adviceOnSilence: string;
  /** Where the device sends something, but no report. */
  causeOfSilence?(): Cause | undefined;
  reconfigure?: Driver['reconfigure'];
}

/** The whole driver of a device that only talks. It is online from its first report until it falls silent. */
export function listenTo<Message>(
  link: Pick<Link, 'timers' | 'fail' | 'addToFigure'>,
  listening: Listening<Message>,
): Driver {
  const failAfter = (ms: number): Cancel =>
    link.timers.afterInput(ms, () => {
      const silence = `The device has sent no report for ${Math.round(ms) / 1000} s. ${listening.adviceOnSilence}`;
      const { code, message } = listening.causeOfSilence?.() ?? { code: 'device_silent', message: silence };
      link.fail(new ProblemError(code, message));
    });
  // A board that resets when its port is opened needs some seconds more for its first report.
  let cancel = failAfter(Math.max(listening.silentAfterMs(), LISTEN_MS));
  let onFirstReport = (): void => {};
  const firstReport = new Promise<void>((resolve) => {
    onFirstReport = resolve;
  });
  const onMessage = (message: Message): void => {
    if (!listening.onMessage(message)) return;
    cancel();
    cancel = failAfter(listening.silentAfterMs());
    onFirstReport();
  };
  const read = readMessages(link, listening.decode, onMessage, LONGEST_REPORT);
  return {
    receive: listening.sevenBits ? (bytes) => read(withoutTopBits(bytes)) : read,
    start: () => firstReport,
    reconfigure: listening.reconfigure,
    longestSilenceMs: listening.silentAfterMs,
  };
}

export function withoutTopBits(bytes: Uint8Array): Buffer {
  return Buffer.from(Uint8Array.from(bytes, (byte) => byte & 0x7f));
}

/** A line that was read as Latin-1, for people to see. It cannot steer a terminal. */
export function asShownText(line: string): string {
  return printable(Buffer.from(line, 'latin1').toString());
}

/** False for the noise that a wrong baud rate makes. `line` is read as Latin-1, and may hold UTF-8, a degree sign or colour codes. */
export function isText(line: string): boolean {
  const odd = line.replace(/[\t -~]+|[\xc2-\xef][\x80-\xbf]+|\xb0[CF]|\p{Cc}\[[\d;]*m/gu, '').length;
  return odd <= line.length / 10;
}
