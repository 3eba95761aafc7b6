import { existsSync, readdirSync, statSync } from 'node:fs';
import { mkdir, readFile, rm } from 'node:fs/promises';
import { join } from 'node:path';
import {
  clockSkewMs,
  isRecord,
  LEAST_CLOCK_STEP_MS,
  type Logger,
  messageOf,
  type OwnProblems,
  tryJson,
} from '../common/index.ts';
import { PRIVATE_FOLDER, replaceFile, synced } from './durable.ts';

const HEADER = '{"format":1}\n';
const FLUSH_INTERVAL_MS = 10_000;
const LARGEST_SEGMENT_BYTES = 256 * 1024;
/** The most that is kept in memory while the disk cannot be written. */
const MAX_UNWRITTEN_BYTES = 1024 * 1024;
const LARGEST_BATCH = 100;

export interface HistoryEntry {
  topic: string;
  time: string;
  payload: unknown;
}

interface Segment {
  number: number;
  bytes: number;
  /** How many of the segment's entries have been delivered. */
  delivered: number;
  /** This process wrote the segment, so its times are by this process's clock. */
  own?: boolean;
}

/** Returns the corrected entry, or undefined to drop the entry. */
type Correction = (entry: HistoryEntry) => HistoryEntry | undefined;

/** Messages that the broker missed, oldest first: numbered files of JSON lines, and a tail in memory. */
export class History {
  /** How many entries were dropped to stay within the size limits. */
  dropped = 0;

  readonly #folder: string;
  readonly #maxBytes: number;
  readonly #segmentBytes: number;
  readonly #log: Logger;
  readonly #problems: OwnProblems;
  readonly #segments: Segment[];
  /** The skew of the wall clock by which this process's entries are timed. */
  #skewMs = clockSkewMs();
  /** The number of queued corrections. Entries added meanwhile are right already, so they wait in a separate list. */
  #corrections = 0;
  #afterCorrections: string[] = [];
  /** The segment to append to. Only one that this process wrote whole is safe: any other may end in half a line. */
  #appendable: Segment | undefined;
  #unwritten: string[] = [];
  #unwrittenBytes = 0;
  #timer: NodeJS.Timeout | undefined;
  #queue: Promise<unknown> = Promise.resolve();
  #flushQueued = false;
  #cannotWrite = false;

  constructor(stateFolder: string, maxBytes: number, log: Logger, problems: OwnProblems) {
    this.#problems = problems;
    this.#folder = join(stateFolder, 'history');
    this.#maxBytes = maxBytes;
    this.#segmentBytes = Math.min(LARGEST_SEGMENT_BYTES, maxBytes / 8);
    this.#log = log;
    this.#segments = (existsSync(this.#folder) ? readdirSync(this.#folder) : [])
      .filter((name) => /^\d{10}\.jsonl$/.test(name))
      .sort()
      .map((name) => ({
        number: Number.parseInt(name, 10),
        bytes: statSync(join(this.#folder, name)).size,
        delivered: 0,
      }));
  }

  get bytes(): number {
    return this.#bytesOnDisk() + this.#unwrittenBytes;
  }

  /** `skewMs` is the skew of the clock that timed the entry. */
  add(entry: HistoryEntry, skewMs: number = clockSkewMs()): void {
    this.followClock();
    const staleByMs = this.#skewMs - skewMs;
    const line = lineOf(Math.abs(staleByMs) < LEAST_CLOCK_STEP_MS ? entry : shifted(entry, staleByMs));
    const bytes = Buffer.byteLength(line);
    if (this.#maxBytes === 0 || this.#unwrittenBytes + bytes > MAX_UNWRITTEN_BYTES) {
      this.dropped++;
      return;
    }
    (this.#corrections > 0 ? this.#afterCorrections : this.#unwritten).push(line);
    this.#unwrittenBytes += bytes;
    if (this.#unwrittenBytes >= LARGEST_SEGMENT_BYTES && !this.#cannotWrite && !this.#flushQueued) void this.flush();
    this.#flushLater();
  }

  /** If the clock has been set, corrects the times of the entries that this process has added. */
  followClock(): void {
    const stepMs = clockSkewMs() - this.#skewMs;
    this.#skewMs += stepMs;
    if (Math.abs(stepMs) >= LEAST_CLOCK_STEP_MS) this.correct((entry) => shifted(entry, stepMs));
  }

  /** Corrects the entries that this process has added up to now, or `all` that wait. */
  correct(correction: Correction, which: 'own' | 'all' = 'own'): void {
    const corrected = (lines: string[]): string[] =>
      entriesIn(lines)
        .flatMap((entry) => correction(entry) ?? [])
        .map(lineOf);
    this.#afterCorrections = corrected(this.#afterCorrections);
    this.#corrections++;
    void this.#enqueue(async () => {
      for (const segment of this.#segments.filter(({ own }) => own || which === 'all')) {
        const text = HEADER + corrected(await this.#undeliveredLines(segment)).join('');
        await replaceFile(this.#pathOf(segment), text).then(
          () => Object.assign(segment, { bytes: Buffer.byteLength(text), delivered: 0 }),
          (error) => this.#report(error),
        );
      }
      this.#unwritten = corrected(this.#unwritten);
      if (--this.#corrections === 0) this.#unwritten.push(...this.#afterCorrections.splice(0));
      this.#unwrittenBytes = Buffer.byteLength([...this.#unwritten, ...this.#afterCorrections].join(''));
    });
  }

  flush(): Promise<void> {
    this.followClock();
    clearTimeout(this.#timer);
    this.#timer = undefined;
    this.#flushQueued = true;
    return this.#enqueue(async () => {
      this.#flushQueued = false;
      try {
        while (this.#unwritten.length > 0) await this.#writeSome();
        this.#cannotWrite = false;
        this.#problems.set('history', undefined);
      } catch (error) {
        this.#report(error);
      }
    });
  }

  /** Hands the oldest entries to `send`, and forgets them once it has succeeded. False when none are left. */
  deliverNext(send: (entries: HistoryEntry[]) => Promise<void>): Promise<boolean> {
    this.followClock();
    return this.#enqueue(async () => {
      const [segment] = this.#segments;
      if (!segment) {
        const lines = this.#unwritten.slice(0, LARGEST_BATCH);
        if (lines.length > 0) await send(entriesIn(lines));
        this.#forgetUnwritten(lines);
        return lines.length > 0;
      }
      const lines = await this.#undeliveredLines(segment);
      await send(entriesIn(lines.slice(0, LARGEST_BATCH)));
      segment.delivered += Math.min(lines.length, LARGEST_BATCH);
      if (lines.length <= LARGEST_BATCH) await this.#removeOldest();
      return true;
    });
  }

  #flushLater(): void {
    this.#timer ??= setTimeout(() => void this.flush(), FLUSH_INTERVAL_MS).unref();
  }

  #report(error: unknown): void {
    const message = `Cannot write the history (${messageOf(error)}). Up to 1 MiB waits in memory. Free some space on the disk.`;
    this.#cannotWrite = true;
    this.#problems.set('history', { code: 'storage_failed', message });
    this.#flushLater();
  }

  #enqueue<Result>(work: () => Promise<Result>): Promise<Result> {
    const result = this.#queue.then(work);
    this.#queue = result.catch(() => {});
    return result;
  }

  async #writeSome(): Promise<void> {
    const open = this.#appendable && this.#appendable.bytes < this.#segmentBytes ? this.#appendable : undefined;
    const lines: string[] = [];
    let bytes = open ? 0 : HEADER.length;
    for (const line of this.#unwritten) {
      if (lines.length > 0 && (open?.bytes ?? 0) + bytes >= this.#segmentBytes) break;
      lines.push(line);
      bytes += Buffer.byteLength(line);
    }
    while (this.#bytesOnDisk() + bytes > this.#maxBytes && this.#segments[0]) {
      this.dropped += (await this.#undeliveredLines(this.#segments[0])).length;
      await this.#removeOldest();
    }
    if (bytes > this.#maxBytes) this.dropped += lines.length;
    else await this.#append(open && this.#segments.includes(open) ? open : undefined, lines.join(''));
    this.#forgetUnwritten(lines);
  }

  async #append(open: Segment | undefined, lines: string): Promise<void> {
    const segment = open ?? { number: (this.#segments.at(-1)?.number ?? 0) + 1, bytes: 0, delivered: 0, own: true };
    const text = open ? lines : HEADER + lines;
    this.#appendable = undefined;
    await mkdir(this.#folder, PRIVATE_FOLDER);
    await synced(this.#pathOf(segment), open ? 'a' : 'w', text);
    segment.bytes += Buffer.byteLength(text);
    if (!open) this.#segments.push(segment);
    this.#appendable = segment;
  }

  async #undeliveredLines(segment: Segment): Promise<string[]> {
    const text = await readFile(this.#pathOf(segment), 'utf8').catch(() => '');
    if (text.startsWith(HEADER)) return text.split('\n').slice(1 + segment.delivered, -1);
    this.#log.warn(`${this.#pathOf(segment)} is damaged or of an unknown format, and is skipped.`);
    return [];
  }

  async #removeOldest(): Promise<void> {
    const segment = this.#segments.shift();
    if (segment === this.#appendable) this.#appendable = undefined;
    // On a read-only disk the file stays, and is delivered once more after the next start.
    if (segment) await rm(this.#pathOf(segment)).catch(() => {});
  }

  #forgetUnwritten(lines: string[]): void {
    this.#unwritten = this.#unwritten.slice(lines.length);
    this.#unwrittenBytes -= Buffer.byteLength(lines.join(''));
  }

  #bytesOnDisk(): number {
    return this.#segments.reduce((sum, segment) => sum + segment.bytes, 0);
  }

  #pathOf(segment: Segment): string {
    return join(this.#folder, `${String(segment.number).padStart(10, '0')}.jsonl`);
  }
}

function lineOf(entry: HistoryEntry): string {
  return `${JSON.stringify(entry)}\n`;
}

function shifted({ topic, time, payload }: HistoryEntry, stepMs: number): HistoryEntry {
  const moved = (iso: string): string => new Date(Date.parse(iso) + stepMs).toISOString();
  const timed = isRecord(payload) && typeof payload.time === 'string' && { ...payload, time: moved(payload.time) };
  return { topic, time: moved(time), payload: timed || payload };
}

/** Skips lines that do not parse, because a power cut can leave a torn line. */
function entriesIn(lines: string[]): HistoryEntry[] {
  return lines.map(tryJson).filter((entry) => isRecord(entry) && typeof entry.topic === 'string') as HistoryEntry[];
}
