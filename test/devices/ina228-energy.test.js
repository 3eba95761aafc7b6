import { describe, expect, test, vi } from 'vitest';
import { Rig } from '../support/rig.js';

const HOUR_MS = 3_600_000;
/** One sample for each conversion of 50 ms, so that the samples show all that the chip has seen. */
const CALM = { register_access: 'reg_write', settings: { averaging: 16 } };
const at = (amperes, volts = 12) => ({ volts, amperes });
const last = (rig) => rig.out.last('measurement');
const near = (value, share = 0.005) =>
  expect.toSatisfy((actual) => actual !== null && Math.abs(actual - value) <= Math.abs(value) * share, `near ${value}`);

async function monitor(load, { chip, firmware = 'july', ...config } = CALM) {
  const rig = await Rig.plugged({ type: 'ina228', ...config }, { firmware });
  Object.assign(rig.board.chip, chip);
  rig.board.load = () => load;
  await rig.connect();
  await rig.pass(3000);
  return rig;
}

/** What the totals gain meanwhile, in Wh and Ah. */
async function gained(rig, meanwhile) {
  const totals = () => rig.gateway.snapshot().devices[0].values.energy;
  const before = totals();
  await meanwhile();
  return ['energy', 'energy_reverse', 'charge'].map((key) => totals()[key] - before[key]);
}

/** Whether the whole record of each direction is an estimate, as the export and the page get it. */
const estimated = (rig) =>
  rig.gateway
    .recordedTotals()
    .map(({ usesBy }) => [...usesBy('year', { fromMs: -Infinity, toMs: Infinity })][0].estimated);

/** The gateway is stopped, while each load flows for its hours. */
const away = (rig, loads, whileAway = () => {}) =>
  gained(rig, async () => {
    await rig.restartGateway(() => {
      for (const [load, hours] of loads) {
        rig.board.chip.accumulate(load, hours * 3600);
        rig.machine.bootedAtMs -= hours * HOUR_MS;
        vi.setSystemTime(Date.now() + hours * HOUR_MS);
      }
      whileAway();
    });
    await rig.pass(2000);
  });

describe.each(['saturates', 'wraps'])('with a chip that %s in an overflow', (onOverflow) => {
  test.each([
    ['5 A on the July firmware', 5, {}],
    ['-5 A on the May firmware', -5, { firmware: 'may' }],
    ['7 A, which is one whole wrap', 7.003, CALM],
    ['10.9 A', 10.9, CALM],
    ['1.5 A through 0.1 Ω', 1.5, { shunt_ohms: 0.1, chip: { shuntOhms: 0.1 } }],
    ['-2.5 A in the narrow range', -2.5, { ...CALM, settings: { shunt_range_mv: 40.96, max_current_a: 1 } }],
    ['8 A with max_current_a at 6', 8, { ...CALM, settings: { max_current_a: 6 } }],
    [
      '5 A through a shunt that is 20 % larger at 75 °C',
      5,
      { ...CALM, settings: { shunt_tempco_ppm: 4000 }, chip: { shuntOhms: 0.018, celsius: 75 } },
    ],
  ])('%s gives exact figures and totals, and the problem', async (_, amperes, config) => {
    const rig = await monitor(at(0), { ...config, chip: { ...config.chip, onOverflow } });
    const totals = await gained(rig, async () => {
      rig.board.load = () => at(amperes);
      await rig.pass(10_000);
      const figures = { voltage: 12, current: near(amperes, 1e-4), power: near(12 * amperes, 1e-4) };
      expect(last(rig)).toMatchObject({ ...figures, min: figures, max: figures, over_range: 0, lost: 0 });
      expect(rig.problems).toEqual([expect.stringMatching(/^over_range: .*max_current_a/)]);
      rig.board.load = () => at(0);
      await rig.pass(2000);
    });
    const wh = near((12 * Math.abs(amperes)) / 360, 0.01);
    expect(totals).toEqual([...(amperes > 0 ? [wh, 0] : [0, wh]), near(amperes / 360, 0.01)]);
    expect([estimated(rig), rig.device.health.bad_samples]).toEqual([[false, false], 0]);
  });

  test('a load that swings between 1 A and -6 A is booked in both directions', async () => {
    const rig = await monitor(at(0), { chip: { onOverflow } });
    const totals = await gained(rig, async () => {
      rig.board.load = (seconds) => at(seconds % 1 < 0.5 ? 1 : -6);
      await rig.pass(10_000);
      rig.board.load = () => at(0);
      await rig.pass(2000);
    });
    expect(totals).toEqual([near(60 / 3600, 0.02), near(360 / 3600, 0.02), near(-25 / 3600, 0.02)]);
  });

  test.each([5, -5])('a gap at %i A is an estimate, in the true direction', async (amperes) => {
    const rig = await monitor(at(amperes), { ...CALM, chip: { onOverflow } });
    const [forward, reverse, charge] = await away(rig, [[at(amperes), 1]]);
    const [along, against] = amperes > 0 ? [forward, reverse] : [reverse, forward];
    expect([along > 20 && along < 60, against, Math.sign(charge)]).toEqual([true, 0, Math.sign(amperes)]);
    expect([last(rig)[amperes > 0 ? 'energy_reverse' : 'energy'], estimated(rig)]).toEqual([0, [true, true]]);
  });
});

describe('an overload', () => {
  test('of 30 ms shows its peak, and loses no sample', async () => {
    const rig = await monitor(at(0.5), { firmware: 'documented', settings: { raw_samples: true } });
    rig.board.load = (seconds) => at(seconds % 1 < 0.03 ? 5 : 0.5);
    await rig.pass(2000);
    expect(last(rig)).toMatchObject({ max: { current: near(5) }, current: near(0.635), samples: 1000, over_range: 0 });
    const batches = rig.out.all('samples');
    expect(Math.max(...batches.flatMap(({ power }) => power))).toEqual(near(60));
    expect(batches.filter(({ lost, over_range: overRange }) => lost || overRange)).toEqual([]);
  });

  test("beyond the shunt's range is counted, and marked in the samples and in the record", async () => {
    const rig = await monitor(at(0.5), { firmware: 'documented', settings: { raw_samples: true } });
    rig.board.load = (seconds) => at(seconds % 1 < 0.03 ? -15 : 0.5);
    await rig.pass(2000);
    expect(last(rig)).toMatchObject({ min: { current: near(-10.92) }, samples: 1000, over_range: 30, lost: 0 });
    const marked = rig.out
      .all('samples')
      .flatMap(({ current, over_range: at = [] }) => at.map((each) => current[each]));
    expect([marked, estimated(rig)]).toEqual([Array(60).fill(near(-10.92)), [true, true]]);
    expect(rig.problems).toEqual([expect.stringMatching(/±10.9 A.*too low.*smaller shunt/)]);
  });

  test.each([
    [15, {}, 10.92],
    [15, { max_current_a: 20 }, 10.92],
    [3, { shunt_range_mv: 40.96 }, 2.73],
  ])('of a steady %i A with %j gives the voltage, no mean current, and one mark', async (amperes, settings, limit) => {
    const rig = await monitor(at(amperes), { ...CALM, settings: { ...CALM.settings, ...settings } });
    await rig.pass(60_000);
    const unknown = { voltage: 12, current: null, power: null, current_rms: null, shunt_voltage: null };
    expect(last(rig)).toMatchObject({ ...unknown, max: { current: near(limit) }, over_range: last(rig).samples });
    expect(rig.out.last('calm/measurement')).toMatchObject(unknown);
    const [fromMs, toMs] = ['12:00', '12:15'].map((time) => Date.parse(`2026-06-01T${time}Z`));
    expect(rig.device.context.stored.energy.use.energy.marks).toEqual([{ fromMs: expect.closeTo(fromMs, -3), toMs }]);
  });

  test("leaves the raw samples' energy and charge true", async () => {
    const rig = await monitor(at(8), { ...CALM, settings: { ...CALM.settings, raw_samples: true } });
    const { offset_us: offsets, chip_energy_j: joules, chip_charge_c: coulombs } = rig.out.last('samples');
    const perSecond = (sums) => ((sums.at(-1) - sums[0]) * 1e6) / offsets.at(-1);
    expect([perSecond(joules), perSecond(coulombs)]).toEqual([near(96), near(8)]);
  });

  test('is an estimate if the samples skip conversions', async () => {
    const rig = await monitor(at(5), { settings: { sample_period_us: 50_000 } });
    expect([await gained(rig, () => rig.pass(10_000)), estimated(rig)]).toEqual([
      [near(1 / 6), 0, near(5 / 360)],
      [true, true],
    ]);
  });

  test('flag that stays set changes no figure', async () => {
    const rig = await monitor(at(1));
    rig.board.flags = 0x0d;
    expect(await gained(rig, () => rig.pass(10_000))).toEqual([near(1 / 30, 0.01), 0, near(1 / 360, 0.01)]);
    expect([last(rig).current, rig.problems]).toEqual([near(1), [expect.stringMatching(/^over_range/)]]);
  });
});

describe("a gap's energy", () => {
  const wh = (energy, volts = 12) => [at(Math.sign(energy) * 2, volts), Math.abs(energy) / 2 / volts];

  test.each([
    ['a battery that takes 110 Wh and gives 100', [wh(110), wh(-100)], 110, 100, true],
    ['a battery that gives more than it takes', [wh(30), wh(-100)], 30, 100, true],
    ['a battery that ends as it began', [wh(50), wh(-50)], 50, 50, true],
    ['a battery that charges at a higher voltage', [wh(110, 12.3), wh(-100, 11.9)], 110, 100, true],
    ['a load whose voltage was a fifth higher', [wh(100, 14.4)], 100, 0, false],
    ['a reverse load', [wh(-100)], 0, 100, false],
  ])('of %s', async (_, loads, forward, reverse, isEstimate) => {
    const rig = await monitor(at(1));
    const totals = (await away(rig, loads)).slice(0, 2).map(Math.round);
    expect([totals, estimated(rig)]).toEqual([
      [near(forward, 0.025), near(reverse, 0.025)],
      [isEstimate, isEstimate],
    ]);
  });

  test.each([
    ['is off at both ends', 0, 0],
    ['idles at 5 V, and has been seen at 20 V', 20, 5],
  ])('is not split for a supply that %s', async (_, earlier, atEnds) => {
    const rig = await monitor(at(1, earlier));
    rig.board.load = () => at(0, atEnds);
    await rig.pass(2000);
    expect(await away(rig, [wh(100, 20)])).toEqual([near(100), 0, near(5)]);
  });

  test.each([
    ['has flowed both ways', at(-1), true],
    ['has been in overload', at(8), true],
    ['has done neither', at(2), false],
  ])('of a load that %s is an estimate or not, although it fits one way', async (_, earlier, isMarked) => {
    const rig = await monitor(at(1));
    for (const load of [earlier, at(1)]) {
      rig.board.load = () => load;
      await rig.pass(3000);
    }
    expect(estimated(rig)).toEqual([false, false]);
    await away(rig, [[at(1), 1]]);
    expect(estimated(rig)).toEqual([isMarked, isMarked]);
  });

  test('is not split in the count that a new monitor brings', async () => {
    const rig = await Rig.plugged({ type: 'ina228', ...CALM });
    rig.board.chip.accumulate(at(1, 24), 3600);
    await rig.connect();
    await rig.pass(3000);
    expect(last(rig)).toMatchObject({ energy: near(24), energy_reverse: 0 });
  });

  test('is split also after a restart of the monitor, and across a stopped stream', async () => {
    const rig = await monitor(at(0));
    const battery = () => {
      for (const [load, hours] of [wh(11), wh(-10)]) rig.board.chip.accumulate(load, hours * 3600);
    };
    const afterRestart = await away(rig, [[at(0), 1]], () => {
      rig.board.restart();
      battery();
    });
    const afterStop = await gained(rig, async () => {
      await rig.command('config/set', { streaming: false });
      battery();
      await rig.command('config/set', { streaming: true });
      await rig.pass(2000);
    });
    expect([afterRestart, afterStop]).toEqual(Array(2).fill([near(11), near(10), near(1 / 12)]));
  });

  test('is no estimate after a short gap with a proven restart', async () => {
    const rig = await monitor(at(1));
    await away(rig, [], () => rig.board.restart());
    expect(estimated(rig)).toEqual([false, false]);
  });

  test('is an estimate if nothing tells whether the monitor has restarted', async () => {
    const rig = await Rig.plugged({ type: 'ina228', ...CALM });
    vi.setSystemTime(5000);
    await rig.connect();
    await rig.pass(3000);
    expect(estimated(rig)).toEqual([false, false]);
    await away(rig, [[at(1), 1]]);
    expect(estimated(rig)).toEqual([true, true]);
  });

  test('that is impossible for its time is dropped, and marked', async () => {
    const rig = await monitor(at(1));
    rig.board.chip.energy += 2 ** 36;
    const [forward, reverse] = await gained(rig, () => rig.pass(5000));
    expect([forward < 0.02, reverse, estimated(rig)]).toEqual([true, 0, [true, true]]);
  });
});

describe('a virtual machine that is paused while the monitor runs on', () => {
  /** The monitor lives through an hour in one step of the simulator, and nobody reads what it sends. */
  function pause(rig) {
    rig.toGateway = () => undefined;
    rig.board.driftPpm = (HOUR_MS / 5) * 1e6;
    vi.advanceTimersByTime(5);
    rig.board.driftPpm = 0;
    vi.advanceTimersByTime(300);
    rig.toGateway = (bytes) => bytes;
  }
  const hoursOf = (rig) =>
    [...rig.gateway.recordedTotals()[0].usesBy('hour', { fromMs: -Infinity, toMs: Infinity })].map(
      (hour) => hour.estimated,
    );
  const SLOW = { settings: { sample_period_us: 65_000 } };

  test.each([1, -0.001])('loses no energy at %f A, and marks the hours of the pause', async (amperes) => {
    const rig = await monitor(at(amperes), SLOW);
    const totals = await gained(rig, async () => {
      pause(rig);
      await rig.pass(3000);
    });
    const wh = near(12 * Math.abs(amperes), 0.01);
    expect(totals).toEqual([...(amperes > 0 ? [wh, 0] : [0, wh]), near(amperes, 0.01)]);
    vi.setSystemTime(Date.now() + HOUR_MS);
    await rig.pass(3000);
    expect([hoursOf(rig), rig.failure, rig.problems]).toEqual([[true, true], undefined, []]);
    expect(rig.out.all('event').map(({ type }) => type)).toEqual(['text']);
  });

  test('loses none if the connection has ended meanwhile', async () => {
    const rig = await monitor(at(3), SLOW);
    const totals = await gained(rig, async () => {
      pause(rig);
      rig.disconnect();
      await rig.connect();
      await rig.pass(3000);
    });
    expect([totals, estimated(rig)]).toEqual([
      [near(36), 0, near(3)],
      [true, true],
    ]);
  });
});

test('a window of an hour does not hold the totals up', async () => {
  const rig = await monitor(at(3, 80), { ...CALM, settings: { averaging: 16, window_ms: HOUR_MS } });
  expect(await gained(rig, () => rig.pass(120_000))).toEqual([near(8, 0.01), 0, near(0.1, 0.01)]);
  expect([rig.out.all('measurement'), estimated(rig)]).toEqual([[], [false, false]]);
});
