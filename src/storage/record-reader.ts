import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { codeOf, messageOf } from '../common/index.ts';
import type { Entry, RecordFiles } from '../metering/index.ts';
import { checkRecordFile, entriesIn } from './record-format.ts';

const FILE_NAME = /^\d{4}-\d\d\.json$/;
/** These errors mean that the card cannot give the file back. Any other may pass, and leaves the file where it is. */
const DAMAGE_CODES = ['EIO', 'EBADMSG', 'EUCLEAN', 'EISDIR'];

/** A file or a folder of the record that cannot be used. Unless it is damaged, `reason` says why. */
export interface RecordFault {
  path: string;
  reason?: string;
}

/** Each total has a folder under `record`, with a file for each month of UTC in which it has entries. */
export function fileNameAt(atMs: number): string {
  return `${new Date(atMs).toISOString().slice(0, 7)}.json`;
}

/** Reads the record's files, and changes none. One that cannot be used is reported, and counts as a gap. */
export class RecordReader implements RecordFiles {
  readonly root: string;
  readonly #onFault: (fault: RecordFault) => void;

  constructor(stateFolder: string, onFault: (fault: RecordFault) => void) {
    this.root = join(stateFolder, 'record');
    this.#onFault = onFault;
  }

  *read(folder: string, fromMs: number): Generator<Entry[]> {
    const names = this.namesIn(folder);
    const fromName = fileNameAt(Math.max(0, fromMs));
    const earlier = names.filter((name) => name <= fromName);
    const first: Entry[][] = [];
    while (earlier.length > 0 && !((first[0]?.[0]?.[0] ?? fromMs) < fromMs))
      first.unshift(this.entriesOf(folder, earlier.pop() as string));
    while (first.length > 0) yield first.shift() as Entry[];
    for (const name of names) if (name > fromName) yield this.entriesOf(folder, name);
  }

  folders(): string[] {
    return this.#list(this.root);
  }

  /** Oldest first. */
  namesIn(folder: string): string[] {
    return this.#list(join(this.root, folder))
      .filter((name) => FILE_NAME.test(name))
      .sort();
  }

  entriesOf(folder: string, name: string): Entry[] {
    return entriesIn(this.check(folder, name) ?? '[]');
  }

  /** Gives the file's steps as JSON, if it is whole. */
  check(folder: string, name: string): string | undefined {
    const path = join(this.root, folder, name);
    try {
      const checked = checkRecordFile(readFileSync(path, 'latin1'));
      if (typeof checked === 'string') return checked;
      this.#onFault(checked ? { path, reason: `it has format ${checked}, from a newer tty2mqtt` } : { path });
    } catch (error) {
      const code = String(codeOf(error));
      if (code !== 'ENOENT') this.#onFault(DAMAGE_CODES.includes(code) ? { path } : { path, reason: messageOf(error) });
    }
    return undefined;
  }

  #list(path: string): string[] {
    try {
      return readdirSync(path);
    } catch (error) {
      if (codeOf(error) !== 'ENOENT' && codeOf(error) !== 'ENOTDIR') this.#onFault({ path, reason: messageOf(error) });
      return [];
    }
  }
}
