import { type Entry, inOrder } from './entries.ts';
import { entriesFrom, firstOf, lastOf, type RecordFiles, type UseRecord } from './use-record.ts';

/** Cuts a record down to the entries that give its counts at a few moments. It remembers what it has read from the files. */
export class Outliner {
  readonly #files: RecordFiles;
  #recent: Entry[] | undefined;
  #known = new Map<number, Entry[]>();

  constructor(files: RecordFiles) {
    this.#files = files;
  }

  outlineOf(record: UseRecord, moments: number[]): UseRecord {
    const { folder, recent, syncedMs, undated } = record;
    const known = recent === this.#recent ? this.#known : undefined;
    this.#recent = recent;
    this.#known = new Map();
    const entries = moments.flatMap((atMs) => {
      const around = known?.get(atMs) ?? this.#around(record, atMs);
      if (atMs <= (recent[0] as Entry)[0]) this.#known.set(atMs, around);
      return around;
    });
    return {
      recent: inOrder([firstOf(record), ...entries, lastOf(record)]),
      folder,
      syncedMs,
      undated,
      isOutline: true,
    };
  }

  #around(record: UseRecord, atMs: number): Entry[] {
    const [before, after] = entriesFrom(record, this.#files, atMs);
    if (!after || (before as Entry)[0] >= atMs) return [before as Entry];
    return after[0] === atMs ? [after] : [before as Entry, after];
  }
}
