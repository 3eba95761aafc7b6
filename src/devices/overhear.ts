import { monotonicMs } from '../common/index.ts';
import { deviceTypes } from './catalogue.ts';
import type { DeviceType, FieldValues } from './contract/index.ts';
import { Recogniser, withPort } from './recognise.ts';
import { isText, LISTEN_MS, LineSplitter, LONGEST_REPORT, withoutTopBits } from './text/index.ts';

/** Room for a boot text and two reports. */
const LONGEST_LISTEN_MS = 30_000;
/** A line, or the noise that a wrong rate makes of it, is over within this time. */
const LINE_MS = 500;
/** Shorter text may be noise. */
const SHORTEST_LINE = 3;
const SHORTEST_TEXT = 8;
const MOST_FIELDS = 64;

/** What a port has sent at one baud rate. */
export class Overheard {
  hasBytes = false;
  /** The kind whose signature has matched, or else the one that has found fields. */
  type: DeviceType | undefined;
  hasSignature = false;
  readonly #recogniser = new Recogniser();
  readonly #splitter = new LineSplitter(
    (line) => this.#onLine(withoutParity(line)),
    () => {},
    LONGEST_REPORT,
  );
  readonly #startedAtMs = monotonicMs();
  readonly #fields = new Map<string, { value: number | null; firstLine: number; lastLine: number }>();
  #firstBytes = '';
  #last: { line: string; number: number; atMs: number } | undefined;

  get mayGreet(): boolean {
    return this.#recogniser.mayGreet;
  }

  /** The last line, or else text that has no end of line. */
  get text(): string | undefined {
    const start = withoutParity(this.#firstBytes);
    return this.#last?.line ?? (this.isNoise || start.length < SHORTEST_TEXT ? undefined : start);
  }

  /** Fields that came only before the first one that repeats are left out, as a boot text or a cut line. */
  get fields(): FieldValues | undefined {
    const afterLine = this.#firstRepeatedLine ?? 0;
    const regular = [...this.#fields].filter(([, { lastLine }]) => lastLine > afterLine);
    return this.hasSignature || regular.length === 0
      ? undefined
      : new Map(regular.map(([name, { value }]) => [name, value]));
  }

  get isNoise(): boolean {
    return !this.#last && !isText(withoutParity(this.#firstBytes).replace(/[\r\n]/g, ''));
  }

  /** Fields are heard for the whole time, because some may come less often than others. */
  get hasListenedEnough(): boolean {
    const sinceMs = this.#firstRepeatedLine === undefined ? this.#last?.atMs : undefined;
    const nowMs = monotonicMs();
    return nowMs - (sinceMs ?? this.#startedAtMs) >= LISTEN_MS || nowMs - this.#startedAtMs >= LONGEST_LISTEN_MS;
  }

  get #firstRepeatedLine(): number | undefined {
    return [...this.#fields.values()].find(({ firstLine, lastLine }) => lastLine > firstLine)?.firstLine;
  }

  push(bytes: Buffer): void {
    this.hasBytes = true;
    if (this.#firstBytes.length < LONGEST_REPORT) this.#firstBytes += bytes.toString('latin1');
    const type = this.hasSignature ? undefined : this.#recogniser.push(bytes);
    if (type) Object.assign(this, { type, hasSignature: true });
    this.#splitter.push(bytes);
  }

  #onLine(line: string): void {
    if (line.length < SHORTEST_LINE || !isText(line)) return;
    const number = (this.#last?.number ?? 0) + 1;
    this.#last = { line, number, atMs: monotonicMs() };
    for (const type of this.hasSignature ? [] : deviceTypes) {
      const fields = [...(type.recognition.fieldsIn?.(line) ?? [])];
      if (fields.every(([, value]) => value === null)) continue;
      this.type = type;
      for (const [name, value] of fields) {
        const { firstLine = number } = this.#fields.get(name) ?? {};
        if (firstLine < number || this.#fields.size < MOST_FIELDS)
          this.#fields.set(name, { value, firstLine, lastLine: number });
      }
    }
  }
}

/** Listens, and writes nothing. `endsAtNoise`: another rate is worth a try. */
export function overhear(address: string, baud: number, endsAtNoise: boolean, signal: AbortSignal): Promise<Overheard> {
  const heard = new Overheard();
  return withPort(address, { baud, signal, onData: (bytes) => heard.push(bytes) }, async (timers) => {
    const isOver = (): boolean => heard.hasSignature || heard.mayGreet || (endsAtNoise && heard.isNoise);
    while (!heard.hasListenedEnough) {
      // The rest of the line may yet change the picture, so the decision waits for it.
      const wasOver = isOver();
      await timers.sleep(LINE_MS);
      if (wasOver && isOver()) break;
    }
    return heard;
  });
}

/** Takes the parity off a line that was sent with 7 data bits and even parity. */
function withoutParity(line: string): string {
  const bytes = Buffer.from(line, 'latin1');
  const hasEvenParity = bytes.every((byte) => byte.toString(2).replaceAll('0', '').length % 2 === 0);
  return hasEvenParity ? withoutTopBits(bytes).toString('latin1').trimEnd() : line;
}
