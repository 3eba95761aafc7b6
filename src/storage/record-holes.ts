import { mkdirSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { codeOf, tryRead } from '../common/index.ts';
import { PRIVATE_FILE_MODE, PRIVATE_FOLDER } from './durable.ts';
import { fileNameAt } from './record-reader.ts';

// A month with no entry has no file. An empty file such as `2026-06..2026-08.none` stands for each run of such months,
// so that a deleted file can be told from one that never was.

interface Hole {
  /** Such as `2026-06` or `2026-06..2026-08`. */
  name: string;
  fromMs: number;
}

/** The runs of months between two moments that have no file, and were not known. From now on they are. */
export function noteNewHoles(path: string, fromMs: number, toMs: number): Hole[] {
  const names = namesIn(path);
  if (!names) return [];
  const holes = holesIn(names, fromMs, toMs).filter(({ name }) => !names.includes(`${name}.none`));
  const isFilled = (name: string): boolean => name.endsWith('.none') && names.includes(`${name.slice(0, 7)}.json`);
  // On a card that cannot be written, the holes are told of again.
  tryRead(() => {
    for (const name of names.filter(isFilled)) rmSync(join(path, name));
    for (const { name } of holes) {
      mkdirSync(path, PRIVATE_FOLDER);
      writeFileSync(join(path, `${name}.none`), '', { mode: PRIVATE_FILE_MODE });
    }
  });
  return holes;
}

/** Undefined if the folder cannot be read, which the reader reports. */
function namesIn(path: string): string[] | undefined {
  try {
    return readdirSync(path);
  } catch (error) {
    return codeOf(error) === 'ENOENT' ? [] : undefined;
  }
}

function holesIn(names: string[], fromMs: number, toMs: number): Hole[] {
  const holes: Hole[] = [];
  let isInHole = false;
  const date = new Date(fileNameAt(fromMs).slice(0, 7));
  for (; date.getTime() <= toMs; date.setUTCMonth(date.getUTCMonth() + 1)) {
    const file = fileNameAt(date.getTime());
    const month = file.slice(0, 7);
    const isMissing = !names.includes(file) && !names.includes(`${file}.damaged`);
    const last = holes.at(-1);
    if (isMissing && isInHole && last) last.name = `${last.name.slice(0, 7)}..${month}`;
    else if (isMissing) holes.push({ name: month, fromMs: date.getTime() });
    isInHole = isMissing;
  }
  return holes;
}
