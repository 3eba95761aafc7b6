import { existsSync, readFileSync, renameSync } from 'node:fs';
import { mkdir, open } from 'node:fs/promises';
import { join } from 'node:path';
import { codeOf, ExplainedError, isRecord, type Logger, messageOf, tryJson } from '../common/index.ts';
import { PRIVATE_FOLDER, replaceFile } from './durable.ts';
import { fromFormat1 } from './format-1.ts';
import { convertMigratedId } from './format-2.ts';
import { encodeSlot, newSlotFile, readSlots, type Snapshot } from './slots.ts';
import { emptyState, FORMAT } from './state.ts';
import { convertStoredPeriods } from './stored-periods.ts';

/** Both files hold the same state. If the second were one write behind, losing the first would lower totals. */
const COPIES = ['state.a', 'state.b'];
/** The state files of format 1. Later formats put only their number in them, so that an older release refuses the folder. */
const MARKERS = ['state.json', 'state.copy.json'];
const MARKER_TEXT = `{"format":${FORMAT},"files":${JSON.stringify(COPIES)}}\n`;

/** Where a copy's next write goes. */
interface WriteTarget {
  fileBytes: number;
  slot: number;
}

export interface Loaded extends Snapshot {
  /** Both copies hold this state, so its totals may be published. */
  safe: boolean;
  hasMarkers: boolean;
  writeTargets: (WriteTarget | undefined)[];
  damaged: string[];
}

/** Reads the newest good state in the folder, and changes no file. */
export function readState(folder: string): Loaded {
  const loaded = readNewest(folder);
  for (const device of Object.values(loaded.state.devices)) {
    convertMigratedId(device);
    convertStoredPeriods(device);
    if (device.otherTotals) convertStoredPeriods(device.otherTotals.record);
  }
  return loaded;
}

function readNewest(folder: string): Loaded {
  const markers = MARKERS.map((name) => readMarker(join(folder, name)));
  const formats = markers.map((marker) => (isRecord(marker) ? marker.format : undefined));
  const [old] = markers.flatMap((marker) => fromFormat1(marker) ?? []).sort((a, b) => b.sequence - a.sequence);
  const files = COPIES.map((name) => readBytes(join(folder, name)));
  const copies = files.map((bytes) => bytes && readSlots(bytes));
  const [newest, older] = copies.filter((copy) => copy !== undefined).sort((a, b) => b.sequence - a.sequence);
  const damaged = COPIES.filter((_, index) => files[index] && !copies[index]);

  // Until a marker is in place the migration has not happened, and the old release may have counted on.
  if (old && !(newest && formats.some((format) => format === 2 || format === FORMAT))) {
    const sequence = Math.max(old.sequence, newest?.sequence ?? 0);
    return { sequence, state: old.state, safe: false, hasMarkers: false, writeTargets: [], damaged: [] };
  }
  if (newest) {
    const writeTargets = copies.map(
      (copy, index) => copy && { fileBytes: files[index]?.length ?? 0, slot: 1 - copy.slot },
    );
    const hasMarkers = formats.every((format) => format === FORMAT);
    const { sequence, state } = newest;
    return { sequence, state, safe: hasMarkers && older?.sequence === sequence, hasMarkers, writeTargets, damaged };
  }
  if (damaged.length === 0 && markers.every((marker) => marker === undefined))
    return { sequence: 0, state: emptyState(), safe: true, hasMarkers: false, writeTargets: [], damaged };
  throw new ExplainedError(
    `No good copy of the state is left in ${folder}. Restore the folder from a backup, or move the files state.* away to start ` +
      "afresh. Totals then go on from the broker's copy, or else begin at the devices' own counts.",
  );
}

/** The files of the state folder. */
export class StateFiles {
  readonly loaded: Loaded;
  readonly #folder: string;
  readonly #writeTargets: Loaded['writeTargets'];
  #hasMarkers: boolean;
  #sequence: number;

  constructor(folder: string, log: Logger) {
    this.#folder = folder;
    this.loaded = readState(folder);
    this.#writeTargets = this.loaded.writeTargets;
    this.#hasMarkers = this.loaded.hasMarkers;
    this.#sequence = this.loaded.sequence;
    for (const name of this.loaded.damaged) keepAside(join(folder, name), log);
  }

  /** Returns once both copies are on the disk. The markers come last: they complete a migration. */
  async write(stateJson: string): Promise<void> {
    const slot = encodeSlot(++this.#sequence, stateJson);
    for (const [index, name] of COPIES.entries()) {
      const path = join(this.#folder, name);
      const target = this.#writeTargets[index];
      if (target && (await overwrite(path, target, slot))) {
        target.slot = 1 - target.slot;
        continue;
      }
      const file = newSlotFile(slot);
      this.#writeTargets[index] = undefined;
      await mkdir(this.#folder, PRIVATE_FOLDER);
      await replaceFile(path, file);
      this.#writeTargets[index] = { fileBytes: file.length, slot: 1 };
      this.#hasMarkers &&= MARKERS.every((marker) => existsSync(join(this.#folder, marker)));
    }
    if (this.#hasMarkers) return;
    for (const name of MARKERS) await replaceFile(join(this.#folder, name), MARKER_TEXT);
    this.#hasMarkers = true;
  }
}

/** False if the file is gone, resized or too small. The file is opened for each write, to notice such changes. */
async function overwrite(path: string, { fileBytes, slot }: WriteTarget, bytes: Buffer): Promise<boolean> {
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

/** Undefined if the file is missing. An unreadable file gives an empty buffer, and so counts as damaged. */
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

/** Renames a damaged copy, always to the same name, so that a failing card cannot fill the folder. */
function keepAside(path: string, log: Logger): void {
  try {
    renameSync(path, `${path}.damaged`);
    log.warn(`${path} is damaged. The other copy is used, and this one is kept as ${path}.damaged.`);
  } catch (error) {
    log.warn(`${path} is damaged, and cannot be moved aside (${messageOf(error)}). The other copy is used.`);
  }
}
