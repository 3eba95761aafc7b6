import { existsSync, renameSync } from 'node:fs';
import { mkdir, rename } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { DAY_MS, messageOf, type OwnProblems } from '../common/index.ts';
import { type Entry, entriesFrom, type RecordFiles, type UseRecord } from '../metering/index.ts';
import { PRIVATE_FOLDER, replaceFile, synced } from './durable.ts';
import { encodeRecordFile, entriesOf } from './record-format.ts';
import { noteNewHoles } from './record-holes.ts';
import { fileNameAt, type RecordFault, RecordReader } from './record-reader.ts';

/** The check of all files after the start pauses after each. That spares the card, and lets V8 collect as it goes. */
const CHECK_PAUSE_MS = 1000;

/** The record's files, for the gateway that writes them. */
export class RecordStore implements RecordFiles {
  readonly #reader: RecordReader;
  readonly #problems: OwnProblems;
  readonly #checkTimer: NodeJS.Timeout;
  #writing: Promise<unknown> = Promise.resolve();

  constructor(stateFolder: string, problems: OwnProblems) {
    this.#reader = new RecordReader(stateFolder, (fault) => this.#onFault(fault));
    this.#problems = problems;
    const checks = this.#checkEach();
    this.#checkTimer = setInterval(() => checks.next().done && clearInterval(this.#checkTimer), CHECK_PAUSE_MS);
  }

  read(folder: string, fromMs: number): Iterable<readonly Entry[]> {
    return this.#reader.read(folder, fromMs);
  }

  /** Replaces all from the first of `entries` on, or with `replacesAll` all that there is. Resolves to whether it has. */
  write(folder: string, entries: readonly Entry[], replacesAll: boolean): Promise<boolean> {
    const written = this.#writing
      .then(() => this.#write(folder, entries, replacesAll))
      .then(
        () => this.#showWriteError(folder, undefined),
        (error) => this.#showWriteError(folder, messageOf(error)),
      );
    this.#writing = written;
    return written;
  }

  /** Tells, once, of months that had use and have lost their file. */
  tellOfMissing(record: UseRecord): void {
    const { folder, first, recent } = record;
    if (!folder || !first) return;
    const path = join(this.#reader.root, folder);
    for (const { name, fromMs } of noteNewHoles(path, first[0], (recent[0] as Entry)[0])) {
      const [before, after] = entriesFrom(record, this, fromMs);
      if (before?.[1] !== after?.[1])
        this.#showFault(
          `${path} has no file for ${name}`,
          'If you have a backup, copy the file back, and restart',
          `missing ${folder}`,
        );
    }
  }

  async close(): Promise<void> {
    clearInterval(this.#checkTimer);
    await this.#writing;
  }

  async #write(folder: string, entries: readonly Entry[], replacesAll: boolean): Promise<void> {
    const path = join(this.#reader.root, folder);
    if (await mkdir(path, PRIVATE_FOLDER))
      for (const above of [this.#reader.root, dirname(this.#reader.root)]) await synced(above, 'r');
    const [fromMs] = entries[0] as Entry;
    const firstName = fileNameAt(fromMs);
    const days = replacesAll ? [] : this.#reader.daysIn(folder, firstName);
    if (!days && existsSync(join(path, firstName)))
      throw new Error(`${firstName} cannot be read, and is not overwritten`);
    const filed = days?.flatMap(entriesOf) ?? [];

    const byFile = new Map([[firstName, filed.filter(([atMs]) => atMs < fromMs)]]);
    for (const entry of entries) {
      const name = fileNameAt(entry[0]);
      const ofFile = byFile.get(name) ?? [];
      ofFile.push(entry);
      byFile.set(name, ofFile);
    }
    // Such a month was dated by a wrong clock, and its use is in `entries`. It is kept, in case that clock was right.
    for (const name of this.#reader.namesIn(folder))
      if (!byFile.has(name) && (replacesAll || name > firstName))
        await rename(join(path, name), join(path, `${name}.replaced`));
    for (const [name, ofFile] of byFile) await replaceFile(join(path, name), encodeRecordFile(ofFile));
    noteNewHoles(path, fromMs, (entries.at(-1) as Entry)[0]);
  }

  #showWriteError(folder: string, error: string | undefined): boolean {
    const message =
      `Cannot write the record in ${join(this.#reader.root, folder)} (${error}). Counting goes on, and the last day's ` +
      "quarter-hours wait. Free some space, or give the gateway's user the folder.";
    this.#problems.set(`record ${folder}`, error ? { code: 'storage_failed', message } : undefined);
    return error === undefined;
  }

  *#checkEach(): Generator<unknown> {
    for (const folder of this.#reader.folders())
      for (const name of this.#reader.namesIn(folder).reverse()) yield this.#reader.daysIn(folder, name);
  }

  #onFault(fault: RecordFault): void {
    const { path } = fault;
    if (fault.kind === 'unreadable') {
      this.#showFault(`${path} cannot be read (${fault.reason})`, "Give it to the gateway's user, or move it away");
      return;
    }
    try {
      // Always the same name, so that a failing card cannot fill the folder.
      renameSync(path, `${path}.damaged`);
      this.#showFault(
        `${path} is damaged, and now ends in .damaged`,
        'If you have a backup, copy the file back, and restart',
      );
    } catch (error) {
      this.#showFault(`${path} is damaged, and cannot be moved aside (${messageOf(error)})`, 'Move it away');
    }
  }

  #showFault(what: string, cure: string, subject = 'record'): void {
    const message = `${what}. The totals are whole, and the use of that time is shared out as an estimate. ${cure}.`;
    this.#problems.set(subject, { code: 'record_damaged', message }, DAY_MS);
  }
}
