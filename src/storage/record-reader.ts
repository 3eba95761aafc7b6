import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { codeOf, messageOf } from '../common/index.ts';
import type { Entry, RecordFiles } from '../metering/index.ts';
import { decodeRecordFile, entriesOf, startOf } from './record-format.ts';

const FILE_NAME = /^\d{4}-\d\d\.json$/;
/** These errors mean that the card cannot give the file back. Any other may pass, and leaves the file where it is. */
const DAMAGE_CODES = ['EIO', 'EBADMSG', 'EUCLEAN', 'EISDIR'];

/** A file or a folder of the record that cannot be used. */
export type RecordFault = { kind: 'damaged'; path: string } | { kind: 'unreadable'; path: string; reason: string };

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
    let index = names.findLastIndex((name) => name <= fromName);
    for (; index >= 0; index--) {
      const days = this.daysIn(folder, names[index] as string) ?? [];
      const firstDay = days.findLastIndex((day) => startOf(day) < fromMs);
      if (firstDay < 0) continue;
      for (const day of days.slice(firstDay)) yield entriesOf(day);
      break;
    }
    for (const name of names.slice(index + 1)) for (const day of this.daysIn(folder, name) ?? []) yield entriesOf(day);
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

  /** The JSON of each day in a file, if that is whole. */
  daysIn(folder: string, name: string): string[] | undefined {
    const path = join(this.root, folder, name);
    try {
      const days = decodeRecordFile(readFileSync(path, 'utf8'));
      if (days) return days;
      this.#onFault({ kind: 'damaged', path });
    } catch (error) {
      const code = String(codeOf(error));
      if (DAMAGE_CODES.includes(code)) this.#onFault({ kind: 'damaged', path });
      else if (code !== 'ENOENT') this.#onFault({ kind: 'unreadable', path, reason: messageOf(error) });
    }
    return undefined;
  }

  #list(path: string): string[] {
    try {
      return readdirSync(path);
    } catch (error) {
      if (codeOf(error) !== 'ENOENT' && codeOf(error) !== 'ENOTDIR')
        this.#onFault({ kind: 'unreadable', path, reason: messageOf(error) });
      return [];
    }
  }
}
