import { existsSync, readFileSync, renameSync } from 'node:fs';
import { mkdir, open } from 'node:fs/promises';
import { join } from 'node:path';
import { codeOf, ExplainedError, isRecord, type Logger, messageOf, tryJson } from '../common/index.ts';
import { replaceFile } from './durable.ts';
import { fromFormat1 } from './format-1.ts';
import { encodeSlot, newSlotFile, readSlots, type Snapshot } from './slots.ts';
import { emptyState, FORMAT } from './state.ts';

/** Both hold the same state. With only the previous state in the second, losing the first would take totals back. */
const COPIES = ['state.a', 'state.b'];
/** Format 1 kept the state in these. Now they only name the format, which makes that release refuse the folder. */
const MARKERS = ['state.json', 'state.copy.json'];
const MARKER_TEXT = `{"format":${FORMAT},"files":${JSON.stringify(COPIES)}}\n`;

/** Where a copy's next write goes. */
interface Place {
  fileBytes: number;
  slot: number;
}

export interface Loaded extends Snapshot {
  /** Both copies hold it, so its totals may be published. */
  safe: boolean;
  marked: boolean;
  places: (Place | undefined)[];
  damaged: string[];
}

/** The newest good state in the folder. It changes nothing. */
export function readState(folder: string): Loaded {
  const markers = MARKERS.map((name) => readMarker(join(folder, name)));
  const formats = markers.map((marker) => (isRecord(marker) ? marker.format : undefined));
  const [old] = markers.flatMap((marker) => fromFormat1(marker) ?? []).sort((a, b) => b.sequence - a.sequence);
  const files = COPIES.map((name) => readBytes(join(folder, name)));
  const copies = files.map((bytes) => bytes && readSlots(bytes));
  const [newest, older] = copies.filter((copy) => copy !== undefined).sort((a, b) => b.sequence - a.sequence);
  const damaged = COPIES.filter((_, index) => files[index] && !copies[index]);

  // Until a marker is in place the migration has not happened, and the old release may have counted on.
  if (old && !(newest && formats.includes(FORMAT))) {
    const sequence = Math.max(old.sequence, newest?.sequence ?? 0);
    return { sequence, state: old.state, safe: false, marked: false, places: [], damaged: [] };
  }
  if (newest) {
    const places = copies.map((copy, index) => copy && { fileBytes: files[index]?.length ?? 0, slot: 1 - copy.slot });
    const marked = formats.every((format) => format === FORMAT);
    const { sequence, state } = newest;
    return { sequence, state, safe: marked && older?.sequence === sequence, marked, places, damaged };
  }
  if (damaged.length === 0 && markers.every((marker) => marker === undefined))
    return { sequence: 0, state: emptyState(), safe: true, marked: false, places: [], damaged };
  throw new ExplainedError(
    `No good copy of the state is left in ${folder}. Restore the folder from a backup, or move it away to start ` +
      "afresh. Totals then go on from the broker's copy, or else begin at the devices' own counts.",
  );
}

/** The files of the state folder. */
export class StateFiles {
  readonly loaded: Loaded;
  readonly #folder: string;
  readonly #places: Loaded['places'];
  #marked: boolean;
  #sequence: number;

  constructor(folder: string, log: Logger) {
    this.#folder = folder;
    this.loaded = readState(folder);
    this.#places = this.loaded.places;
    this.#marked = this.loaded.marked;
    this.#sequence = this.loaded.sequence;
    for (const name of this.loaded.damaged) keepAside(join(folder, name), log);
  }

  /** Returns once both copies are on the disk. The markers come last: they complete a migration. */
  async write(stateJson: string): Promise<void> {
    const slot = encodeSlot(++this.#sequence, stateJson);
    for (const [index, name] of COPIES.entries()) {
      const path = join(this.#folder, name);
      const place = this.#places[index];
      if (place && (await overwrite(path, place, slot))) {
        place.slot = 1 - place.slot;
        continue;
      }
      const file = newSlotFile(slot);
      this.#places[index] = undefined;
      await mkdir(this.#folder, { recursive: true });
      await replaceFile(path, file);
      this.#places[index] = { fileBytes: file.length, slot: 1 };
      this.#marked &&= MARKERS.every((marker) => existsSync(join(this.#folder, marker)));
    }
    if (this.#marked) return;
    for (const name of MARKERS) await replaceFile(join(this.#folder, name), MARKER_TEXT);
    this.#marked = true;
  }
}

/** False where the file is gone, has another size or is too small. It is opened each time, so that shows. */
async function overwrite(path: string, { fileBytes, slot }: Place, bytes: Buffer): Promise<boolean> {
  const file = await open(path, 'r+').catch((error) => {
    if (codeOf(error) !== 'ENOENT') throw error;
  });
  try {
    if (!file || bytes.length > fileBytes / 2 || (await file.stat()).size !== fileBytes) return false;
    const { bytesWritten } = await file.write(bytes, 0, bytes.length, (slot * fileBytes) / 2);
    await file.datasync();
    return bytesWritten === bytes.length;
  } finally {
    await file?.close();
  }
}

/** Undefined where the file is missing. One that the disk cannot read is empty, and so counts as damaged. */
function readBytes(path: string): Buffer | undefined {
  try {
    return readFileSync(path);
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return undefined;
    if (codeOf(error) !== 'EACCES') return Buffer.alloc(0);
    throw new ExplainedError(`No permission to read ${path}. Give the gateway's user the folder, or set state_dir.`);
  }
}

/** Undefined where the file is missing, and null where it is no JSON. */
function readMarker(path: string): unknown {
  const bytes = readBytes(path);
  const marker = bytes && (tryJson(bytes.toString()) ?? null);
  if (isRecord(marker) && typeof marker.format === 'number' && marker.format > FORMAT) {
    throw new ExplainedError(
      `${path} has format ${marker.format}, from a newer tty2mqtt; this one reads format ${FORMAT}. ` +
        'Install the newer version again. Or move the folder away, to start afresh.',
    );
  }
  return marker;
}

/** One name for each copy, so that a failing card cannot fill the folder. */
function keepAside(path: string, log: Logger): void {
  try {
    renameSync(path, `${path}.damaged`);
    log.warn(`${path} is damaged. The other copy is used, and this one is kept as ${path}.damaged.`);
  } catch (error) {
    log.warn(`${path} is damaged, and cannot be moved aside (${messageOf(error)}). The other copy is used.`);
  }
}
