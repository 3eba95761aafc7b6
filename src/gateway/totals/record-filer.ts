import { randomBytes } from 'node:crypto';
import { HOUR_MS, monotonicMs } from '../../common/index.ts';
import { type Entry, firstOf, lastOf, thinned, type UseRecord } from '../../metering/index.ts';
import type { RecordStore } from '../../storage/index.ts';

/** For a busy counter, that is once an hour. */
const FILED_AT_ENTRIES = 9;
/** An entry leaves the state only when it is filed for the second time. So a backup has it, whichever it copies first. */
const KEPT_ENTRIES = 5;
const RETRY_MS = 60_000;

/** Moves the entries of one record from the state into its files. */
export class RecordFiler {
  readonly #name: string;
  readonly #files: Pick<RecordStore, 'write'>;
  #isWriting = false;
  #failure: { firstMs: number; lastMs: number } | undefined;

  /** `name` begins the name of the folder. */
  constructor(name: string, files: Pick<RecordStore, 'write'>) {
    this.#name = name.replace(/[^\w-]/g, '_').slice(0, 100);
    this.#files = files;
  }

  /** Called before a write of the state. If the entries are due, gives what to call once that write has succeeded. */
  prepare(record: UseRecord): (() => void) | undefined {
    const { recent, folder } = record;
    const isDue = recent.length >= FILED_AT_ENTRIES || (!folder && lastOf(record)[1] > firstOf(record)[1]);
    const hasJustFailed = this.#failure && monotonicMs() - this.#failure.lastMs < RETRY_MS;
    if (!isDue || this.#isWriting || hasJustFailed) return undefined;
    record.folder ??= `${this.#name}-${randomBytes(4).toString('hex')}`;
    const [committed, replacesAll] = [[...recent], !record.first];
    return async () => {
      const written = await this.#write(record.folder as string, committed, replacesAll);
      // A new list means that the entries were changed meanwhile, so the files are out of date again.
      if (record.recent === recent) this.#shorten(record, written ? committed.length : 0);
    };
  }

  async #write(folder: string, entries: Entry[], replacesAll: boolean): Promise<boolean> {
    this.#isWriting = true;
    const written = await this.#files.write(folder, entries, replacesAll);
    this.#isWriting = false;
    this.#failure = written ? undefined : { firstMs: monotonicMs(), ...this.#failure, lastMs: monotonicMs() };
    return written;
  }

  #shorten(record: UseRecord, filedEntries: number): void {
    if (filedEntries > KEPT_ENTRIES) {
      record.first = firstOf(record);
      record.recent = record.recent.slice(filedEntries - KEPT_ENTRIES);
    }
    // The state must not outgrow its own files on a full disk.
    if (this.#failure && this.#failure.lastMs - this.#failure.firstMs > HOUR_MS) record.recent = thinned(record.recent);
  }
}
