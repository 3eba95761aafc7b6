import { describe, expect, test, vi } from 'vitest';
import { encodeFrame, FrameType } from '../../src/devices/ina228/protocol/frame.ts';
import { Rig } from '../support/rig.js';

const ROUTES = [
  ['reg_write', 'july'],
  ['reg_write', 'documented'],
  ['set_cfg', 'documented'],
];
const SLOW = { sample_period_us: 50_000 };

const monitor = (config, firmware = 'documented') => Rig.online({ type: 'ina228', ...config }, { firmware });
const commands = (rig, messageId) => rig.sent.filter((frame) => frame[8] === messageId);
const last = (rig) => rig.out.last('measurement');
const wholeWindowLater = (rig) => rig.pass(2100).then(() => last(rig));

describe('the stream', () => {
  test('gives one measurement a window, of 1000 samples', async () => {
    const rig = await monitor();
    rig.board.load = (seconds) => ({ volts: 12, amperes: Math.round(seconds * 1000) % 2 ? 2 : -1 });
    await rig.pass(3100);
    expect(rig.out.all('measurement')).toHaveLength(3);
    const near = (value) => expect.closeTo(value, 1);
    expect(last(rig)).toMatchObject({
      voltage: 12,
      current: near(0.5),
      power: near(6),
      current_rms: near(Math.sqrt(2.5)),
      shunt_voltage: 0.0075,
      temperature: 25,
      min: { voltage: 12, current: near(-1), power: near(-12) },
      max: { voltage: 12, current: near(2), power: near(24) },
      samples: 1000,
      lost: 0,
    });
    const [, before, after] = rig.out.all('measurement');
    expect((after.energy - before.energy) / (after.energy_reverse - before.energy_reverse)).toBeCloseTo(2, 1);
  });

  test("at the stock firmware's 317 samples a second loses nothing", async () => {
    const rig = await monitor({}, 'july');
    expect(await wholeWindowLater(rig)).toMatchObject({ samples: expect.closeTo(317, -1), lost: 0 });
    expect(rig.device.health.stats.produced).toBeGreaterThan(600);
  });

  test('counts frames that are lost, also whole laps of the sequence number', async () => {
    const rig = await monitor();
    await rig.pass(100);
    const sentBefore = rig.board.samplesSent;
    rig.toGateway = () => undefined;
    await rig.pass(515);
    const lost = rig.board.samplesSent - sentBefore;
    rig.toGateway = (bytes) => bytes;
    await rig.pass(500);
    expect([last(rig).lost, last(rig).samples, rig.device.health.lost_frames]).toEqual([lost, 1000 - lost, lost]);
    // A measurement carries the total that was committed by then, which is that of the window before it.
    await rig.pass(1000);
    expect(last(rig).energy).toBeCloseTo((12 * 1.1) / 3600, 4);
  });

  test.each([
    ['an I²C error', 0x15],
    ['no calibration', 0x01],
  ])('keeps samples with %s out, and publishes no zeros for them', async (_, flags) => {
    const rig = await monitor({ settings: SLOW });
    await rig.pass(1500);
    rig.board.flags = flags;
    await rig.pass(5000);
    expect(rig.out.all('measurement').map(({ voltage, max }) => [voltage, max.voltage])).toEqual([
      [12, 12],
      [12, 12],
    ]);
    expect(rig.device.health.bad_samples).toBeCloseTo(100, -1);
  });

  test.each([33, 42, 47])('keeps out a frame that has lost byte %i and still passes its CRC', async (lostByte) => {
    const rig = await monitor({ settings: SLOW });
    await rig.pass(1500);
    rig.toGateway = (bytes) => {
      if (bytes[8] !== 0x80) return bytes;
      rig.toGateway = (later) => later;
      const data = Buffer.concat([bytes.subarray(9, lostByte), bytes.subarray(lostByte + 1, 50), Buffer.from([0x9c])]);
      return encodeFrame(FrameType.data, bytes[5], 0x80, data);
    };
    await rig.pass(3000);
    const right = { min: { current: expect.closeTo(1, 3) }, temperature: 25, energy_reverse: 0 };
    expect([rig.out.all('measurement'), rig.device.health.bad_samples]).toMatchObject([Array(4).fill(right), 1]);
  });

  test('of one sample in 12 s is neither loss nor silence', async () => {
    const slowest = {
      averaging: 1024,
      bus_conversion_us: 4120,
      shunt_conversion_us: 4120,
      temperature_conversion_us: 4120,
    };
    const rig = await monitor({ register_access: 'reg_write', settings: slowest }, 'july');
    await rig.pass(42_000);
    expect(rig.out.all('measurement')).toMatchObject(Array(3).fill({ samples: 1, lost: 0 }));
    expect(rig.failure).toBeUndefined();
  });

  test('takes a new period by stopping first, and drops the stale samples that follow', async () => {
    const rig = await monitor({ settings: { raw_samples: true } });
    await rig.pass(502);
    await rig.command('config/set', { sample_period_us: 10_000, window_ms: 500 });
    const batchesBefore = rig.out.all('samples').length;
    expect((await wholeWindowLater(rig)).samples).toBe(50);
    expect(rig.out.all('samples')[batchesBefore].offset_us.slice(0, 3)).toEqual([0, 10_000, 20_000]);
    expect(rig.out.last('config')).toEqual({
      streaming: true,
      sample_period_us: 10_000,
      window_ms: 500,
      raw_samples: true,
    });
  });

  test('is started although the first commands are lost, with the same sequence number', async () => {
    const rig = await Rig.plugged({ type: 'ina228' });
    let toDrop = 3;
    rig.toBoard = (frame) => (frame[8] === 0x30 && toDrop-- > 0 ? undefined : frame);
    await rig.connect();
    expect(commands(rig, 0x30)).toEqual(Array(4).fill(commands(rig, 0x30)[0]));
    expect((await wholeWindowLater(rig)).voltage).toBe(12);
  });

  test('passes texts and alerts on as events', async () => {
    const rig = await monitor();
    rig.board.sendEvent(0x90, Buffer.from([1, 0xfe]));
    expect(rig.out.all('event')).toMatchObject([
      { type: 'text', text: 'device online' },
      { type: 'alert', data: '01fe' },
    ]);
  });

  test.each([true, false])('with streaming %s, a monitor that hangs is given up', async (streaming) => {
    const rig = await monitor({ settings: { streaming } });
    await rig.pass(10_000);
    expect(rig.failure).toBeUndefined();
    rig.board.hung = true;
    await rig.pass(8000);
    expect(rig.failure).toMatch(/does not answer/);
  });

  test('of raw samples flows on a lease, without a change of settings', async () => {
    const rig = await monitor();
    await rig.command('action/stream_samples', '2');
    await rig.pass(5000);
    expect(rig.out.all('samples').flatMap(({ voltage }) => voltage).length).toBeCloseTo(2000, -2);
    expect(rig.out.last('config').raw_samples).toBe(false);
  });
});

describe('the totals', () => {
  test('of 12 V at -2 A for an hour hold through a stopped stream and downtime', async () => {
    const rig = await Rig.plugged({ type: 'ina228', settings: SLOW });
    rig.board.load = () => ({ volts: 12, amperes: -2 });
    rig.board.chip.reset();
    await rig.connect();
    await rig.pass(60_000);
    await rig.command('config/set', { streaming: false });
    await rig.pass(60_000);
    await rig.command('config/set', { streaming: true });
    await rig.restartGateway(() => vi.advanceTimersByTime(3478_000));
    await rig.pass(3100);
    expect(last(rig)).toMatchObject({
      power: expect.closeTo(-24, 1),
      charge: expect.closeTo(-2, 2),
      energy_reverse: expect.closeTo(24, 1),
      energy: 0,
    });
  });

  test('go on over the wrap of both accumulators', async () => {
    const rig = await Rig.plugged({ type: 'ina228', settings: SLOW });
    Object.assign(rig.board.chip, { energy: 2 ** 40 - 100_000, charge: 2 ** 39 - 400_000 });
    await rig.connect();
    const before = await wholeWindowLater(rig);
    await rig.pass(36_000);
    expect([last(rig).energy - before.energy, last(rig).charge - before.charge]).toEqual([
      expect.closeTo(0.12, 3),
      expect.closeTo(0.01, 4),
    ]);
  });

  test.each([10_000, 100_000])(
    'lose nothing to a restart of the monitor, %i ms before it is found again',
    async (awayMs) => {
      const rig = await monitor({ settings: SLOW });
      await rig.pass(30_100);
      rig.board.restart();
      await rig.pass(awayMs);
      expect(rig.failure).toMatch(/restarted/);
      await rig.connect();
      await rig.restartGateway();
      await rig.pass(3100);
      expect(last(rig).energy).toBeCloseTo((12 * (32.3 + awayMs / 1000)) / 3600, 2);
      expect(rig.out.all('event').filter(({ type }) => type === 'device_restarted')).toHaveLength(1);
    },
  );

  test('count nothing twice when the host boots into 1970 while the monitor runs on', async () => {
    const rig = await Rig.online({ type: 'ina228', settings: SLOW });
    await rig.pass(30_000);
    await rig.restartGateway(() => {
      vi.setSystemTime(5000);
      rig.machine.boot();
    });
    await rig.pass(63_100);
    expect(last(rig).energy).toBeCloseTo((12 * 92.5) / 3600, 2);
  });

  test("count nothing twice when the monitor's clock cannot be compared after a start", async () => {
    const rig = await Rig.online({ type: 'ina228', settings: SLOW });
    await rig.pass(30_000);
    await rig.restartGateway();
    rig.device.context.stored.memory.clockSet = false;
    await rig.pass(3100);
    expect(last(rig).energy).toBeCloseTo((12 * 32.5) / 3600, 2);
  });

  test('count nothing twice when the host lives in 1970', async () => {
    const rig = await Rig.plugged({ type: 'ina228', settings: SLOW });
    vi.setSystemTime(5000);
    await rig.connect();
    await rig.pass(30_000);
    await rig.restartGateway();
    await rig.pass(3100);
    expect(last(rig).energy).toBeCloseTo((12 * 32.2) / 3600, 2);
  });
});

describe('chip settings', () => {
  test('are refused by the name of the key that allows them, and shunt_ohms works all the same', async () => {
    const rig = await Rig.plugged({ type: 'ina228', shunt_ohms: 0.1 }, { firmware: 'may' });
    rig.board.chip.shuntOhms = 0.1;
    rig.board.load = () => ({ volts: 5, amperes: 0.2 });
    await rig.connect();
    await expect(rig.command('config/set', { window_ms: 100, averaging: 4 })).rejects.toThrow(/register_access/);
    await expect(rig.command('action/read_register', { register: 'CONFIG' })).rejects.toThrow(/register_access/);
    expect(await wholeWindowLater(rig)).toMatchObject({ current: expect.closeTo(0.2, 3), power: expect.closeTo(1, 2) });
    expect(rig.out.last('config').window_ms).toBe(1000);
  });

  describe.each(ROUTES)('by %s on the %s firmware', (access, firmware) => {
    const writable = (more) => monitor({ register_access: access, ...more }, firmware);

    test('leave the others as they are, and come back after a restart of the monitor', async () => {
      const rig = await writable();
      await rig.command('config/set', { averaging: 16 });
      await rig.command('config/set', { shunt_tempco_ppm: 50 });
      expect(rig.board.chip.registers).toEqual([0x20, 0xfb6a, 1313, 50]);
      await rig.restartGateway(() => rig.board.restart());
      expect(rig.board.chip.registers).toEqual([0x20, 0xfb6a, 1313, 50]);
      expect(rig.out.last('config')).toMatchObject({
        averaging: 16,
        bus_conversion_us: 1052,
        shunt_tempco_ppm: 50,
        shunt_range_mv: 163.84,
      });
    });

    test('keep every figure and total right over a change of range and calibration', async () => {
      const rig = await writable();
      for (const change of [
        { max_current_a: 10 },
        { shunt_range_mv: 40.96 },
        { max_current_a: 1.5, shunt_range_mv: 163.84 },
      ]) {
        await rig.pass(1500);
        await rig.command('config/set', change);
      }
      await rig.restartGateway(undefined, { config: { type: 'ina228' } });
      await rig.pass(3100);
      const right = { current: expect.closeTo(1, 2), power: expect.closeTo(12, 1) };
      for (const window of rig.out.all('measurement'))
        expect(window).toMatchObject({ ...right, min: right, max: right, shunt_voltage: 0.015 });
      // The published total is a window old.
      expect(last(rig).energy / ((12 * 6.7) / 3600)).toBeCloseTo(1, 1);
    });

    test('book what the chip gathered since its boot at the calibration that it had', async () => {
      const rig = await Rig.plugged(
        { type: 'ina228', register_access: access, settings: { max_current_a: 10 } },
        { firmware },
      );
      await rig.pass(57_000);
      await rig.connect();
      await rig.pass(4100);
      expect(last(rig).energy).toBeCloseTo(0.2, 2);
      expect(rig.out.last('config').max_current_a).toBe(10);
    });

    test('that SHUNT_CAL cannot hold are refused with the range that fits', async () => {
      const rig = await writable();
      await expect(rig.command('config/set', { max_current_a: 100 })).rejects.toThrow(/from 0.002667 to 87.37/);
      await expect(rig.command('config/set', { max_current_a: 50, shunt_range_mv: 40.96 })).rejects.toThrow(/to 21.84/);
      expect(rig.board.chip.registers).toEqual([0, 0xfb68, 1313, 0]);
    });
  });

  test.each(['july', 'documented'])(
    'are read by name, in the right byte order, on the %s firmware',
    async (firmware) => {
      const rig = await monitor({ register_access: 'reg_write' }, firmware);
      expect(await rig.command('action/read_register', { register: 'ADC_CONFIG' })).toEqual({
        register: 'ADC_CONFIG',
        value: 0xfb68,
        hex: 'FB68',
      });
      expect((await rig.command('action/read_register', 'vbus')).value).toBe(61_440 * 16);
      expect(rig.board.streaming).toBe(true);
    },
  );

  test.each([
    ['set_cfg', 'july'],
    ['reg_write', 'may'],
  ])('by %s hang the %s firmware once, and never again', async (access, firmware) => {
    const rig = await Rig.plugged(
      { type: 'ina228', register_access: access, settings: { averaging: 4 } },
      { firmware },
    );
    const namesTheCause = new RegExp(`hung.*register_access: ${access}`);
    await expect(rig.connect()).rejects.toThrow(namesTheCause);
    await expect(rig.connect()).rejects.toThrow(namesTheCause);
    await rig.restartGateway(() => rig.board.restart(), { killed: true });
    await expect(rig.command('config/set', { averaging: 16 })).rejects.toThrow(namesTheCause);
    expect([(await wholeWindowLater(rig)).voltage, rig.board.hung]).toEqual([12, false]);
  });
});

describe('sample times', () => {
  /** The monitor's clock less the host's at each batch. The last sample of a batch is one period and a step old. */
  async function errorsMs(rig, forMs) {
    const errors = [];
    rig.out.offer = (_, batch) => errors.push((batch.time_us + batch.offset_us.at(-1) + 52_500) / 1000 - Date.now());
    await rig.pass(forMs);
    return errors.map(Math.abs);
  }
  const timed = () => monitor({ settings: { ...SLOW, raw_samples: true } });

  test.each([100, -100])('stay within 15 ms at a drift of %i ppm', async (driftPpm) => {
    const rig = await timed();
    rig.board.driftPpm = driftPpm;
    expect(Math.max(...(await errorsMs(rig, 600_000)))).toBeLessThan(15);
  });

  test('are not moved by a wild offset', async () => {
    const rig = await timed();
    let responses = 0;
    rig.toGateway = (frame) => {
      if (frame[8] === 0x05 && responses++ % 3 === 0) for (const at of [22, 30]) frame[at] ^= 0x10;
      return frame;
    };
    expect(Math.max(...(await errorsMs(rig, 130_000)))).toBeLessThan(15);
    expect(responses).toBeGreaterThan(10);
  });

  test.each([3600_000, -3600_000])("follow a step of the host's clock by %i ms", async (stepMs) => {
    const rig = await timed();
    vi.setSystemTime(Date.now() + stepMs);
    await rig.pass(2000);
    expect(Math.max(...(await errorsMs(rig, 5000)))).toBeLessThan(15);
  });

  test('never run backwards when the clock is corrected', async () => {
    const rig = await monitor({ settings: { raw_samples: true } });
    rig.board.driftPpm = 300;
    await rig.pass(35_000);
    const times = rig.out.all('samples').flatMap((batch) => batch.offset_us.map((offset) => batch.time_us + offset));
    expect(times.length).toBeGreaterThan(34_000);
    expect(times.filter((time, index) => time <= times[index - 1])).toEqual([]);
  });

  test('are synced at once when the monitor asks, so that its stream does not stall', async () => {
    const rig = await monitor();
    await rig.pass(30);
    expect([commands(rig, 0x06).length, rig.board.samplesSent > 20]).toEqual([1, true]);
  });
});

describe('across a long stop', () => {
  async function away(chip, load, hours) {
    const rig = await Rig.plugged({ type: 'ina228', settings: SLOW });
    Object.assign(rig.board.chip, chip);
    rig.board.load = () => load;
    await rig.connect();
    const before = await wholeWindowLater(rig);
    await rig.restartGateway(() => {
      rig.board.chip.accumulate(load, hours * 3600);
      vi.setSystemTime(Date.now() + hours * 3600_000);
    });
    await rig.pass(3100);
    expect(rig.out.all('event').map(({ type }) => type)).not.toContain('device_restarted');
    return ['energy', 'energy_reverse', 'charge'].map((key) => Math.round(last(rig)[key] - before[key]));
  }

  test('a wrap of ENERGY is no restart', async () => {
    expect(
      await away({ energy: 2 ** 40 - 1e7, charge: (500 * 3600) / 6.678e-6 }, { volts: 12, amperes: 1 }, 1),
    ).toEqual([12, 0, 1]);
  });

  test.each([3, -3])('the energy tells which lap the charge is on, at %i A for 15 days', async (amperes) => {
    expect(await away({}, { volts: 12, amperes }, 360)).toEqual(amperes > 0 ? [12_960, 0, 1080] : [0, 12_960, -1080]);
  });
});

test('a new calibration at the longest averaging loses no energy', async () => {
  const rig = await monitor({ register_access: 'reg_write', settings: { averaging: 1024, max_current_a: 10 } }, 'july');
  await rig.pass(20_000);
  const before = last(rig);
  const atMs = Date.now();
  await rig.pass(2500);
  await rig.command('config/set', { max_current_a: 2 });
  await rig.pass(30_000);
  expect(
    ((last(rig).energy - before.energy) * 3600) / ((Date.parse(last(rig).time) - Date.parse(before.time)) / 1000),
  ).toBeCloseTo(12, 1);
  expect(Date.parse(last(rig).time)).toBeGreaterThan(atMs + 25_000);
});

test('without register access, a reading is exact', async () => {
  expect((await wholeWindowLater(await monitor({}, 'july'))).current).toBeCloseTo(1, 4);
});

test.each([
  [
    'over the boot calibration',
    {},
    { load: () => ({ volts: 12, amperes: 5 }) },
    /^over_range: .*±3.5 A.*max_current_a/,
  ],
  [
    'at the end of the narrow range',
    { shunt_range_mv: 40.96, max_current_a: 20 },
    { load: () => ({ volts: 12, amperes: -3 }) },
    /^over_range: .*±2.73 A.*163.84/,
  ],
  ['not calibrated', {}, { flags: 0x01 }, /^no_measurement: .*not calibrated.*3.5 A/],
  ['cut off from its chip', {}, { flags: 0x15 }, /^no_measurement: .*I²C/],
])('a monitor that is %s is a problem, for as long as it is', async (_, settings, trouble, problem) => {
  const rig = await monitor({ register_access: 'reg_write', settings: { ...SLOW, ...settings } });
  const { load, flags } = rig.board;
  Object.assign(rig.board, trouble);
  await rig.pass(3000);
  expect([rig.problems, rig.log.lines.some((line) => /up to 2.73 A/.test(line))]).toEqual([
    [expect.stringMatching(problem)],
    'shunt_range_mv' in settings,
  ]);
  Object.assign(rig.board, { load, flags });
  await rig.pass(7000);
  expect(rig.problems).toEqual([]);
});
