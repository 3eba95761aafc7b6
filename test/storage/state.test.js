import { randomBytes } from 'node:crypto';
import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { decodeCopy, encodeCopy, readState, StateStore } from '../../src/storage/index.ts';
import { liesInMemory } from '../../src/storage/volatile.ts';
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
  writeFileSync(join(folder, MARKERS[0]), '{"format":4}');
  expect(() => open(folder)).toThrow(/format 4, from a newer tty2mqtt.*start afresh/);
  expect(readFileSync(join(folder, MARKERS[0]), 'utf8')).toBe('{"format":4}');
});

const copyOfFixture = (format) => {
  const folder = temporaryFolder();
  cpSync(`${ROOT}test/fixtures/state-format-${format}`, folder, { recursive: true });
  return folder;
};
const withoutIds = (state) => JSON.stringify(state).replace(/"id":"[\da-f-]{36}"/g, '');

describe.each([
  [1, 1234],
  [2, 1264],
])('a folder of format %i', (format, pulses) => {
  test('is migrated to the same state, wherever a kill cuts the migration short', async () => {
    const migrated = copyOfFixture(format);
    await storeIn(migrated).close();
    const { state } = readState(migrated);
    expect(state.devices['cellar/s0']).toMatchObject({ counters: { 0: { pulses } }, published: true });
    const steps = Object.entries(filesIn(migrated, [...COPIES, ...MARKERS]));
    for (const [done, [next, bytes]] of steps.entries()) {
      const folder = copyOfFixture(format);
      for (const [name, content] of steps.slice(0, done)) writeFileSync(join(folder, name), content);
      writeFileSync(join(folder, `${next}.tmp`), bytes.subarray(0, 9));
      // A state file of format 2 is written in place, so the kill can also tear it.
      if (format === 2 && COPIES.includes(next)) {
        const old = readFileSync(join(folder, next));
        const tornAt = old.findIndex((byte, index) => byte !== bytes[index]) + SECTOR;
        writeFileSync(join(folder, next), Buffer.concat([bytes.subarray(0, tornAt), old.subarray(tornAt)]));
      }
      await storeIn(folder).close();
      const again = readState(folder);
      expect([withoutIds(again.state), again.safe]).toEqual([withoutIds(state), true]);
      // Once a state file has the new ids, they stay.
      if (done > (format === 1 ? 2 : 0)) expect(again.state).toEqual(state);
    }
  });

  test('then names format 3 in both files that older releases read, which makes them refuse the folder', async () => {
    const folder = copyOfFixture(format);
    await storeIn(folder).close();
    expect(Object.values(filesIn(folder, MARKERS)).map((bytes) => JSON.parse(bytes).format)).toEqual([3, 3]);
    if (format === 1) expect(readdirSync(join(folder, 'history'))).toEqual(['0000000001.jsonl']);
  });
});

test('a folder of format 3 opens as it is, and keeps fields that this release does not know', async () => {
  const folder = copyOfFixture(3);
  const before = filesIn(folder);
  const store = storeIn(folder);
  await store.saveNow();
  expect(filesIn(folder)).toEqual(before);
  store.state.devices['cellar/s0'].counters[0].later = { since: 5 };
  await store.close();
  expect(readState(folder).state.devices['cellar/s0'].counters[0]).toMatchObject({ pulses: 1269, later: { since: 5 } });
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
  store.onCommit = () => {
    let onWritten;
    commitsAtS.push(Math.round(performance.now() / 1000));
    written = new Promise((resolve) => {
      onWritten = resolve;
    });
    return onWritten;
  };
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

describe("the broker's copy", () => {
  const fixture = (format) => readFileSync(`${ROOT}test/fixtures/copy-format-${format}/cellar.s0.txt`, 'utf8');

  test.each([2, 3])('of format %i opens', (format) => {
    expect(decodeCopy(fixture(format), 'cellar').state.counters[0]).toMatchObject({ pulses: 1269, unit: 'kWh' });
  });

  test('is refused unless it is whole, of a known format, and possible', () => {
    const { state } = decodeCopy(fixture(3), 'cellar');
    const encoded = (change) => encodeCopy({ ...state, ...change }, 'a run');
    expect(decodeCopy(encoded(), 'cellar')).toEqual({ state, writer: 'a run', rank: state.revision });
    const texts = [
      '150',
      encoded().replace('"pulses":1269', '"pulses":9269'),
      encoded().replace('"format":3', '"format":4'),
      encoded({ counters: { 0: { ...state.counters[0], pulses: -1 } } }),
      encoded({ trail: null }).replace('"format":3', '"format":2'),
    ];
    expect(texts.map((text) => decodeCopy(text, 'cellar'))).toEqual([
      'it is not a copy',
      'it was changed',
      'it is not of format 2 or 3',
      'it holds impossible values',
      'it holds impossible values',
    ]);
  });
});

const CARD = '/dev/root / ext4 rw 0 0';
const OVERLAY = (upper) => `overlay / overlay rw,lowerdir=/lower,upperdir=${upper},workdir=/work 0 0`;

test.each([
  ['a card', [CARD, 'tmpfs /var/lib/tty tmpfs rw 0 0'], '', false],
  ['tmpfs', [CARD, 'tmpfs /var/lib tmpfs rw 0 0'], '', true],
  ['zram', [CARD, '/dev/zram1 /var ext4 rw 0 0'], '', true],
  ['a disk that is mounted over tmpfs', [CARD, 'tmpfs /var tmpfs rw 0 0', '/dev/sda1 /var ext4 rw 0 0'], '', false],
  ['an overlay on tmpfs', [OVERLAY('/media/root\\040rw/overlay'), 'root /media/root\\040rw tmpfs rw 0 0'], '', true],
  ['an overlay on a disk', [OVERLAY('/data/upper'), '/dev/sda1 /data ext4 rw 0 0'], 'overlayroot=tmpfs', false],
  ["an older Pi's overlay, whose tmpfs is hidden", [OVERLAY('/upper/data')], 'boot=overlay console=tty1', true],
  ["a container's overlay", [OVERLAY('/var/lib/docker/overlay2/1/diff')], 'console=tty1', false],
  [
    'a writable disk of a read-only Pi',
    [OVERLAY('/upper/data'), '/dev/sda1 /var/lib ext4 rw 0 0'],
    'boot=overlay',
    false,
  ],
])('whether a state folder on %s is in memory', (_, mounts, commandLine, expected) => {
  expect(liesInMemory('/var/lib/tty2mqtt', `${mounts.join('\n')}\n`, commandLine)).toBe(expected);
});
