import { describe, expect, test, vi } from 'vitest';
import { readState } from '../../src/storage/index.ts';
import { KWH, Meter, NEW_CARD } from '../support/meter.js';
import { ROOT } from '../support/processes.js';
import { pass, pluggedBoard, Run } from '../support/site.js';
import { rowsIn } from '../support/use.js';

const HOUR_MS = 3_600_000;

describe('a counter that is left out of the config', () => {
  test('shows plain pulses, and then has its total and its dial again, with those pulses', async () => {
    const meter = await Meter.at(50_000, { unit: 'kWh', pulses_per_unit: 500 });
    await meter.startWith(KWH);
    await meter.count(1);
    await meter.run.command('counter/1/set', '7000');
    await meter.startWith(undefined);
    await meter.count(1);
    expect(meter.values).toMatchObject({
      total: 50_002,
      reading: 50_002,
      unit: 'pulses',
      rate_unit: 'Hz',
      today: null,
    });
    await meter.run.command('counter/1/set', '5');
    await meter.startWith(KWH);
    expect(meter.values).toMatchObject({ total: 100.002, reading: 7000.001, unit: 'kWh', today: 0.002 });
  });
});

describe('a new unit', () => {
  test('that is the first applies to all pulses so far', async () => {
    const meter = await Meter.at(1500, undefined);
    await meter.startWith(KWH);
    expect(meter.values).toMatchObject({ total: 1.5, reading: 1.5 });
  });

  test.each([
    [KWH, { unit: 'MWh', pulses_per_unit: 1e6 }, { total: 0.002002, reading: 0.100001, today: 0.000002 }],
    [KWH, { unit: 'Wh', pulses_per_unit: 0.5 }, { total: 2003, reading: 100_002, today: 3 }],
    [
      { unit: 'L', pulses_per_unit: 1 },
      { unit: 'm³', kind: 'water', pulses_per_unit: 1000 },
      { total: 2.002, reading: 0.101 },
    ],
    [{ unit: 'gal', pulses_per_unit: 2001 }, { unit: 'L', pulses_per_unit: 1 }, { total: 4.785411784 }],
  ])('that converts is converted, with the dial and the periods: %j to %j', async (from, to, expected) => {
    const meter = await Meter.at(2000, from);
    await meter.count(1);
    await meter.run.command('counter/1/set', '100');
    await meter.startWith(to);
    await meter.count(1);
    expect(meter.values).toMatchObject(expected);
  });

  test('that does not convert has its own total, and each is there again with its unit', async () => {
    const litres = { unit: 'L', pulses_per_unit: 1 };
    const meter = await Meter.at(2000, KWH);
    await meter.run.command('counter/1/set', '100');
    for (const [counter, expected] of [
      [litres, { pulses: 2003, total: 3, reading: 3 }],
      [
        { unit: 'Wh', pulses_per_unit: 1 },
        { pulses: 2006, total: 2003, reading: 100_003 },
      ],
      [litres, { pulses: 2009, total: 6 }],
    ]) {
      await meter.startWith(counter);
      await meter.count(3);
      expect(meter.values).toMatchObject(expected);
    }
    await meter.startWith({ unit: 'L', pulses_per_unit: 2 });
    await meter.run.command('counter/1/recompute', 'cellar');
    expect(meter.values.total).toBe(3);
  });
});

test('held pulses are booked at the scale of their time', async () => {
  const meter = await Meter.at(1000, KWH);
  await meter.startWith(KWH, () => meter.add(20_000));
  await meter.startWith({ unit: 'Wh', pulses_per_unit: 0.1 });
  await meter.count(1);
  await meter.run.command('counter/1/held', 'book');
  expect(meter.values).toMatchObject({ total: 21_010, today: 20_010, held: 0 });
});

describe('recompute', () => {
  test("needs the device's key, and mends the total, the periods, and the dial from where it was set", async () => {
    const meter = await Meter.at(1000, { unit: 'kWh', pulses_per_unit: 100 });
    await meter.run.command('counter/1/set', '500');
    await meter.count(10);
    await meter.startWith(KWH);
    expect(await meter.run.command('counter/1/recompute', 'yes')).toMatchObject({
      error: expect.stringMatching(/key, cellar/),
    });
    expect(meter.values).toMatchObject({ total: 10.1, reading: 500.1 });
    await meter.run.command('counter/1/recompute', 'cellar');
    await meter.startWith(KWH);
    expect(meter.values).toMatchObject({ pulses: 1010, total: 1.01, reading: 500.01, today: 0.01 });
  });

  test('is refused for plain pulses', async () => {
    const { run } = await Meter.at(5, undefined);
    expect(await run.command('counter/1/recompute', 'cellar')).toMatchObject({
      error: expect.stringMatching(/no total in a unit/),
    });
  });
});

describe('a new type', () => {
  test.each([
    ['the same card', undefined],
    ['a new card', NEW_CARD],
  ])('is a new board under the same totals, on %s', async (_, disk) => {
    const meter = await Meter.at(40_000, KWH, 'andino-x1');
    await meter.run.command('counter/1/set', '1000');
    await meter.startWith(KWH, () => meter.plug('andino-x2', 3).then(() => ({ disk })));
    expect([meter.values, meter.run.problems]).toMatchObject([{ pulses: 40_003, reading: 1000.003 }, []]);
  });

  test('finds the total again that release 0.2 had left under the old type', async () => {
    const { state } = readState(`${ROOT}test/fixtures/state-format-2`);
    const devices = { 'cellar/s0': state.devices['cellar/s0'], 'cellar/andino-x2': state.devices['cabinet/andino-x2'] };
    const meter = await Meter.at(3, KWH, 'andino-x2');
    meter.broker.setUp(false);
    await meter.startWith(KWH, () => ({ disk: JSON.stringify({ ...state, devices }) }));
    await meter.startWith(KWH, async () => {
      await meter.plug('s0', 5_000_000);
      meter.port.board.channels[0].count = 31;
    });
    expect([meter.run.counters[0].pulses, meter.values.pulses]).toEqual([1265, 80]);
  });

  test('leaves the old board its counts, so that they are not added again when it comes back', async () => {
    const meter = await Meter.at(4000, KWH, 'andino-x1');
    const old = meter.port;
    await meter.startWith(KWH, () => meter.plug('andino-x2', 3));
    await meter.startWith(KWH, () => void Object.assign(meter, { port: old }));
    await meter.count(2);
    expect(meter.values).toMatchObject({ pulses: 4005, held: 0 });
  });
});

describe('formerly, added after the new key has run', () => {
  test.each([
    ['the same card', undefined],
    ['a new card', NEW_CARD],
  ])('brings the old total back on %s, with all that was counted since', async (_, disk) => {
    const meter = await Meter.at(40_000, KWH);
    meter.port.board.restart();
    await meter.count(40);
    await meter.startWith(KWH, () => Object.assign(meter, { name: 'basement' }) && { disk });
    await meter.count(5);
    meter.port.board.restart();
    await meter.count(2);
    expect(meter.values.pulses).toBe(47);
    await meter.startWith(KWH, () => ({ formerly: 'cellar' }));
    expect([meter.values.pulses, meter.run.problems, meter.stored.identity]).toEqual([40_047, [], 'cellar']);
    expect(meter.stored.kept.map(({ counters }) => counters[1].pulses)).toEqual([40_040, 47]);
  });

  test("does not date the old key's total as use, if a wrong clock has held the last gap", async () => {
    const meter = await Meter.at(4000, KWH);
    meter.port.board.restart();
    await meter.count(3);
    await meter.startWith(KWH, () => {
      meter.machine.boot();
      vi.setSystemTime(Date.now() - 1e12);
      meter.name = 'basement';
      return { disk: NEW_CARD };
    });
    await meter.startWith(KWH, () => {
      meter.add(12_000);
      meter.machine.boot();
      vi.setSystemTime(Date.now() + 1e12);
      return { formerly: 'cellar' };
    });
    expect(meter.values).toMatchObject({ pulses: 12_003, held: 4000 });
    await meter.run.command('counter/1/held', 'book');
    await meter.count(1);
    const used = rowsIn(meter.run.store, 'basement/s0', '1', 'year').reduce((sum, row) => sum + row.used, 0);
    expect([meter.values.total, used]).toEqual([16.004, expect.closeTo(12.004)]);
  });

  test('takes the copy after a backup from before that is restored, and asks nothing', async () => {
    const meter = await Meter.at(500, KWH);
    await meter.count(20);
    await meter.startWith(KWH, () => void Object.assign(meter, { name: 'basement' }));
    const disk = await meter.startWith(KWH, () => ({ formerly: 'cellar' }));
    await meter.count(30);
    meter.port.board.restart();
    await meter.count(7);
    await meter.startWith(KWH, () => ({ disk, formerly: 'cellar' }));
    expect([meter.values.pulses, meter.run.problems]).toEqual([557, []]);
    expect(meter.published).toEqual(meter.published.toSorted((a, b) => a - b));
  });

  test('keeps the total of the new key where that is the larger', async () => {
    const meter = await Meter.at(10, KWH);
    await meter.startWith(KWH, async () => {
      meter.name = 'basement';
      await meter.plug('s0', 90_000);
    });
    await meter.startWith(KWH, () => ({ formerly: 'cellar' }));
    expect([meter.values, meter.stored.kept[0].counters[1].pulses]).toMatchObject([{ pulses: 90_000, held: 0 }, 10]);
  });
});

test("a renamed device asks about another gateway's copy under its former key", async () => {
  const meter = await Meter.at(600, KWH);
  await meter.startWith(KWH, () => Object.assign(meter, { name: 'barn' }) && { formerly: 'cellar' });
  await meter.run.stop();
  const house = new Run({ ...meter, name: 'cellar', port: await pluggedBoard('s0'), config: {} });
  await pass(5000);
  await house.stop();
  await meter.startWith(KWH, () => ({ formerly: 'cellar' }));
  expect([meter.values.pulses, meter.run.problems]).toEqual([600, ['other_totals']]);
});

test('an old backup that the copy is about to replace raises no problem on the way', async () => {
  const meter = await Meter.at(0, KWH);
  const disk = meter.run.store.disk;
  for (const _ of [1, 2]) await meter.startWith(KWH, () => meter.add(200));
  await meter.startWith(KWH, () => ({ disk }));
  expect([meter.values, meter.run.log.lines.filter((line) => /held/.test(line))]).toMatchObject([
    { pulses: 400, held: 0 },
    [],
  ]);
});

describe('max_rate', () => {
  const afterAnHour = (meter, counter, pulses) =>
    meter.startWith(counter, () => {
      meter.add(pulses);
      meter.machine.boot();
      vi.setSystemTime(Date.now() + HOUR_MS);
    });

  test.each([
    [KWH, 45_000],
    [{ ...KWH, max_rate: 3000 }, 3000],
    [{ ...KWH, max_rate: 100_000 }, 100_000],
    [{ unit: 'm³', kind: 'gas', pulses_per_unit: 100 }, 1600],
    [{ unit: 'L', pulses_per_unit: 1, max_rate: 10 }, 600],
    [{ unit: 'cups', pulses_per_unit: 1 }, 3600_000 / 21],
  ])('of %j books %i pulses in an hour, and holds a tenth more', async (counter, most) => {
    const meter = await Meter.at(0, counter);
    const [within, beyond] = [Math.floor(most), Math.ceil(most * 1.1)];
    await afterAnHour(meter, counter, within);
    await afterAnHour(meter, counter, beyond);
    expect(meter.values).toMatchObject({ pulses: within, held: beyond });
  });

  test('is by default the highest rate seen, if that is more', async () => {
    const meter = await Meter.at(0, KWH);
    await meter.count(100, 40);
    await afterAnHour(meter, KWH, 89_000);
    expect(meter.values).toMatchObject({ pulses: 89_100, held: 0 });
  });
});

describe('pulses that a hint would add', () => {
  async function afterPowerCut() {
    const meter = await Meter.at(20, KWH, 'andino-x2');
    meter.machine.synced = true;
    await pass(120_000);
    await meter.startWith(KWH, () => {
      meter.port.board.restart(false);
      meter.add(30);
      meter.machine.boot();
    });
    expect([meter.values, meter.run.problems]).toMatchObject([{ pulses: 30, held: 20 }, []]);
    return meter;
  }

  test('are booked when the clock is synchronised, even by a later run', async () => {
    const meter = await afterPowerCut();
    await meter.startWith(KWH);
    vi.setSystemTime(Date.now() + HOUR_MS);
    await pass(5000);
    expect(meter.values).toMatchObject({ pulses: 30, held: 20 });
    meter.machine.synced = true;
    await pass(10_000);
    expect([meter.values, meter.stored.openGaps]).toMatchObject([{ pulses: 50, held: 0 }, []]);
  });

  test('are a problem after ten minutes, and are not booked twice', async () => {
    const meter = await afterPowerCut();
    await pass(570_000);
    expect(meter.run.problems).toEqual([]);
    await pass(30_000);
    expect(meter.run.problems).toEqual(['pulses_held']);
    await meter.run.command('counter/1/held', 'book');
    meter.machine.synced = true;
    vi.setSystemTime(Date.now() + HOUR_MS);
    await pass(10_000);
    expect([meter.values, meter.run.problems]).toMatchObject([{ pulses: 50, held: 0 }, []]);
  });
});
