import { monotonicMs } from '../common/index.ts';
import { deviceTypes } from './catalogue.ts';
import type { DeviceType, FieldValue, FieldValues } from './contract/index.ts';
import { Recogniser, withPort } from './recognise.ts';
import { isText, LISTEN_MS, LineSplitter, LONGEST_REPORT, withoutTopBits } from './text/index.ts';

/** Room for a boot text and two reports. */
const LONGEST_LISTEN_MS = 30_000;
/** A line, or the noise that a wrong rate makes of it, is over within this time. */
const LINE_MS = 500;
/** Shorter text may be noise. */
const SHORTEST_LINE = 3;
const SHORTEST_TEXT = 8;
const MOST_FIELDS = 512;
/** A boot text may name a field twice, but is over sooner than this. */
const LEAST_REPEAT_MS = 1000;

type HeardField = { printed: FieldValue; firstLine: number; lastLine: number; firstAtMs: number; repeats: boolean };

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
  readonly #fields = new Map<string, HeardField>();
  /** The number of the last line with no field. */
  #lastTextLine = 0;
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

  /** The fields of the sketch's loop, without those of a boot text or of a cut line. */
  get fields(): FieldValues | undefined {
    const all = [...this.#fields];
    const inLoop = this.#inLoop;
    const afterText = all.filter(([, { repeats, lastLine }]) => repeats || lastLine > this.#lastTextLine);
    const regular = (afterText.length > 0 ? afterText : all).filter(
      ([, { lastLine }]) => !inLoop || lastLine > inLoop.firstLine,
    );
    return this.hasSignature || regular.length === 0
      ? undefined
      : new Map(regular.map(([name, { printed }]) => [name, printed]));
  }

  get isNoise(): boolean {
    return !this.#last && !isText(withoutParity(this.#firstBytes).replace(/[\r\n]/g, ''));
  }

  /** Fields are heard for the whole time, because some may come less often than others. */
  get hasListenedEnough(): boolean {
    const sinceMs = this.#inLoop ? undefined : this.#last?.atMs;
    const nowMs = monotonicMs();
    return nowMs - (sinceMs ?? this.#startedAtMs) >= LISTEN_MS || nowMs - this.#startedAtMs >= LONGEST_LISTEN_MS;
  }

  /** Of the fields that repeat, the one that came last. */
  get #inLoop(): HeardField | undefined {
    return [...this.#fields.values()].filter(({ repeats }) => repeats).sort((a, b) => b.lastLine - a.lastLine)[0];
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
    const atMs = monotonicMs();
    this.#last = { line, number, atMs };
    for (const type of this.hasSignature ? [] : deviceTypes) {
      const fields = [...(type.recognition.fieldsIn?.(line) ?? [])];
      if (fields.every(([, { value }]) => value === null)) continue;
      this.type = type;
      for (const [name, printed] of fields) this.#noteField(name, printed, number, atMs);
      return;
    }
    this.#lastTextLine = number;
  }

  #noteField(name: string, printed: FieldValue, line: number, atMs: number): void {
    const known = this.#fields.get(name);
    if (!known && this.#fields.size >= MOST_FIELDS) return;
    const field = known ?? { printed, firstLine: line, lastLine: line, firstAtMs: atMs, repeats: false };
    // One failed reading does not make a field a text.
    if (printed.value !== null) field.printed = printed;
    this.#fields.set(name, { ...field, lastLine: line, repeats: atMs - field.firstAtMs >= LEAST_REPEAT_MS });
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
