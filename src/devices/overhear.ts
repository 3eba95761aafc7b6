import { monotonicMs } from '../common/index.ts';
import { deviceTypes } from './catalogue.ts';
import type { DeviceType, FieldValues } from './contract/index.ts';
import { Recogniser, withPort } from './recognise.ts';
import { isText, LISTEN_MS, LineSplitter, LONGEST_REPORT, withoutTopBits } from './text/index.ts';

/** Room for a boot text and two reports. */
const LONGEST_LISTEN_MS = 30_000;
/** A line, or the noise that a wrong rate makes of it, is over within this time. */
const LINE_MS = 500;
const SHORTEST_LINE = 3;
const MOST_FIELDS = 64;

/** What a port has sent at one baud rate. */
export class Overheard {
  hasBytes = false;
  /** The kind whose signature has matched, or else the one that has found fields. */
  type: DeviceType | undefined;
  lastLine: string | undefined;
  fields: Map<string, number | null> | undefined;
  /** No more listening is needed. */
  isCertain = false;
  readonly #recogniser = new Recogniser();
  readonly #splitter = new LineSplitter(
    (line) => this.#onLine(readable(line)),
    () => {},
    LONGEST_REPORT,
  );
  #firstBytes = '';
  #fieldLines: FieldValues[] = [];
  #lastLineAtMs = monotonicMs();

  get mayGreet(): boolean {
    return this.#recogniser.mayGreet;
  }

  get isNoise(): boolean {
    return this.lastLine === undefined && !isText(readable(this.#firstBytes).replace(/[\r\n]/g, ''));
  }

  get hasFallenSilent(): boolean {
    return monotonicMs() - this.#lastLineAtMs >= LISTEN_MS;
  }

  push(bytes: Buffer): void {
    this.hasBytes = true;
    if (this.#firstBytes.length < LONGEST_REPORT) this.#firstBytes += bytes.toString('latin1');
    const type = this.isCertain ? undefined : this.#recogniser.push(bytes);
    if (type) Object.assign(this, { type, fields: undefined, isCertain: true });
    this.#splitter.push(bytes);
  }

  #onLine(line: string): void {
    if (line.length < SHORTEST_LINE || !isText(line)) return;
    this.lastLine = line;
    this.#lastLineAtMs = monotonicMs();
    for (const type of this.isCertain ? [] : deviceTypes) {
      const fields = type.recognition.fieldsIn?.(line);
      if (fields && [...fields.values()].some((value) => value !== null)) this.#onFields(type, fields);
    }
  }

  /** Once a field comes again, the lines since it last came are one whole round, with no boot text and no cut line. */
  #onFields(type: DeviceType, fields: FieldValues): void {
    const before = this.#fieldLines.findLastIndex((earlier) => [...fields.keys()].some((name) => earlier.has(name)));
    this.#fieldLines = [...this.#fieldLines.slice(before + 1), fields].slice(-MOST_FIELDS);
    this.fields = new Map(this.#fieldLines.flatMap((each) => [...each]).slice(0, MOST_FIELDS));
    this.type = type;
    this.isCertain = before >= 0;
  }
}

/** Listens, and writes nothing. `endsAtNoise`: another rate is worth a try. */
export function overhear(address: string, baud: number, endsAtNoise: boolean, signal: AbortSignal): Promise<Overheard> {
  const heard = new Overheard();
  return withPort(address, { baud, signal, onData: (bytes) => heard.push(bytes) }, async (timers) => {
    const isOver = (): boolean => heard.isCertain || heard.mayGreet || (endsAtNoise && heard.isNoise);
    const untilMs = monotonicMs() + LONGEST_LISTEN_MS;
    while (!heard.hasFallenSilent && monotonicMs() < untilMs) {
      // The rest of the line may yet change the picture, so the decision waits for it.
      const wasOver = isOver();
      await timers.sleep(LINE_MS);
      if (wasOver && isOver()) break;
    }
    return heard;
  });
}

/** Takes the parity off a line that was sent with 7 data bits and even parity. */
function readable(line: string): string {
  const bytes = Buffer.from(line, 'latin1');
  const hasEvenParity = bytes.every((byte) => byte.toString(2).replaceAll('0', '').length % 2 === 0);
  return hasEvenParity ? withoutTopBits(bytes).toString('latin1').trimEnd() : line;
}
