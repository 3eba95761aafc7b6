import { randomBytes } from 'node:crypto';
import { DAY_MS, monotonicMs } from '../../common/index.ts';
import { CALENDAR_DAYS, type Entry, firstOf, lastOf, periodStart, type UseRecord } from '../../metering/index.ts';
import type { RecordStore } from '../../storage/index.ts';

/** For a busy counter, that is once an hour. */
const FILED_AT_ENTRIES = 9;
/** An entry leaves the state only when it is filed for the second time. So a backup has it, whichever it copies first. */
const KEPT_ENTRIES = 5;
const RETRY_MS = 60_000;
const MOST_UNFILED_DAYS = 62;

/** Moves the entries of one record from the state into its files. */
export class RecordFiler {
  readonly #name: string;
  readonly #files: Pick<RecordStore, 'write'>;
  #notBeforeMs = 0;
  #failingSinceMs: number | undefined;

  /** `name` begins the name of the folder. */
  constructor(name: string, files: Pick<RecordStore, 'write'>) {
    this.#name = name.replace(/[^\w-]/g, '_').slice(0, 100);
    this.#files = files;
  }

  /** Called before a write of the state. If the entries are due, gives what to call once that write has succeeded. */
  commit(record: UseRecord): (() => void) | undefined {
    const { recent, folder } = record;
    const isDue = recent.length >= FILED_AT_ENTRIES || (!folder && lastOf(record)[1] > firstOf(record)[1]);
    if (!isDue || monotonicMs() < this.#notBeforeMs) return undefined;
    record.folder ??= `${this.#name}-${randomBytes(4).toString('hex')}`;
    const [entries, isWhole] = [[...recent], !record.first];
    return () => void this.#file(record, recent, entries, isWhole);
  }

  async #file(record: UseRecord, recent: Entry[], entries: Entry[], isWhole: boolean): Promise<void> {
    this.#notBeforeMs = Number.POSITIVE_INFINITY;
    const written = await this.#files.write(record.folder as string, entries, isWhole);
    this.#notBeforeMs = written ? 0 : monotonicMs() + RETRY_MS;
    this.#failingSinceMs = written ? undefined : (this.#failingSinceMs ?? monotonicMs());
    if (record.recent !== recent) return;
    if (written && entries.length > KEPT_ENTRIES) {
      record.first = firstOf(record);
      record.recent = recent.slice(entries.length - KEPT_ENTRIES);
    } else if (monotonicMs() - (this.#failingSinceMs ?? Number.POSITIVE_INFINITY) > DAY_MS) {
      record.recent = thinned(recent);
    }
  }
}

/** The state must not outgrow its files on a full disk. So of what is older than a day, only midnights stay. */
function thinned(entries: Entry[]): Entry[] {
  const [lastMs] = entries.at(-1) as Entry;
  const isWorthKeeping = ([atMs]: Entry): boolean =>
    lastMs - atMs < DAY_MS ||
    atMs === periodStart(lastMs - atMs < MOST_UNFILED_DAYS * DAY_MS ? 'day' : 'month', atMs, CALENDAR_DAYS);
  return entries.filter((entry, index) => index === 0 || isWorthKeeping(entry));
}
