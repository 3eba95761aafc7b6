import { describe, expect, test } from 'vitest';
import { seededRandom } from '../../src/devices/simulation/index.ts';
import { Rig } from '../support/rig.js';

const KWH = { pulses_per_unit: 1000, unit: 'kWh' };
const IN_KWH = { pulses_per_unit: 1, unit: 'kWh' };
const PER_LINE = { ...KWH, counts: 'per_line' };
const configOf = (n) => ({ type: 'lines', counters: { n } });
const lines = (counts) => counts.map((count) => `n:${count}`);
const times = (rounds, counts) => Array(rounds).fill(counts).flat();
const last = (rig) => rig.out.last('counter/n');
const highest = (rig) => Math.max(0, ...rig.out.all('counter/n').map(({ pulses }) => pulses));
const events = (rig) => rig.out.all('event').map(({ type }) => type);
const NOT_A_COUNT = expect.stringMatching(/^not_a_count: The field n keeps falling.* counts: per_line/);

/** The first line has come, and the others follow each second. */
async function hearing(counter, counts) {
  const rig = await Rig.hearing(configOf(counter), lines(counts.slice(0, 1)));
  await rig.hear(lines(counts.slice(1)), 1000);
  return rig;
}

describe('a field that is no running count', () => {
  const SIX = [50, 120, 210, 290, 0, 0];
  const phases = (round) => round.map((_, start) => [times(8, round).slice(start)]);

  test.for([
    ...phases(SIX),
    ...phases([50, 54, 210, 290, 0, 0]),
    ...phases([3, 2, 3, 4]),
    [times(5, [100, 200, 300, 400, 500, 600, 700, 800, 900, 1000])],
    [times(5, [20, 95, 130, 410, 500, 620, 1700, 2800, 2900, 4000])],
    [Array.from({ length: 20 }, (_, index) => (index % 2 ? 20 : 5000) + index)],
    [times(6, ['50\nround', 120, 210, '290\nround over'])],
  ])('books nothing of %j, and is named', async ([counts]) => {
    for (const counter of [KWH, {}]) {
      const rig = await hearing(counter, counts);
      expect([highest(rig), last(rig)?.rate ?? null, events(rig), rig.problems]).toEqual([0, null, [], [NOT_A_COUNT]]);
    }
  });

  test.for([
    ['a pulse now and then', times(5, [...Array(40).fill(0), 1])],
    ['a load that is switched', times(4, [...Array(70).fill(0), ...Array(70).fill(3)])],
    ['a steady load', times(5, [3, 3, 3, 3, 2])],
    ['a fast and steady meter', times(5, [278, 278, 277, 278])],
    ['a fast meter', [300, 301, 296, 290, 310, 305, 299, 302, 280, 270, 275]],
  ])('is named also with the pulses of %s in each line', async ([, counts]) => {
    const rig = await hearing(KWH, counts);
    expect(rig.problems).toEqual([NOT_A_COUNT]);
    // Until the third fall, each looks like a restart.
    expect(highest(rig)).toBeLessThanOrEqual(3 * Math.max(...counts));
  });

  test('stays refused after a restart of the gateway, and counts once the sketch is mended', async () => {
    const rig = await hearing(KWH, times(4, SIX));
    await rig.restartGateway(undefined, { hearing: lines([290, 290, 290]) });
    expect([highest(rig), rig.problems]).toEqual([0, [NOT_A_COUNT]]);
    await rig.hear(lines(Array.from({ length: 60 }, (_, index) => 291 + index)));
    expect([last(rig).pulses, rig.problems]).toEqual([350, []]);
  });

  test.for([[{ sensors: { n: {} } }], [{ counters: { other: {} } }]])(
    'has no problem once the config says %j',
    async ([listed]) => {
      const rig = await hearing(KWH, times(4, SIX));
      await rig.reload({ type: 'lines', ...listed });
      await rig.hear(['n:5,other:5']);
      expect(rig.problems).toEqual([]);
    },
  );

  test('counts once it has stood still for long', async () => {
    const rig = await hearing(KWH, [...times(4, SIX), ...Array(62).fill(5000)]);
    expect([highest(rig), rig.problems]).toEqual([5000, []]);
  });

  test.for([[SIX], [[0, 0, 50, 120, 210, '290\n--- readings ---']]])(
    'stops adding to a total that it had, with rounds of %j',
    async ([round]) => {
      const rig = await hearing({}, [5000, 5000, ...times(6, round)]);
      const total = highest(rig);
      await rig.hear(lines(times(20, round)), 1000);
      expect([highest(rig), last(rig).rate, rig.problems]).toEqual([total, null, [NOT_A_COUNT]]);
    },
  );

  test.for([300, 9000])('is named when a meter at %i takes a rare turn', async (other) => {
    const counts = Array.from({ length: 100 }, (_, index) => (index % 20 < 18 ? 5000 + index : other));
    expect((await hearing(KWH, counts)).problems).toEqual([NOT_A_COUNT]);
  });

  test.for([5010, 200])('is named when a meter at %i takes every other turn', async (other) => {
    const counts = Array.from({ length: 14 }, (_, index) => (index % 2 ? other : 5000) + index);
    const rig = await hearing(KWH, [4999, 4999, ...counts]);
    expect([last(rig).rate, rig.problems]).toEqual([null, [NOT_A_COUNT]]);
  });

  test('books nothing when it falls through 0, as an energy does during export', async () => {
    const rig = await hearing(KWH, [30, 30, -4, -4, -4, -4, -4, -4, -4, -4]);
    await rig.hear(lines(Array(7).fill(-4)));
    expect([last(rig), rig.problems]).toMatchObject([
      { pulses: 30, held: 0 },
      [expect.stringContaining('n is below 0')],
    ]);
  });
});

describe('a running count', () => {
  test.for([
    [[5000, 5000, 0, 0, 5001], 5001],
    [[5000, 0, 0, 5001, 5001], 5001],
    [[5000, 5000, 0, 0, 9000, 9001], 9001],
    [[5020, 5020, 0, 0, 0, 5000, 5001], 5021],
    [[100, 100, 0, 0, 0, 101], 101],
    [[100, 100, 0, 50, 100, 150], 250],
    [[3, 3, 0, 1, 2, 3, 4], 7],
    [[97, 7, ...Array(12).fill(7)], 7],
    [Array.from({ length: 13 }, (_, index) => 400 * index), 4800],
  ])('with no unit and the values %j is at %i', async ([counts, total]) => {
    const rig = await Rig.hearing(configOf({}), lines(counts));
    expect([last(rig).pulses, highest(rig), rig.problems]).toEqual([total, total, []]);
  });

  test('is not doubted for damaged lines while it stands still', async () => {
    const rig = await hearing(KWH, [5231, ...times(10, [5231, 5231, 523, 5231, 9231])]);
    expect([highest(rig), rig.problems]).toEqual([5231, []]);
  });

  test('is not doubted for restarts that each have a boot text or a gap', async () => {
    const rig = await hearing(KWH, [
      0,
      1,
      ...[1, 2, 3, 4].flatMap((more) => [...Array(more).fill(1), '2\nStarting', 0, 1]),
    ]);
    for (let round = 0; round < 4; round++) await rig.restartGateway(undefined, { hearing: lines([0, 0, 1, 2]) });
    expect(rig.problems).toEqual([]);
  });

  test.for([
    [
      'is set to 0 each hour',
      times(
        6,
        [0, 1, 2, 3, 4].flatMap((count) => Array(5).fill(count)),
      ),
      24,
    ],
    ['is small, and loses digits', [57, 57, ...times(4, [5, 57, 57, 57]), 58, 60], 60],
    ['shows 0 before it has loaded its saved count', [5020, '5020\nBoot', 0, 0, 0, 5019, 5025], 5026],
    ['restarts while idle, far from a wrap', [60_000, 60_000, 60_000, 0, 0, 0], 60_000],
    ['passes its old count in one line, long after a restart', [900, 900, ...Array(70).fill(0), 1000, 2000], 2900],
  ])('of a flow sensor that %s is exact', async ([, counts, total]) => {
    const rig = await Rig.hearing(configOf({ unit: 'L', pulses_per_unit: 450 }), lines(counts));
    expect([highest(rig), rig.problems.filter((each) => !each.startsWith('boot_loop'))]).toEqual([total, []]);
  });

  test.for(['T=20 n=nan', 'T=20 n=1,000', 'T=20'])(
    'that rose by one in each line is missed when the line becomes %s',
    async (line) => {
      const config = { ...configOf(KWH), sensors: { T: {} } };
      const rig = await Rig.hearing(
        config,
        [995, 996, 997, 998, 999].map((count) => `T=20 n=${count}`),
      );
      await rig.hear(Array(7).fill(line));
      expect([last(rig).rate, rig.problems]).toEqual([null, [expect.stringMatching(/^field_missing: The field n/)]]);
    },
  );

  test.for([1100, 3000])('in an unsigned int that rises by %i in each line is exact', async (step) => {
    const rig = await hearing({}, [
      ...Array.from({ length: 70 }, (_, index) => (20_000 + index * step) % 65_536),
      (20_000 + 69 * step) % 65_536,
    ]);
    expect([last(rig).pulses, events(rig), rig.problems]).toEqual([20_000 + 69 * step, [], []]);
  });

  test('of a board that keeps booting is not doubted', async () => {
    const boot = 'rst:0x1 (POWERON_RESET)\nconfigsip: 0, SPIWP:0xee\nload:0x3fff0030,len:1200';
    const rig = await hearing(KWH, [500, `500\n${boot}`, ...times(5, [0, 2, 4, 6, `8\n${boot}`])]);
    expect([highest(rig), rig.problems]).toEqual([540, []]);
  });

  test('that rises in batches has a steady rate', async () => {
    const rig = await hearing(
      KWH,
      Array.from({ length: 120 }, (_, second) => 5000 + 10 * Math.floor((second + 5) / 10)),
    );
    const rates = rig.out.all('counter/n').flatMap(({ rate }) => rate ?? []);
    expect([rates.length > 0, rates.filter((rate) => Math.abs(rate / 3600 - 1) > 0.15)]).toEqual([true, []]);
  });

  test('that shows over half of its small count after a boot has that held', async () => {
    const rig = await hearing(KWH, [20, 20, '20\nStarting', 15, 16, 17]);
    expect([last(rig), rig.problems]).toMatchObject([
      { pulses: 22, held: 15 },
      [expect.stringMatching(/^pulses_held/)],
    ]);
  });

  test('in an int is exact over several laps, and over restarts of the gateway', async () => {
    const rig = await hearing({}, [0, 1]);
    const asInt = (count) => ((count + 32_768) % 65_536) - 32_768;
    let count = 1;
    const next = (many) =>
      lines(
        Array.from({ length: many }, () => {
          count += 700;
          return asInt(count);
        }),
      );
    for (let round = 0; round < 5; round++) {
      await rig.hear(next(50), 1000);
      await rig.restartGateway(undefined, { hearing: next(3) });
    }
    expect([last(rig), events(rig), rig.problems]).toMatchObject([{ pulses: count, held: 0 }, [], []]);
  });

  test('that is below 0 from the start counts from there, once it rises', async () => {
    const rig = await hearing(KWH, [-20_000, -19_999, -19_998, -19_997, -19_996, -19_990]);
    await rig.pass(10_000);
    expect([last(rig).pulses, rig.problems]).toEqual([7, []]);
  });

  test.for([
    ['wraps in an int', [30_000, -30_000], { pulses: 35_536, held: 0 }],
    ['may have wrapped or restarted', [65_000, 300], { pulses: 65_300, held: 536 }],
    ['restarts far from a wrap', [40_000, 300], { pulses: 40_300, held: 0 }],
  ])('that %s while the gateway is away', async ([, [before, after], values]) => {
    const rig = await hearing(KWH, [before, before]);
    await rig.restartGateway(() => rig.pass(3_600_000), { hearing: lines([after, after]) });
    expect(last(rig)).toMatchObject(values);
  });
});

describe('a count with decimals', () => {
  test.for([
    [['12.345kWh', '12.345kWh'], { pulses: 12.345, total: 12.345, today: 0 }],
    [['11.999', '12.000', '12.001', '12.002'], { total: 12.002, today: 0.003 }],
    [[0.1, 0.1, 0.2, 0.3], { pulses: 0.3, total: 0.3, today: 0.2 }],
    [[12.345, 12.345, 0, 0.001, 0.003], { total: 12.348, today: 0.003 }],
    [[12.345, 12.345, 12.945, 12.346, 12.347], { total: 12.347 }],
    [[12.345, 12.345, 0, 0, 12.346], { total: 12.346 }],
    [[12.345, 12.345, 62.345, 62.346], { total: 12.346, held: 50 }],
  ])('%j gives %j', async ([counts, values]) => {
    const rig = await Rig.hearing(configOf(IN_KWH), lines(counts));
    expect([last(rig), highest(rig)]).toMatchObject([values, values.total]);
  });

  test.for([
    ['a watt-hour', 0.001, 3, 2000, 900],
    ['a watt-hour', 0.001, 3, 10_000, 3100],
    ['a pulse of 800 a kWh', 1 / 800, 5, 1000, 700],
    ['a pulse of 600 a kWh', 1 / 600, 4, 2000, 500],
  ])('in steps of %s has the right rate', async ([, step, decimals, everyMs, watts]) => {
    const rig = await hearing(IN_KWH, [(40).toFixed(decimals)]);
    const kwhAt = (line) => 40 + step * Math.floor((watts * line * everyMs) / 3600e6 / step);
    const printed = Array.from({ length: 200 }, (_, line) => kwhAt(line).toFixed(decimals));
    await rig.hear(lines(printed.slice(0, 100)), everyMs);
    rig.out.messages.length = 0;
    await rig.hear(lines(printed.slice(100)), everyMs);
    const errors = rig.out.all('counter/n').map(({ rate }) => Math.abs(rate / watts - 1));
    expect([errors.length > 0, Math.max(...errors) < 0.1]).toEqual([true, true]);
  });

  test('that replaces a count of pulses is not added once more', async () => {
    const rig = await hearing(
      KWH,
      Array.from({ length: 10 }, (_, index) => 12_395 + index),
    );
    await rig.reload(configOf(IN_KWH));
    await rig.hear(lines([12.413, 12.414]));
    expect(last(rig)).toMatchObject({ total: 12.405, held: 12.413 });
  });

  test('has no float noise after a day, a gap over midnight and a booking', async () => {
    const random = seededRandom(5);
    let wh = 12_345;
    const next = (many) =>
      lines(
        Array.from({ length: many }, () => {
          wh += Math.floor(random() * 40);
          return wh / 1000;
        }),
      );
    const rig = await Rig.hearing({ ...configOf(IN_KWH), silent_after_s: 600 }, lines([12.345, 12.345]));
    await rig.hear(next(120), 60_000);
    wh += 777;
    await rig.restartGateway(() => rig.pass(20 * 3_600_000), { hearing: next(5) });
    wh += 90_001;
    await rig.hear(next(5));
    await rig.command('counter/n/held', 'book');
    await rig.pass(10_000);
    const { pulses, total, today, yesterday, estimated } = last(rig);
    expect([pulses, total, Math.round((today + yesterday) * 1000)]).toEqual([wh / 1000, wh / 1000, wh - 12_345]);
    expect([String(today), String(yesterday), estimated]).toEqual([
      expect.stringMatching(/^\d+\.\d{2,3}$/),
      expect.stringMatching(/^\d+\.\d{2,3}$/),
      expect.arrayContaining(['today', 'yesterday']),
    ]);
  });
});

describe('a count per line', () => {
  test('adds each line, from the first on, and has a rate', async () => {
    const rig = await Rig.hearing(configOf(PER_LINE), lines([...times(11, [3, 2, 3, 4]), 1]));
    expect([last(rig), events(rig), rig.problems]).toMatchObject([{ pulses: 133, today: 0.133 }, [], []]);
    await rig.hear(lines(Array(5).fill(10)));
    expect(last(rig).rate).toBeCloseTo(3600, -1);
  });

  test('books the first line of a slow sketch', async () => {
    const rig = await Rig.hearing({ ...configOf(PER_LINE), silent_after_s: 900 }, lines([400]));
    await rig.pass(290_000);
    await rig.hear(lines([400]));
    expect(last(rig)).toMatchObject({ pulses: 800, held: 0 });
  });

  test('cures the problem at a reload', async () => {
    const rig = await hearing(KWH, times(4, [3, 2, 3, 4]));
    await rig.reload(configOf(PER_LINE));
    await rig.hear(lines([3, 2]));
    expect([last(rig).pulses, rig.problems]).toEqual([5, []]);
  });

  test.for([
    [60_000, []],
    [3_600_000, ['today', 'this_month', 'this_year']],
  ])('goes on after a gap of %i ms, with the estimates %j', async ([ms, estimated]) => {
    const rig = await Rig.hearing(configOf(PER_LINE), lines([3, 3]));
    await rig.restartGateway(() => rig.pass(ms), { hearing: lines([3, 2]) });
    expect([last(rig), events(rig), rig.problems]).toMatchObject([{ pulses: 11, estimated }, [], []]);
  });

  test.for([
    [[3, 900, 2], 900],
    [[50_000, 3, 2], 50_000],
  ])('holds what the meter cannot have made in %j', async ([counts, held]) => {
    const rig = await Rig.hearing(configOf(PER_LINE), lines(counts));
    expect(last(rig)).toMatchObject({ pulses: 5, held });
  });

  test.for([
    ['keeps rising', Array.from({ length: 21 }, (_, index) => index)],
    ['repeats a large number', Array(60).fill(120)],
  ])('that %s is named', async ([, counts]) => {
    const rig = await hearing(PER_LINE, counts);
    expect(rig.problems).toEqual([expect.stringMatching(/^not_a_count: The field n never falls/)]);
  });
});
