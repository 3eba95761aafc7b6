import { describe, expect, test, vi } from 'vitest';
import { Rig } from '../support/rig.js';

const METER = { type: 's0', counters: { 0: { pulses_per_unit: 1000, unit: 'kWh' } } };
const totals = (rig) => [...new Set(rig.out.all('counter/0').map(({ pulses }) => pulses))];
const writes = (rig) => rig.lines.filter((line) => line.includes(' set '));

async function startingAt(count, options, config = METER) {
  const rig = await Rig.plugged(config, options);
  rig.board.channels[0].count = count;
  await rig.connect();
  return rig;
}

async function pulses(rig, count, gapMs = 100, lengthMs = 30) {
  for (let pulse = 0; pulse < count; pulse++) {
    rig.board.pulse(0, lengthMs);
    await rig.pass(gapMs);
  }
}

describe('set-up', () => {
  test('spoils leftovers first, asks only harmless things, and widens the listed channel alone', async () => {
    const rig = await Rig.plugged(METER);
    rig.board.channels[0].count = 17;
    rig.board.receive(Buffer.from('reset factory'));
    await rig.connect();
    expect(rig.lines.filter((line) => !/^( #|ping|info|version|v|cr|channel \d info)$/.test(line))).toEqual([
      'channel 0 set min 20',
      'channel 0 set max 250',
    ]);
    expect(rig.out.last('counter/0')).toMatchObject({
      pulses: 17,
      total: 0.017,
      unit: 'kWh',
      rate: null,
      rate_unit: 'W',
    });
    expect(Object.keys(rig.out.last('config').channels)).toEqual(['0', '1', '2']);
  });

  test('never writes a setting that is right', async () => {
    const rig = await Rig.online(METER);
    await rig.restartGateway();
    await rig.pass(120_000);
    expect(writes(rig)).toHaveLength(2);
  });

  test('is tried again on a board that is deaf for 2 s', async () => {
    const rig = await Rig.plugged(METER);
    const awakeAt = performance.now() + 2000;
    rig.toBoard = (bytes) => (performance.now() < awakeAt ? undefined : bytes);
    await rig.connect();
    expect(rig.board.channels[0]).toMatchObject({ min: 20, max: 250 });
  });

  test('warns once of a listed channel that is kept at the factory limits', async () => {
    const rig = await Rig.online({ ...METER, settings: { channels: { 0: { min_pulse_ms: 25, max_pulse_ms: 35 } } } });
    await rig.pass(100_000);
    expect(rig.log.lines.filter((line) => line.includes('settings.channels.0.min_pulse_ms'))).toHaveLength(1);
  });
});

describe('counting', () => {
  test('adds what was counted while the gateway was down, once', async () => {
    const rig = await startingAt(500);
    await rig.restartGateway(() => pulses(rig, 120));
    await rig.restartGateway();
    expect(totals(rig)).toEqual([500, 620]);
  });

  test('goes on over the 32-bit wrap', async () => {
    const rig = await startingAt(2 ** 32 - 3);
    await pulses(rig, 5);
    expect(rig.out.last('counter/0').pulses).toBe(2 ** 32 + 2);
  });

  test.each(['0, count: 50', '0, count: 9000', '0, count: 5091', '1, count: 5001', '4, count: 5001'])(
    'is not moved by the damaged push "channel: %s"',
    async (damaged) => {
      const rig = await startingAt(5000);
      rig.board.channels[0].count++;
      await rig.inject(`LOG: S0: channel: ${damaged}\r\n`);
      await pulses(rig, 1, 1000);
      expect(totals(rig).filter((total) => total !== 5001)).toEqual([5000, 5002]);
      expect([rig.out.last('counter/1').pulses, rig.out.last('counter/4'), rig.out.last('event')]).toEqual([
        0,
        undefined,
        undefined,
      ]);
    },
  );

  test("never takes a late reply for the next channel's count", async () => {
    const rig = await Rig.plugged(METER);
    rig.board.channels[1].count = 777;
    let late;
    rig.toBoard = (bytes) => {
      if (late === undefined && bytes.includes('channel 1 info')) {
        late = bytes;
        return undefined;
      }
      const both = Buffer.concat([late ?? Buffer.alloc(0), bytes]);
      late &&= Buffer.alloc(0);
      return both;
    };
    await rig.connect();
    expect([1, 2].map((id) => rig.out.all(`counter/${id}`).map((counter) => counter.pulses))).toEqual([[777], [0]]);
  });

  test('takes in an unwired channel once it has counted', async () => {
    const rig = await Rig.online(METER);
    rig.board.pulse(5);
    await rig.pass(500);
    expect(rig.out.last('counter/5')).toMatchObject({ pulses: 1, total: 1, unit: 'pulses', rate_unit: 'Hz' });
  });

  test('after a silent restart without FRAM, the limits are back within a minute and the total holds', async () => {
    const rig = await Rig.online(METER, { firmware: 'no-fram' });
    await pulses(rig, 40, 1000, 90);
    rig.board.restart();
    await rig.pass(60_000);
    await pulses(rig, 3, 1000, 90);
    expect(rig.out.last('counter/0').pulses).toBe(43);
    expect(rig.out.all('event')).toMatchObject([{ type: 'device_restarted' }]);
  });

  test('an impossible step is not counted, and is told as a jump', async () => {
    const rig = await startingAt(100);
    rig.board.channels[0].count = 1_000_000;
    await pulses(rig, 3, 500);
    expect(rig.out.last('counter/0').pulses).toBe(102);
    expect(rig.out.all('event')).toMatchObject([{ type: 'counter_jump', counter: '0' }]);
  });

  test('asks nothing of a channel that pushes, and writes once a quarter-hour while nothing changes', async () => {
    const rig = await Rig.online(METER);
    rig.sent = [];
    await pulses(rig, 100, 1000);
    expect(rig.lines.filter((line) => line.startsWith('channel 0') || line === 'ping')).toEqual([]);
    const { writes: before } = rig.store;
    await rig.pass(3600_000);
    expect(rig.store.writes).toBe(before + 4);
  });

  test('a board that hangs is given up', async () => {
    const rig = await Rig.online(METER);
    rig.board.hung = true;
    await rig.pass(20_000);
    expect(rig.failure).toMatch(/does not answer/);
  });
});

describe('the rate', () => {
  test('of one pulse in 600 s is 6 W, and never more', async () => {
    const rig = await Rig.online(METER);
    await pulses(rig, 3, 600_000);
    const rates = rig.out.all('counter/0').map(({ rate }) => rate);
    expect(rates[0]).toBeNull();
    expect(Math.max(...rates)).toBe(6);
  });

  test.each([0, 3600_000, -3600_000, -1.78e12])(
    'falls when pulses stop, whether or not the wall clock steps by %i ms',
    async (stepMs) => {
      const rig = await Rig.online(METER);
      await pulses(rig, 1, 10_000);
      vi.setSystemTime(Date.now() + stepMs);
      await pulses(rig, 1, 50);
      const rateAfter = (ms) => rig.pass(ms).then(() => rig.out.last('counter/0').rate);
      expect(await rateAfter(0)).toBe(360);
      expect(await rateAfter(20_000)).toBeLessThanOrEqual(180);
      expect(await rateAfter(40_000)).toBeLessThanOrEqual(60);
      expect(await rateAfter(3000_000)).toBeGreaterThan(0);
      expect(await rateAfter(600_000)).toBe(0);
      expect(rig.out.last('counter/0').total).toBe(0.002);
    },
  );

  test('is not thrown by pushes that bunch up', async () => {
    const rig = await Rig.online(METER);
    await pulses(rig, 3, 1000);
    await rig.pass(4000);
    await pulses(rig, 5, 0);
    await rig.pass(1000);
    await pulses(rig, 1);
    expect(Math.max(...rig.out.all('counter/0').map(({ rate }) => rate))).toBeLessThan(3800);
  });

  test('having timed out, costs no pulse of a burst', async () => {
    const rig = await Rig.online({ type: 's0', counters: { 0: { rate_timeout_s: 5 } } });
    for (let burst = 0; burst < 4; burst++) {
      await pulses(rig, 5);
      await rig.pass(6000);
      expect(rig.out.last('counter/0')).toMatchObject({ pulses: 5 * (burst + 1), rate: 0 });
    }
  });

  test('is unknown while the device is away', async () => {
    const rig = await Rig.online(METER);
    await pulses(rig, 3, 1000);
    rig.disconnect();
    expect(rig.out.last('counter/0')).toMatchObject({ pulses: 3, rate: null });
  });
});

describe('the total', () => {
  test('is untouched by setting the dial, which lasts over a restart', async () => {
    const rig = await startingAt(100);
    await rig.command('counter/0/set', '0');
    await pulses(rig, 3);
    await rig.restartGateway();
    expect(rig.out.last('counter/0')).toMatchObject({ pulses: 103, total: 0.103, reading: 0.003 });
  });

  test('takes a new pulses_per_unit from then on, and converts to a new unit', async () => {
    const rig = await startingAt(1000);
    const restartWith = (counter) =>
      rig.restartGateway(undefined, { config: { type: 's0', counters: { 0: counter } } });
    await restartWith({ pulses_per_unit: 500, unit: 'kWh' });
    await pulses(rig, 5);
    expect(rig.out.last('counter/0').total).toBe(1.01);
    await restartWith({ pulses_per_unit: 1, unit: 'Wh' });
    expect(rig.out.last('counter/0')).toMatchObject({ total: 1010, unit: 'Wh' });
  });

  test('waits for the disk, while the rate does not', async () => {
    const rig = await startingAt(10);
    rig.store.held = true;
    await pulses(rig, 3, 1000);
    expect(rig.out.last('counter/0')).toMatchObject({ pulses: 10, rate: 3600 });
    await expect(rig.command('counter/0/set', '5')).rejects.toThrow(/unchanged/);
    rig.store.held = false;
    rig.store.commit();
    expect(rig.out.last('counter/0')).toMatchObject({ pulses: 13, reading: 0.013 });
  });
});

describe('commands', () => {
  test('settings are all checked before any is written, and last until the file changes', async () => {
    const rig = await Rig.online({ type: 's0' }, { firmware: 'no-fram' });
    await expect(
      rig.command('config/set', { channels: { 0: { enabled: false }, 1: { min_pulse_ms: 40 } } }),
    ).rejects.toThrow(/must be below/);
    await expect(rig.command('config/set', { channels: { 0: { min_pulse_ms: 300 } } })).rejects.toThrow(/0 to 255/);
    expect(writes(rig)).toEqual([]);

    await rig.command('config/set', { channels: { 1: { enabled: false, max_pulse_ms: 99 } } });
    await rig.restartGateway(() => rig.board.restart());
    expect(rig.board.channels[1]).toMatchObject({ enabled: false, max: 99 });
    await rig.restartGateway(undefined, {
      config: { type: 's0', settings: { channels: { 1: { max_pulse_ms: 120 } } } },
    });
    expect(rig.out.last('config').channels[1]).toEqual({ enabled: false, min_pulse_ms: 25, max_pulse_ms: 120 });
  });

  test("a factory reset needs the device's key, and keeps the total", async () => {
    const rig = await startingAt(50);
    await expect(rig.command('action/factory_reset', 'yes')).rejects.toThrow(/device's key/);
    await rig.command('action/factory_reset', 'dev');
    await pulses(rig, 2, 100, 90);
    expect([rig.board.channels[0].count, rig.out.last('counter/0').pulses]).toEqual([2, 52]);
  });

  test('the documented firmware offers its version, colour and user commands, and no counter', async () => {
    const rig = await Rig.online({ type: 's0' }, { firmware: 'documented' });
    expect([
      rig.gateway.snapshot().devices[0].firmware,
      rig.out.last('led/1').color,
      rig.out.last('counter/0'),
    ]).toEqual(['0.13', { r: 255, g: 0, b: 0 }, undefined]);
    await rig.command('led/1/set', { color: { r: 0, g: 0, b: 200 }, brightness: 128 });
    await rig.command('action/user_command', 'o');
    expect(rig.board.color).toEqual([0, 0, 100]);
    expect(rig.out.last('led/1')).toEqual({
      state: 'ON',
      brightness: 128,
      color_mode: 'rgb',
      color: { r: 0, g: 0, b: 200 },
    });
    await expect(rig.command('action/user_command', 'Z')).rejects.toThrow(/refuses "i Z"/);
    await expect(rig.command('action/user_command', 'o\rf')).rejects.toThrow(/one letter/);
    await rig.command('action/factory_reset', 'dev');
    expect(rig.out.last('led/1').color).toEqual({ r: 255, g: 0, b: 0 });
  });

  test('the published firmware offers no colour and no user command', async () => {
    const rig = await Rig.online({ type: 's0' });
    await expect(rig.command('led/1/set', 'ON')).rejects.toThrow(/has no led/);
    await expect(rig.command('action/user_command', 'o')).rejects.toThrow(/no user commands/);
  });
});

describe('a used board in place of the old one', () => {
  async function replaced() {
    const rig = await startingAt(1000);
    await rig.restartGateway(() => {
      rig.board.channels[0].count = 5_000_000;
      rig.machine.boot();
    });
    await pulses(rig, 2);
    await rig.restartGateway();
    await rig.pass(100);
    expect(rig.out.last('counter/0')).toMatchObject({ pulses: 1002, held: 4_999_000 });
    expect(rig.problems).toEqual([]);
    await rig.pass(600_000);
    expect(rig.problems).toEqual([expect.stringMatching(/^pulses_held: .*4999000/)]);
    return rig;
  }

  test.each([
    ['discard', 1002],
    ['book', 5_000_002],
  ])('has its count held over restarts, until the user says %s', async (choice, total) => {
    const rig = await replaced();
    await rig.command('counter/0/held', choice);
    expect([rig.out.last('counter/0'), rig.problems]).toMatchObject([{ pulses: total, held: 0 }, []]);
    await expect(rig.command('counter/0/held', choice)).rejects.toThrow(/holds no pulses/);
  });

  test('is booked by itself once the clock is set, and shows that the time did pass', async () => {
    const rig = await replaced();
    await rig.gateway.start();
    for (const [days, total] of [
      [4, 1002],
      [1, 5_000_002],
    ]) {
      vi.setSystemTime(Date.now() + days * 86_400_000);
      await rig.pass(1100);
      expect(rig.out.last('counter/0').pulses).toBe(total);
    }
  });
});

describe('limits that no pulse can meet', () => {
  const TIGHT = { channels: { 0: { min_pulse_ms: 30, max_pulse_ms: 31 } } };

  test('are refused as a command, and are a problem in a file', async () => {
    const rig = await Rig.online({ ...METER, settings: TIGHT });
    expect(rig.problems).toEqual([expect.stringMatching(/^nothing_counts: Channel 0/)]);
    await expect(rig.command('config/set', TIGHT)).rejects.toThrow(/by 2 or more/);
    await rig.command('config/set', { channels: { 0: { min_pulse_ms: 20, max_pulse_ms: 99 } } });
    expect(rig.problems).toEqual([]);
  });
});

test('a setting of a channel that is not in use shows at once', async () => {
  const rig = await Rig.online(METER);
  await rig.command('config/set', { channels: { 7: { max_pulse_ms: 99 } } });
  expect(rig.out.last('config').channels[7].max_pulse_ms).toBe(99);
});

test('a network that stands still for 5 s gives no false rate', async () => {
  const rig = await Rig.plugged(METER);
  rig.remote = true;
  await rig.connect();
  const meter = setInterval(() => rig.board.pulse(0), 1000);
  for (const offsetMs of [0, 300, 600, 900]) {
    await rig.pass(10_000 + offsetMs);
    await rig.standStill(5000);
  }
  await rig.pass(5000);
  clearInterval(meter);
  const rates = rig.out.all('counter/0').flatMap(({ rate }) => rate ?? []);
  expect([rig.failure, rates.filter((rate) => Math.abs(rate - 3600) > 100)]).toEqual([undefined, []]);
});

test('publish_interval_s is the least time between two messages, and the last value goes out', async () => {
  const rig = await Rig.online({ type: 's0', counters: { 0: { publish_interval_s: 30 } } });
  await pulses(rig, 100, 1000);
  expect(rig.out.all('counter/0')).toHaveLength(4);
  await rig.pass(21_000);
  expect(rig.out.last('counter/0').pulses).toBe(100);
});

describe('the action ping', () => {
  test.for(['published', 'documented'])(
    'gives the reply of the %s firmware, or says that none came',
    async (firmware) => {
      const rig = await Rig.online({ type: 's0' }, { firmware });
      for (let ping = 0; ping < 5; ping++) expect(await rig.command('action/ping', '')).toEqual({ reply: 'OK' });
      rig.board.hung = true;
      await expect(rig.command('action/ping', '')).rejects.toThrow(/does not answer/);
    },
  );

  test('waits for the next pulse of a board that is counting, and does not flood it', async () => {
    const rig = await startingAt(0);
    await pulses(rig, 3);
    rig.sent.length = 0;
    const answered = rig.submit('action/ping', '');
    await rig.pass(1000);
    expect(rig.lines).toEqual([]);
    await pulses(rig, 1);
    expect([rig.lines, await answered]).toEqual([['ping'], { reply: 'OK' }]);
    for (let ping = 0; ping < 2; ping++) expect(await rig.command('action/ping', '')).toEqual({ reply: 'OK' });
    await expect(rig.command('action/ping', '')).rejects.toThrow(/alive and counting.*every 10 s/);
  });
});
