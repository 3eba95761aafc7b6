import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { useTimeZone } from '../../src/common/index.ts';
import { Rig } from '../support/rig.js';
import { rowsIn } from '../support/use.js';

const HOUR_MS = 3600_000;
const LITRES = { pulses_per_unit: 1, unit: 'L' };
const payload = (rig) => rig.out.last('counter/0');
const periods = (rig) => ['today', 'yesterday', 'this_month', 'last_month'].map((key) => payload(rig)[key]);
const usedBy = (rig, kind) =>
  rowsIn(rig.store, 'dev/s0', '0', kind).map(({ used, estimated }) => (estimated ? `~${used}` : used));

/** A meter in Berlin, whose board has counted 500 before. */
async function meterAt(localTime, { counter, synced = false } = {}) {
  const zone = process.env.TZ;
  useTimeZone('Europe/Berlin');
  onTestFinished(() => useTimeZone(zone));
  const rig = await Rig.plugged({ type: 's0', counters: { 0: { ...LITRES, ...counter } } });
  rig.board.channels[0].count = 500;
  rig.use = async (litres) => {
    for (let litre = 0; litre < litres; litre++) await rig.pass(rig.board.pulse(0) && 1000);
  };
  /** The machine is off while the board counts `litres`, and then boots with its clock at `time`. */
  rig.boot = async (time, { litres = 0, synced = false, killed = false } = {}) => {
    const whileOff = () => {
      rig.board.channels[0].count += litres;
      vi.setSystemTime(new Date(time));
      rig.machine.boot({ synced });
    };
    await rig.restartGateway(whileOff, { killed });
    await rig.gateway.start();
    await rig.pass(100);
  };
  rig.setClock = async (time) => {
    vi.setSystemTime(new Date(time));
    await rig.pass(1100);
  };
  rig.machine.boot({ synced });
  vi.setSystemTime(new Date(localTime));
  await rig.connect();
  await rig.gateway.start();
  // The gateway has seen the clock jump, and asks again whether it is synchronised.
  await rig.pass(1100);
  return rig;
}

test('the count that a board brings belongs to no period, and those that ended before are unknown', async () => {
  const rig = await meterAt('2026-06-10T12:00');
  await rig.use(3);
  expect(periods(rig)).toEqual([3, null, 3, null]);
  expect(payload(rig)).toMatchObject({ total: 503, this_year: 3, last_year: null, estimated: [], leak: false });
});

test('they roll over at local midnight without a pulse, and hold through a restart', async () => {
  const rig = await meterAt('2026-12-31T23:58');
  await rig.use(3);
  await rig.pass(115_000);
  expect(periods(rig)).toEqual([3, null, 3, null]);
  await rig.pass(5000);
  expect(periods(rig)).toEqual([0, 3, 0, 3]);
  await rig.restartGateway(() => rig.use(2));
  await rig.pass(100);
  expect(periods(rig)).toEqual([2, 3, 2, 3]);
  expect(payload(rig)).toMatchObject({ this_year: 2, last_year: 3, estimated: [] });
  expect(rig.out.all('counter/0').map(({ today }) => today)).not.toContain(null);
});

test('the day on which the clocks go back has 25 hours', async () => {
  const rig = await meterAt('2026-10-25T00:10');
  await rig.use(1);
  await rig.pass(24.5 * HOUR_MS);
  await rig.use(1);
  expect(periods(rig)).toEqual([2, null, 2, null]);
  expect(usedBy(rig, 'hour')).toEqual([1, ...Array(23).fill(0), 1]);
  await rig.pass(HOUR_MS / 2);
  expect(periods(rig)).toEqual([0, 2, 2, null]);
});

test('what a counter that is offline may have missed is unknown, until it is back', async () => {
  const rig = await meterAt('2026-06-10T23:50');
  await rig.use(3);
  rig.disconnect();
  await rig.pass(HOUR_MS);
  expect(periods(rig)).toEqual([null, null, 3, null]);
  await rig.connect();
  await rig.pass(100);
  expect(periods(rig)).toEqual([0, 3, 3, null]);
});

test('a new zone and new billing days apply backwards', async () => {
  const rig = await meterAt('2026-06-14T23:50');
  await rig.use(3);
  await rig.pass(HOUR_MS / 2);
  await rig.use(2);
  await rig.pass(3 * HOUR_MS);
  expect(periods(rig)).toEqual([2, 3, 5, null]);
  const counters = { 0: { ...LITRES, month_starts_on: 15, year_starts_on: '06-15' } };
  await rig.restartGateway(undefined, { config: { type: 's0', counters } });
  await rig.pass(100);
  expect(payload(rig)).toMatchObject({ this_month: 2, last_month: 3, this_year: 2, last_year: 3, estimated: [] });
  rig.gateway.setTimeZone('Europe/London');
  await rig.pass(100);
  expect(periods(rig)).toEqual([0, 5, 0, 5]);
});

test('a past reading goes by the dial and the scale of its time', async () => {
  const rig = await meterAt('2026-06-10T12:05');
  const hour = async (litres, ...dials) => {
    await rig.use(litres);
    for (const dial of dials) await rig.command('counter/0/set', dial);
    await rig.pass(HOUR_MS);
  };
  await hour(3);
  await hour(2, '9000', '1000');
  await hour(1);
  await hour(0);
  await hour(0, '0');
  await rig.restartGateway(undefined, { config: { type: 's0', counters: { 0: { ...LITRES, pulses_per_unit: 2 } } } });
  await hour(4);
  const rows = () => rowsIn(rig.store, 'dev/s0', '0', 'hour').map(({ used, reading }) => `${used} ${reading}`);
  expect(rows()).toEqual(['3 998', '2 1000', '1 1001', '0 1001', '0 0', '2 2', '0 2']);
  await rig.command('counter/0/recompute', 'dev');
  expect(rows()).toEqual(['1.5 999', '1 1000', '0.5 1000.5', '0 1000.5', '0 0', '2 2', '0 2']);
});

describe('a gap', () => {
  test.each([false, true])(
    'is shared out by time, and a period that holds it all is exact (cut: %s)',
    async (killed) => {
      const rig = await meterAt('2026-03-31T20:00');
      await rig.use(50);
      await rig.pass(3 * HOUR_MS - 10_000);
      await rig.boot('2026-04-01T01:00', { litres: 8, killed });
      expect(periods(rig)).toEqual([4, 54, 4, 54]);
      const estimated = ['today', 'yesterday', 'this_month', 'last_month'];
      expect(payload(rig)).toMatchObject({ this_year: 58, estimated });
      expect(usedBy(rig, 'hour').slice(0, 5)).toEqual([50, 0, 0, '~4', '~4']);
    },
  );

  test('begins when the machine falls asleep, not when it notices the lost port', async () => {
    const rig = await meterAt('2026-06-10T21:00', { synced: true });
    await rig.use(3);
    vi.setSystemTime(Date.now() + 4 * HOUR_MS);
    rig.machine.bootedAtMs -= 4 * HOUR_MS;
    await rig.restartGateway(() => {
      rig.board.channels[0].count += 40;
    });
    await rig.pass(100);
    expect(usedBy(rig, 'day')).toEqual(['~33', '~10']);
  });

  test('with no pulses leaves all exact', async () => {
    const rig = await meterAt('2026-06-10T23:00');
    await rig.use(3);
    await rig.boot('2026-06-11T01:00');
    expect([periods(rig), payload(rig).estimated]).toEqual([[0, 3, 3, null], []]);
  });

  test('gets its held pulses, also when they are booked days later', async () => {
    const rig = await meterAt('2026-06-10T22:00', { counter: { max_rate: 1 }, synced: true });
    await rig.boot('2026-06-11T01:00', { litres: 3000, synced: true });
    for (let hour = 0; hour < 12; hour++) await rig.use(1).then(() => rig.pass(HOUR_MS));
    await rig.boot('2026-06-13T12:00', { synced: true });
    await rig.command('counter/0/held', 'book');
    expect(usedBy(rig, 'day')).toEqual(['~2000', '~1012', 0, 0]);
    expect(payload(rig)).toMatchObject({ today: 0, this_month: 3012, estimated: [] });
  });
});

describe('a wrong clock', () => {
  const WRONG_TIMES = ['1970-01-01T01:00', '2026-06-09T22:00', '2026-06-10T11:20', '2036-01-01T00:00'];

  test.each(WRONG_TIMES)('that says %s until it is set spoils nothing', async (wrongTime) => {
    const rig = await meterAt('2026-06-10T12:00');
    await rig.use(3);
    await rig.boot(wrongTime);
    await rig.use(2);
    await rig.setClock('2026-06-10T12:10');
    await rig.use(2);
    expect([periods(rig), payload(rig).estimated]).toEqual([[7, null, 7, null], []]);
    expect(usedBy(rig, 'quarter-hour')).toEqual([7]);
  });

  test.each(WRONG_TIMES.flatMap((time) => [false, true].map((synced) => [time, synced])))(
    'that says %s for a whole boot loses nothing (the others are synchronised: %s)',
    async (wrongTime, synced) => {
      const rig = await meterAt('2026-06-10T12:00', { synced });
      await rig.use(50);
      await rig.boot(wrongTime);
      await rig.use(3);
      await rig.boot('2026-06-10T14:00', { synced });
      await rig.use(2);
      expect([periods(rig), usedBy(rig, 'month')]).toEqual([[55, null, 55, null], [55]]);
      await rig.pass(2 * HOUR_MS);
      await rig.use(1);
      expect([periods(rig), usedBy(rig, 'hour').at(-1), rig.problems]).toEqual([[56, null, 56, null], 1, []]);
    },
  );

  test('that is set after hours has its use moved, also that which is filed', async () => {
    const rig = await meterAt('2026-06-10T12:00');
    await rig.boot('2026-06-10T12:05', { litres: 7 });
    for (let hour = 1; hour <= 5; hour++) await rig.use(hour).then(() => rig.pass(HOUR_MS - hour * 1000));
    await rig.setClock(Date.now() + 48 * HOUR_MS);
    await rig.use(1);
    expect(usedBy(rig, 'hour').slice(-6)).toEqual(['~1', 2, 3, 4, 5, 1]);
    expect(payload(rig).this_month).toBe(23);
  });

  test('that is behind gives no periods of an earlier day, and a long record outlasts it', async () => {
    const rig = await meterAt('2026-06-09T21:00');
    for (let hour = 0; hour < 6; hour++) await rig.use(1).then(() => rig.pass(HOUR_MS));
    const before = usedBy(rig, 'hour');
    await rig.boot('2026-06-09T21:10');
    await rig.use(2);
    await rig.pass(1.5 * HOUR_MS);
    expect(periods(rig)).toEqual([null, null, null, null]);
    expect(rig.problems).toEqual([expect.stringMatching(/^clock_behind.*2026-06-10T01:00.*timedatectl/)]);
    await rig.setClock('2026-06-10T05:00');
    await rig.use(1);
    expect([periods(rig), rig.problems]).toEqual([[6, 3, 9, null], []]);
    expect(usedBy(rig, 'hour').slice(0, 6)).toEqual(before.slice(0, 6));
  });

  test('that is days behind does not pass those days off as today', async () => {
    const rig = await meterAt('2026-06-06T12:00');
    for (let half = 1; half <= 8; half++) await rig.boot(Date.now() + 12 * HOUR_MS, { litres: 10 });
    await rig.boot('2026-06-07T12:00');
    expect(periods(rig)).toEqual([null, null, null, null]);
  });

  test.each([
    ['1970-01-01T01:00', 'began the record'],
    ['2026-06-06T12:00', 'began the record'],
    ['1970-01-01T01:00', 'came later'],
    ['2036-01-01T00:00', 'came later'],
  ])('that says %s and %s leaves no wrong date on held pulses', async (wrongTime, when) => {
    const rig = await meterAt(when === 'came later' ? '2026-06-10T09:00' : wrongTime, { counter: { max_rate: 1 } });
    if (when === 'came later') await rig.boot(wrongTime);
    await rig.restartGateway(() => {
      rig.board.channels[0].count += 3000;
    });
    await rig.gateway.start();
    await rig.setClock('2026-06-10T12:10');
    await rig.use(3);
    await rig.command('counter/0/held', 'book');
    expect([periods(rig), usedBy(rig, 'day')]).toEqual([[3003, null, 3003, null], [3003]]);
  });

  test('that has overruled a young record takes all of it along when it is set', async () => {
    const rig = await meterAt('2026-06-10T08:00');
    await rig.use(3);
    await rig.boot('1970-01-02T01:00');
    await rig.pass(1.5 * HOUR_MS);
    await rig.setClock('2026-06-10T12:00');
    await rig.use(2);
    expect(usedBy(rig, 'year')).toEqual([5]);
  });

  test.each([false, true])(
    'of a short boot does not hide the gap (the next is synchronised at once: %s)',
    async (synced) => {
      const rig = await meterAt('2026-03-10T12:00', { synced: true });
      await rig.boot('2026-03-10T12:00:20', { litres: 715 });
      await rig.use(5);
      await rig.boot(synced ? '2026-03-13T12:00' : '2026-03-10T12:01', { synced });
      if (!synced) await rig.setClock('2026-03-13T12:00');
      rig.machine.synced = true;
      await rig.pass(10_000);
      await rig.use(1);
      expect(usedBy(rig, 'day')).toEqual(['~120', '~240', '~240', '~121']);
    },
  );

  test('that began the record in 1970 leaves no years behind', async () => {
    const rig = await meterAt('1970-01-01T02:00');
    await rig.use(10);
    await rig.boot('2026-06-10T12:00', { litres: 100 });
    expect([periods(rig), usedBy(rig, 'year')]).toEqual([[110, null, 110, null], [110]]);
  });

  test('that is not synchronised never overrules one that was', async () => {
    const rig = await meterAt('2026-06-10T12:00', { synced: true });
    await rig.use(3);
    await rig.boot('2020-01-01T00:00');
    await rig.use(2);
    await rig.pass(5 * HOUR_MS);
    expect(usedBy(rig, 'year')).toEqual(['~5']);
  });

  test('that began the record gives way after an hour', async () => {
    const rig = await meterAt('2036-01-01T12:00');
    await rig.use(3);
    await rig.boot('2026-06-10T12:00');
    await rig.use(2);
    await rig.pass(1.5 * HOUR_MS);
    expect([periods(rig), usedBy(rig, 'year'), rig.problems]).toEqual([[5, null, 5, null], [5], []]);
  });
});

describe('a leak', () => {
  const WATCHED = { counter: { leak_after_h: 1, leak_pause_min: 10 }, synced: true };
  const state = (rig) => [payload(rig).leak, rig.problems.length];
  const drip = async (rig, minutes, everyMin = 5) => {
    for (let minute = 0; minute < minutes; minute += everyMin) {
      await rig.pass(everyMin * 60_000);
      await rig.use(1);
    }
  };

  test('stands from leak_after_h until the pause, whatever publish_interval_s', async () => {
    const rig = await meterAt('2026-06-10T12:00', { counter: { ...WATCHED.counter, publish_interval_s: 86_400 } });
    await drip(rig, 60);
    expect(state(rig)).toEqual([false, 0]);
    await drip(rig, 5);
    expect(payload(rig).leak).toBe(true);
    expect(rig.problems).toEqual([expect.stringMatching(/^continuous_flow: .* for 1 h with no pause of 10 min/)]);
    expect(rig.out.last('calm/counter_0_L').leak).toBe(true);
    await rig.pass(598_000);
    expect(state(rig)).toEqual([true, 1]);
    await rig.pass(2000);
    expect(state(rig)).toEqual([false, 0]);
  });

  test('is not seen in use with pauses, nor in one pulse and a long wait', async () => {
    const rig = await meterAt('2026-06-10T12:00', WATCHED);
    await drip(rig, 110, 11);
    expect(rig.out.all('counter/0').map(({ leak }) => leak)).not.toContain(true);
  });

  test('goes on through a restart, before the alarm and after it', async () => {
    const rig = await meterAt('2026-06-10T12:00', WATCHED);
    await drip(rig, 35);
    await rig.restartGateway(undefined, { killed: true });
    await drip(rig, 30);
    expect(state(rig)).toEqual([true, 1]);
    await rig.boot(Date.now() + 2 * HOUR_MS, { litres: 24 });
    expect(state(rig)).toEqual([true, 1]);
    await rig.boot(Date.now() + 2 * HOUR_MS, { litres: 3 });
    expect(state(rig)).toEqual([false, 0]);
  });

  test.each([
    ['is longer than a pause', 3 * HOUR_MS, true],
    ['only seems short, by a clock that is not synchronised', 30_000, false],
  ])('is not raised by a gap that %s', async (_, awayMs, synced) => {
    const rig = await meterAt('2026-06-10T12:00', WATCHED);
    await drip(rig, 50);
    await rig.boot(Date.now() + awayMs, { litres: 100, synced });
    await drip(rig, 50);
    expect(rig.out.all('counter/0').map(({ leak }) => leak)).not.toContain(true);
  });
});
