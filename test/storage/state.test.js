import { randomBytes } from 'node:crypto';
import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { openSealed, readState, StateStore, seal } from '../../src/storage/index.ts';
import { temporaryFolder } from '../support/folders.js';
import { ROOT, until } from '../support/processes.js';
import { ownProblems, recordingLog } from '../support/stand-ins.js';

const COPIES = ['state.a', 'state.b'];
const MARKERS = ['state.json', 'state.copy.json'];
const SECTOR = 512;

const storeIn = (folder, intervalS = 0) => new StateStore(folder, intervalS, recordingLog(), ownProblems());
const noteIn = (folder) => readState(folder).state.announced.note;
const filesIn = (folder, names = COPIES) =>
  Object.fromEntries(names.map((name) => [name, readFileSync(join(folder, name))]));

function open(folder, intervalS) {
  const store = storeIn(folder, intervalS);
  onTestFinished(() => store.close().catch(() => {}));
  return store;
}

async function write(folder, note) {
  const store = storeIn(folder);
  store.state.announced.note = note;
  await store.close();
  return folder;
}

const DAMAGE = {
  empty: () => '',
  'cut short': (bytes) => bytes.subarray(0, 40),
  'full of zeros': (bytes) => Buffer.alloc(bytes.length),
  'changed in one bit': (bytes) => bytes.fill(bytes[30] ^ 1, 30, 31),
};

describe.each(Object.keys(DAMAGE))('a state file that is %s', (kind) => {
  const damage = (path) => writeFileSync(path, DAMAGE[kind](readFileSync(path)));

  test.each(COPIES)('is kept aside, and loses nothing (%s)', async (name) => {
    const folder = await write(temporaryFolder(), 4711);
    damage(join(folder, name));
    await open(folder).saveNow();
    expect(existsSync(join(folder, `${name}.damaged`))).toBe(true);
    expect(readState(folder)).toMatchObject({ state: { announced: { note: 4711 } }, safe: true });
  });

  test('in both copies is refused at every start, with the way to start afresh', async () => {
    const folder = await write(temporaryFolder(), 4711);
    for (const name of COPIES) damage(join(folder, name));
    for (let starts = 0; starts < 2; starts++) expect(() => open(folder)).toThrow(/No good copy.*start afresh/);
  });
});

test.each([...COPIES, ...MARKERS])('losing %s takes nothing back', async (name) => {
  const folder = await write(await write(temporaryFolder(), 1), 2);
  rmSync(join(folder, name));
  expect(noteIn(folder)).toBe(2);
});

describe('a power cut in a write', () => {
  /** Both files before and after a write of several blocks. */
  async function aWrite() {
    const [older, newer] = [0, 1].map(() => randomBytes(5000).toString('base64'));
    const folder = await write(await write(temporaryFolder(), `${older} at first`), older);
    const before = filesIn(folder);
    const after = filesIn(await write(folder, newer));
    const sectorOf = (bytes, index) => bytes.subarray(index * SECTOR, (index + 1) * SECTOR);
    const changed = (name) =>
      [...Array(after[name].length / SECTOR).keys()].filter(
        (index) => !sectorOf(before[name], index).equals(sectorOf(after[name], index)),
      );
    /** The first file is synced before the second is touched. */
    const cutWith = (name, sectors, garbage) => {
      const torn = Buffer.from(before[name]);
      for (const index of sectors) sectorOf(after[name], index).copy(torn, index * SECTOR);
      if (garbage !== undefined) sectorOf(torn, garbage).fill(0xa5);
      for (const [each, bytes] of Object.entries({
        'state.a': after['state.a'],
        'state.b': before['state.b'],
        [name]: torn,
      }))
        writeFileSync(join(folder, each), bytes);
      return { [older]: 'older', [newer]: 'newer' }[noteIn(folder)];
    };
    return { changed, cutWith };
  }

  test.each([
    ['state.a', 'older'],
    ['state.b', 'newer'],
  ])('that tears %s at any sector leaves the %s state', async (name, expected) => {
    const { changed, cutWith } = await aWrite();
    expect(changed(name).length).toBeGreaterThan(8);
    for (const [count, sector] of changed(name).entries())
      expect(cutWith(name, changed(name).slice(0, count), sector)).toBe(expected);
  });

  test.each([
    ['state.a', 'older'],
    ['state.b', 'newer'],
  ])('that lets the sectors of %s land in any order leaves the %s state', async (name, expected) => {
    const { changed, cutWith } = await aWrite();
    for (const missing of changed(name)) {
      expect(
        cutWith(
          name,
          changed(name).filter((sector) => sector !== missing),
        ),
      ).toBe(expected);
      expect(
        cutWith(
          name,
          changed(name).filter((sector) => sector > missing),
        ),
      ).toBe(expected);
    }
  });
});

test('a newer format is refused and left as it is', async () => {
  const folder = await write(temporaryFolder(), 1);
  writeFileSync(join(folder, MARKERS[0]), '{"format":3}');
  expect(() => open(folder)).toThrow(/format 3, from a newer tty2mqtt.*start afresh/);
  expect(readFileSync(join(folder, MARKERS[0]), 'utf8')).toBe('{"format":3}');
});

describe('a folder of format 1', () => {
  const copyOfFixture = () => {
    const folder = temporaryFolder();
    cpSync(`${ROOT}test/fixtures/state-format-1`, folder, { recursive: true });
    return folder;
  };

  test('is migrated to the same state, wherever a kill cuts the migration short', async () => {
    const migrated = copyOfFixture();
    await storeIn(migrated).close();
    const { state } = readState(migrated);
    expect(state.devices['cellar/s0'].counters[0].pulses).toBe(1234);
    const steps = Object.entries(filesIn(migrated, [...COPIES, ...MARKERS]));
    for (const [done, [next, bytes]] of steps.entries()) {
      const folder = copyOfFixture();
      for (const [name, content] of steps.slice(0, done)) writeFileSync(join(folder, name), content);
      writeFileSync(join(folder, `${next}.tmp`), bytes.subarray(0, 9));
      await storeIn(folder).close();
      expect(readState(folder)).toMatchObject({ state, safe: true });
    }
  });

  test('is then of format 2 in both files that release 0.1 reads, which makes it refuse the folder', async () => {
    const folder = copyOfFixture();
    await storeIn(folder).close();
    expect(Object.values(filesIn(folder, MARKERS)).map((bytes) => JSON.parse(bytes).format)).toEqual([2, 2]);
    expect(readdirSync(join(folder, 'history'))).toEqual(['0000000001.jsonl']);
  });
});

test('nothing is written while nothing changes', async () => {
  const folder = await write(temporaryFolder(), 1);
  const { ino, mtimeMs } = statSync(join(folder, COPIES[0]));
  await open(folder).saveNow();
  expect(statSync(join(folder, COPIES[0]))).toMatchObject({ ino, mtimeMs });
});

test('changes are committed once in a commit interval', async () => {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'performance'] });
  onTestFinished(() => vi.useRealTimers());
  const store = open(temporaryFolder(), 10);
  const commitsAtS = [];
  let written = Promise.resolve();
  store.onCommit(() => {
    let onWritten;
    commitsAtS.push(Math.round(performance.now() / 1000));
    written = new Promise((resolve) => {
      onWritten = resolve;
    });
    return onWritten;
  });
  for (let second = 0; second < 25; second++) {
    store.state.announced.note = second;
    store.saveSoon();
    await vi.advanceTimersByTimeAsync(1000);
    await written;
  }
  expect(commitsAtS).toEqual([0, 10, 20]);
});

test('a write that fails is reported, and follows when it can', async () => {
  const folder = temporaryFolder();
  const store = open(folder);
  mkdirSync(join(folder, 'state.a.tmp'));
  store.state.announced.note = 1;
  expect([await store.saveNow(), store.error]).toEqual([false, expect.stringMatching(/EISDIR.*Totals wait/)]);
  rmSync(join(folder, 'state.a.tmp'), { recursive: true });
  await until(() => store.error === null);
  expect(noteIn(folder)).toBe(1);
});

test('a copy that is made while it writes is a good backup', async () => {
  const folder = temporaryFolder();
  const store = open(folder);
  store.state.announced.note = 0;
  await store.saveNow();
  for (let note = 1; note <= 30; note++) {
    store.state.announced.note = note;
    const saved = store.saveNow();
    for (let turns = 0; turns < note % 10; turns++) await new Promise(setImmediate);
    expect([note - 1, note]).toContain(noteIn(temporaryFolder(filesIn(folder, [...COPIES, ...MARKERS]))));
    await saved;
  }
});

test("the broker's copy is refused unless it is whole, of this format, and possible", () => {
  const { memory: _, ...record } = readState(`${ROOT}test/fixtures/state-format-1`).state.devices['cellar/s0'];
  expect(openSealed(seal(record))).toEqual(record);
  expect([
    openSealed('150'),
    openSealed(seal(record).replace('"pulses":1234', '"pulses":9234')),
    openSealed(seal(record).replace('"format":2', '"format":3')),
    openSealed(seal({ ...record, counters: { 0: { ...record.counters[0], pulses: -1 } } })),
  ]).toEqual(['it is not a record', 'it was changed', 'it is not of format 2', 'it holds impossible values']);
});
