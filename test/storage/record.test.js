import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { seededRandom } from '../../src/devices/simulation/index.ts';
import { Recorder } from '../../src/gateway/meters/recorder.ts';
import {
  asShown,
  CALENDAR_DAYS,
  markTimeBeforeUpgrade,
  newMeter,
  periodValues,
  presentPeriods,
  totalsOf,
  usesByPeriod,
} from '../../src/metering/index.ts';
import { RecordReader, RecordStore } from '../../src/storage/index.ts';
import { decodeRecordFile, encodeRecordFile, entriesOf } from '../../src/storage/record-format.ts';
import { convertStoredPeriods } from '../../src/storage/stored-periods.ts';
import { temporaryFolder } from '../support/folders.js';
import { ROOT } from '../support/processes.js';
import { ownProblems } from '../support/stand-ins.js';

const [MINUTE_MS, QUARTER_MS, DAY_MS] = [60_000, 900_000, 86_400_000];
const START_MS = Date.UTC(2026, 0, 31, 20);

/** One counter's recorder on real files. `disk` is the state as it was last written. */
class Card {
  folder = temporaryFolder();
  problems = ownProblems();
  nowMs = START_MS;
  #watch = 0;

  constructor() {
    this.disk = JSON.stringify({ trail: { tallies: {} }, counters: { 0: newMeter({ unit: 'L', pulsesPerUnit: 1 }) } });
    this.start();
    onTestFinished(() => this.files.close());
  }

  get meter() {
    return this.ledger.counters[0];
  }

  start() {
    void this.files?.close();
    this.ledger = JSON.parse(this.disk);
    this.files = new RecordStore(this.folder, this.problems);
    const write = (...args) => {
      this.writing = this.files.write(...args);
      return this.writing;
    };
    const [read, tellOfMissing] = ['read', 'tellOfMissing'].map((name) => this.files[name].bind(this.files));
    const store = { recordFiles: { read, write, tellOfMissing }, saveSoon() {} };
    this.recorder = new Recorder('0', { name: 'cellar', stored: this.ledger, store });
    this.#watch++;
  }

  read(afterMs, pulses) {
    this.nowMs += afterMs;
    this.meter.pulses += pulses;
    const now = { wallMs: this.nowMs, uptimeMs: this.nowMs, boot: 'one', synced: true, watch: this.#watch };
    this.recorder.onReading(now, this.previous);
    this.previous = now;
  }

  /** Without `files`, the process is killed between the state and the record's files. */
  async commit(files = true) {
    this.recorder.beforeWrite();
    this.disk = JSON.stringify(this.ledger);
    if (files) void this.recorder.afterWrite();
    await this.writing;
    await undefined;
  }

  async run(quarters, pulsesAMinute = 1) {
    for (let quarter = 0; quarter < quarters; quarter++) {
      for (let minute = 0; minute < 15; minute++) this.read(MINUTE_MS, pulsesAMinute);
      await this.commit();
    }
  }

  path(name = '') {
    return join(this.folder, 'record', this.meter.use.folder, name);
  }

  rows(folder = this.folder, disk = this.disk) {
    const meter = JSON.parse(disk).counters[0];
    const files = new RecordReader(folder, () => {});
    const query = { kind: 'quarter-hour', billing: CALENDAR_DAYS, fromMs: -Infinity, toMs: Infinity };
    return [
      ...usesByPeriod(asShown(meter.use, files, { count: meter.pulses, held: [] }), files, totalsOf(meter), query),
    ];
  }
}

/** It begins with a reading one second into a quarter-hour, and has run into a second month. */
async function busyCard(quarters = 40) {
  const card = new Card();
  card.read(1000, 0);
  await card.run(quarters);
  return card;
}

const sumOf = (rows) => rows.reduce((sum, { used }) => sum + used, 0);
const guessed = (rows) => rows.filter(({ estimated }) => estimated);

test.each([1, 2, 3, 4, 5, 6])(
  'through kills, gaps and late pulses, the sum is the growth, and a row not marked as estimated is true (seed %i)',
  async (seed) => {
    const random = seededRandom(seed);
    const upTo = (most) => Math.floor(random() * (most + 1));
    const card = new Card();
    const pulseTimes = [];
    const held = [];
    card.read(1000, 0);
    for (let episode = 0; episode < 60; episode++) {
      const busy = upTo(2) > 0;
      for (let readings = upTo(60); readings > 0; readings--) {
        const pulses = busy ? upTo(3) : 0;
        card.read(1 + upTo(100_000), pulses);
        pulseTimes.push(...Array(pulses).fill(card.nowMs));
      }
      const isKilled = upTo(3) === 0;
      await card.commit(!isKilled);
      if (isKilled || upTo(4) === 0) {
        const [fromMs, awayMs] = [card.nowMs, 2 + upTo([5000, 3_600_000, 20 * DAY_MS][upTo(2)])];
        const pulses = Array.from({ length: upTo(1) * upTo(50) }, () => fromMs + 1 + upTo(awayMs - 2));
        const isHeld = upTo(2) === 0;
        card.start();
        card.read(awayMs, isHeld ? 0 : pulses.length);
        pulseTimes.push(...pulses);
        if (isHeld) held.push({ pulses: pulses.length, fromMs, toMs: card.nowMs });
      }
      for (const step of upTo(9) === 0 || episode === 59 ? held.splice(0) : []) {
        card.meter.pulses += step.pulses;
        card.recorder.onHeldBooked(step);
      }
    }
    await card.commit();
    const rows = card.rows();
    const truth = new Map();
    for (const atMs of pulseTimes)
      truth.set(atMs - (atMs % QUARTER_MS), (truth.get(atMs - (atMs % QUARTER_MS)) ?? 0) + 1);
    expect(sumOf(rows)).toBe(pulseTimes.length);
    expect(rows.filter(({ startMs, used, estimated }) => !estimated && used !== (truth.get(startMs) ?? 0))).toEqual([]);
    expect(rows.filter(({ used, estimated }) => used > 0 && !estimated).length).toBeGreaterThan(30);
    expect([readdirSync(card.path()).length > 1, card.meter.use.recent.length < 10]).toEqual([true, true]);
  },
);

test('a backup is whole, whether its files or its state were copied a few minutes earlier', async () => {
  const card = await busyCard(12);
  for (let quarter = 0; quarter < 6; quarter++) {
    const earlier = { folder: temporaryFolder(), disk: card.disk, rows: card.rows() };
    cpSync(card.folder, earlier.folder, { recursive: true });
    await card.run(1);
    expect([card.rows(earlier.folder, card.disk), card.rows(card.folder, earlier.disk)]).toEqual([
      card.rows(),
      earlier.rows,
    ]);
  }
  expect(guessed(card.rows())).toEqual([]);
});

test('an older state beside newer files goes on from those', async () => {
  const card = await busyCard(12);
  const backup = card.disk;
  await card.run(30);
  const { pulses } = card.meter;
  card.disk = backup;
  card.start();
  card.read(MINUTE_MS, pulses - card.meter.pulses);
  await card.run(12);
  expect([sumOf(card.rows()), guessed(card.rows()).length <= 5]).toEqual([54 * 15, true]);
});

test("the broker's copy keeps the present periods exact, where a backup has put an older file among newer ones", async () => {
  vi.useFakeTimers({ toFake: ['Date'], now: START_MS + 2 * DAY_MS });
  onTestFinished(() => vi.useRealTimers());
  const card = await busyCard(1);
  const older = readFileSync(card.path('2026-01.json'));
  await card.run(10);
  await card.run(80, 0);
  await card.run(20);
  const [periods, copy] = [card.recorder.presentPeriods, card.recorder.outline()];
  const values = () => periodValues(card.recorder.shown(), totalsOf(card.meter), periods, true);
  const before = values();
  writeFileSync(card.path('2026-01.json'), older);
  card.meter.use = copy;
  card.disk = JSON.stringify(card.ledger);
  card.start();
  await card.run(12, 0);
  expect([values(), before.estimated, guessed(card.rows().slice(-30, -17))]).toEqual([before, [], []]);
});

test.each([
  ['a month', (card) => rmSync(card.path('2026-01.json')), '2026-01'],
  ['the present month', (card) => rmSync(card.path('2026-02.json')), '2026-02'],
  ['the whole folder', (card) => rmSync(card.path(), { recursive: true }), '2026-01..2026-02'],
])('the deletion of %s raises a problem, once', async (_, remove, name) => {
  const card = await busyCard();
  remove(card);
  await card.run(1);
  expect(card.problems.withCode('record_damaged').message).toContain(`has no file for ${name}.`);
  await card.run(12);
  card.problems = ownProblems();
  card.start();
  expect([card.problems.withCode('record_damaged'), sumOf(card.rows())]).toEqual([undefined, 53 * 15]);
});

test('months in which the gateway was off are not missed', async () => {
  const card = await busyCard(12);
  card.start();
  card.read(100 * DAY_MS, 500);
  await card.run(20);
  card.start();
  expect([card.problems.withCode('record_damaged'), readdirSync(card.path())]).toEqual([
    undefined,
    ['2026-01.json', '2026-02..2026-04.none', '2026-05.json'],
  ]);
});

describe.each([
  ['empty', () => ''],
  ['cut short', (text) => text.slice(0, -9)],
  ['full of zeros', (text) => '\0'.repeat(text.length)],
  ['changed in its format', (text) => text.replace('"format":1', '"format":3')],
  ['changed in one digit', (text) => text.replace(',15,', ',16,')],
])('a file that is %s', (_, damage) => {
  test.each(['2026-01.json', '2026-02.json'])(
    'is set aside with a problem, and loses only detail (%s)',
    async (name) => {
      const card = await busyCard();
      writeFileSync(card.path(name), damage(readFileSync(card.path(name), 'utf8')));
      vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });
      onTestFinished(() => vi.useRealTimers());
      card.start();
      // The timers run out only if the check of all files comes to an end.
      vi.runAllTimers();
      expect(card.problems.withCode('record_damaged')).toMatchObject({
        code: 'record_damaged',
        message: expect.stringContaining(name),
      });
      expect(existsSync(card.path(`${name}.damaged`))).toBe(true);
      await card.run(12);
      expect([sumOf(card.rows()), guessed(card.rows()).length > 10, guessed(card.rows().slice(-12))]).toEqual([
        780,
        true,
        [],
      ]);
    },
  );
});

test('while the files cannot be written, a problem says so, the state stays small, and the days stay exact', async () => {
  vi.useFakeTimers({ toFake: ['performance'] });
  onTestFinished(() => vi.useRealTimers());
  const card = await busyCard();
  const problem = () => card.problems.withCode('storage_failed')?.code;
  const isDaytime = () => new Date(card.nowMs).getHours() >= 7 && new Date(card.nowMs).getHours() < 22;
  const runFor = async (quarters) => {
    for (let quarter = 0; quarter < quarters; quarter++) {
      await card.run(1, isDaytime() ? 1 : 0);
      vi.advanceTimersByTime(QUARTER_MS);
    }
  };
  mkdirSync(card.path('2026-02.json.tmp'));
  await runFor(4 * 96);
  expect([problem(), card.meter.use.recent.length < 110]).toEqual(['storage_failed', true]);
  rmSync(card.path('2026-02.json.tmp'), { recursive: true });
  await runFor(2);
  expect([problem(), sumOf(card.rows()), guessed(card.rows().slice(-90))]).toEqual([undefined, card.meter.pulses, []]);
  const totalOn = (day) => card.rows().find(({ endMs }) => endMs === new Date(2026, 1, day).getTime()).total;
  expect([totalOn(3) - totalOn(2), totalOn(4) - totalOn(3)]).toEqual([900, 900]);
});

test('a file of format 1 opens, and is what this release writes', () => {
  const folder = `${ROOT}test/fixtures/record-format-1`;
  const entries = [...new RecordReader(folder, expect.unreachable).read('cellar-0-5f3a9c1e', 0)].flat();
  expect(entries).toEqual([
    [Date.parse('2026-03-30T23:20:07Z'), 500],
    [Date.parse('2026-03-30T23:30:00Z'), 507],
    [Date.parse('2026-03-30T23:45:00Z'), 519],
    [Date.parse('2026-03-31T00:00:00Z'), 520],
    [Date.parse('2026-03-31T00:15:00Z'), 526, true],
    [Date.parse('2026-03-31T21:00:00Z'), 550],
  ]);
  expect(encodeRecordFile(entries)).toBe(readFileSync(`${folder}/record/cellar-0-5f3a9c1e/2026-03.json`, 'utf8'));
});

test('counts with decimals come back from a file as they were', () => {
  const entries = Array.from({ length: 200 }, (_, index) => [
    START_MS + index * QUARTER_MS,
    (12_345 + 7 * index) / 1000,
  ]);
  const text = encodeRecordFile(entries);
  expect([decodeRecordFile(text).flatMap(entriesOf), /\.\d{4}/.test(text)]).toEqual([entries, false]);
});

describe('the periods that an older release stored', () => {
  test('leave a record alone that is already there', () => {
    const use = { recent: [[START_MS, 0]], folder: 'cellar-0' };
    const meter = { ...newMeter({ unit: 'L', pulsesPerUnit: 1 }), use };
    const converted = { ...meter, periods: { day: 20_000, values: {}, untilMs: START_MS, undated: 0 } };
    convertStoredPeriods({ counters: { 0: converted } });
    expect(converted).toEqual(meter);
  });

  test.each([
    [10, [3, 5, 40, 200], { this_year: 240 }],
    [10, [3, null, 3, null], { this_year: 3 }],
    [10, [3, 0, 3, null], { this_year: 3 }],
    [10, [0, 0, 0, 0], { this_year: 0 }],
    [1, [3, 5, 3, 5], { this_year: 8 }],
    [2, [0.5, 2.5, 3, 70], { this_year: 73 }],
    [10, [null, null, null, null], { today: 0, this_month: 0, this_year: 0, estimated: [] }],
    [
      10,
      [null, null, 38, null],
      { today: 3.5, yesterday: 6.75, this_year: 38, estimated: ['today', 'yesterday', 'this_year'] },
    ],
  ])('on day %i of a month carry over: %j', (day, [today, yesterday, thisMonth, lastMonth], more) => {
    const values = { today, yesterday, this_month: thisMonth, last_month: lastMonth };
    const untilMs = new Date(2026, 5, day, 12).getTime();
    const periods = { day: Date.UTC(2026, 5, day) / DAY_MS, values, untilMs, undated: 0 };
    // The last 10 L were counted at 2 pulses a litre, and those before at 4.
    const meter = {
      ...newMeter({ unit: 'L', pulsesPerUnit: 2 }),
      pulses: 4020,
      base: { pulses: 4000, total: 1000 },
      periods,
    };
    convertStoredPeriods({ counters: { 0: meter } });
    markTimeBeforeUpgrade(meter.use);
    expect(periodValues(meter.use, totalsOf(meter), presentPeriods(untilMs, CALENDAR_DAYS), true)).toEqual({
      ...{ ...values, last_year: null, estimated: ['this_year'] },
      ...more,
    });
  });
});
