import { describe, expect, test, vi } from 'vitest';
import { Rig } from '../support/rig.js';

const BOARD = { type: 'andino-x2' };
const totals = (rig, id = 1) => [...new Set(rig.out.all(`counter/${id}`).map(({ pulses }) => pulses))];
const events = (rig) => rig.out.all('event').map(({ type }) => type);

async function startingAt(count) {
  const rig = await Rig.plugged(BOARD);
  Object.assign(rig.board, { messageId: 0x40, counts: rig.board.counts.with(1, count) });
  await rig.connect();
  await rig.pass(10_000);
  return rig;
}

async function countTo(rig, count, forMs = 15_000) {
  rig.board.counts[1] = count;
  await rig.pass(forMs);
}

describe('counters', () => {
  test("in the vendor's example, the fall of counter 3 is neither a wrap nor a restart", async () => {
    const rig = await Rig.online(BOARD);
    for (const line of [
      ':0040{0000,0002,0000,000B}{0,0,0,0}',
      ':0041{0000,0002,0000,000B}{0,0,0,0}',
      ':0042{0000,0004,0000,000C}{0,0,0,0}',
      ':0043{0000,0004,0000,000C}{0,0,0,0}',
      ':0044{0000,0008,0000,000F}{0,0,1,0}',
      ':0045{0000,0008,0000,000F}{0,0,1,0}',
      ':0046{0000,000A,0000,0000}{0,0,1,0}',
      ':0047{0000,000C,0000,0000}{1,0,0,0}',
      ':0048{0000,0010,0000,0000}{0,0,0,0}',
    ])
      await rig.inject(`${line}\r\n`);
    expect([totals(rig, 1), totals(rig, 3)]).toEqual([
      [2, 4, 8, 10, 12, 16],
      [11, 12, 15],
    ]);
    expect([rig.out.all('input/2'), rig.out.all('input/lid')]).toEqual([
      ['OFF', 'ON', 'OFF'],
      ['OFF', 'ON', 'OFF'],
    ]);
    expect(rig.out.all('event')).toMatchObject([{ type: 'counter_jump', counter: '3', from: 15, to: 0 }]);
  });

  test('counts that keep rising faster than the input can count raise a problem, and are then held', async () => {
    const rig = await startingAt(100);
    for (let count = 700; count <= 7300; count += 600) await countTo(rig, count, 5000);
    expect(rig.problems).toEqual([expect.stringMatching(/^damaged_data: .*totals stand still/)]);
    await rig.pass(10_000);
    expect([totals(rig), rig.problems]).toEqual([[100], [expect.stringMatching(/^pulses_held: .* 7200 pulses/)]]);
  });

  test('65530 and then 4 is ten more', async () => {
    const rig = await startingAt(65_530);
    await countTo(rig, 4);
    expect([totals(rig), events(rig)]).toEqual([[65_530, 65_540], []]);
  });

  test.each([
    [30_000, 4, true],
    [30_000, 4, false],
    [65_530, 4, true],
    [65_530, 4, false],
    [3, 40, false],
  ])('%i, a restart and %i counts from 0 (STRT heard: %s)', async (before, after, announced) => {
    const rig = await startingAt(before);
    rig.board.restart(announced);
    await countTo(rig, after);
    expect([totals(rig), events(rig)]).toEqual([[before, before + after], ['device_restarted']]);
  });

  test.each([
    ['a low count', ':0043{0000,0032,0000,0000}{1,0,0,0}'],
    ['a high count', ':0043{0000,2328,0000,0000}{1,0,0,0}'],
    ['a low id', ':0003{0000,1388,0000,0000}{1,0,0,0}'],
    ['a high id', ':4043{0000,1388,0000,0000}{1,0,0,0}'],
    ['a slightly high id', ':0049{0000,1388,0000,0000}{1,0,0,0}'],
  ])('5000, a line damaged to %s, and 5002 is two more, and nothing else', async (_, line) => {
    const rig = await startingAt(5000);
    await rig.inject(`${line}\r\n`);
    rig.board.messageId++;
    await countTo(rig, 5002);
    expect([totals(rig), events(rig)]).toEqual([[5000, 5002], []]);
  });

  test('a damaged count that was believed leaves no error once the true count has passed it', async () => {
    const rig = await startingAt(0x1000);
    await rig.inject(':0043{0000,1010,0000,0000}{1,0,0,0}\r\n');
    rig.board.messageId++;
    await countTo(rig, 0x1002);
    await countTo(rig, 0x1020);
    expect([totals(rig), events(rig)]).toEqual([[0x1000, 0x1010, 0x1020], []]);
  });

  test.each([
    [500, 620, 620],
    [65_530, 4, 65_540],
    [60_000, 100, 65_636],
  ])('from %i to %i while the gateway is down makes %i', async (before, after, total) => {
    const rig = await startingAt(before);
    await rig.restartGateway(() => countTo(rig, after, 600_000));
    await rig.pass(15_000);
    await rig.restartGateway();
    await rig.pass(15_000);
    expect([totals(rig), events(rig)]).toEqual([[before, total], []]);
  });

  test.each([
    [20, 30, 50],
    [500, 620, 1120],
    [500, 100, 600],
    [65_530, 4, 65_534],
  ])(
    'from %i over a restart to %i while the gateway is down makes %i, which is never too much',
    async (before, after, total) => {
      const rig = await startingAt(before);
      await rig.restartGateway(async () => {
        rig.board.restart();
        await countTo(rig, after, 60_000);
        vi.setSystemTime(0);
      });
      await rig.pass(15_000);
      expect([totals(rig), events(rig)]).toEqual([[before, total], ['device_restarted']]);
    },
  );

  test.each([1000, 5000, 50_000])('action/restart loses no pulse, with a message every %i ms', async (sendMs) => {
    const rig = await Rig.online({ ...BOARD, settings: { send_interval_ms: sendMs } });
    await countTo(rig, 10, 2 * sendMs + 100);
    rig.board.counts[1] += 40;
    await rig.command('action/restart', 'PRESS');
    await rig.pass(2 * sendMs);
    expect([rig.board.counts[1], totals(rig).at(-1), rig.board.settings.SEND]).toEqual([0, 50, sendMs]);
  });

  test('where a wrap and a restart both fit, the lower total stands, and a relay that was on is unknown', async () => {
    const rig = await Rig.plugged(BOARD);
    rig.board.counts[1] = 60_000;
    await rig.connect();
    await rig.command('relay/3/set', 'ON');
    await rig.pass(15_000);
    await rig.restartGateway(() => countTo(rig, (60_000 + 10_000) % 2 ** 16, 501_000));
    await rig.pass(15_000);
    expect([totals(rig), events(rig), rig.out.last('relay/3')]).toEqual([[60_000, 64_464], [], 'None']);
  });

  test('a steady flow keeps its rate between two messages, and falls to 0 when it stops', async () => {
    const rig = await Rig.online({ ...BOARD, counters: { 1: { pulses_per_unit: 1, unit: 'L', rate_timeout_s: 120 } } });
    for (let second = 0; second < 60; second++) await countTo(rig, 2 * second, 1000);
    expect(new Set(rig.out.all('counter/1').map(({ rate }) => rate))).toEqual(new Set([null, 120]));
    await rig.pass(130_000);
    expect(rig.out.last('counter/1')).toMatchObject({ rate: 0, rate_unit: 'L/min' });
  });
});

describe('the board', () => {
  test('gets only the settings that differ', async () => {
    const rig = await Rig.online({
      ...BOARD,
      settings: { send_interval_ms: 50_000, debounce_polls: 3, edge: 'falling' },
    });
    await rig.restartGateway();
    await rig.command('config/set', { poll_interval_ms: 20, skip_polls: 0 });
    expect(rig.board.eepromWrites).toBe(3);
    expect(rig.out.last('config')).toEqual({
      poll_interval_ms: 20,
      debounce_polls: 3,
      skip_polls: 0,
      edge: 'falling',
      send_interval_ms: 50_000,
    });
  });

  test('takes no rubbish settings from a first boot', async () => {
    const rig = await Rig.online(BOARD);
    await rig.inject('ERROR CONFIG SET TO DEFAULT\r\nPOLL 65535\r\nDEBO 255\r\nSEND 65535\r\nSTRT\r\n');
    await rig.pass(5000);
    expect(rig.out.all('config').map((config) => config.poll_interval_ms)).toEqual([10]);
  });

  test('that lacks shields says so, and nothing else of the command is applied', async () => {
    const rig = await Rig.online(BOARD);
    await expect(rig.command('config/set', { debounce_polls: 1, shield: 1 })).rejects.toThrow(/lacks the HARD command/);
    expect(rig.board.eepromWrites).toBe(0);
  });

  test('with a shield has more inputs', async () => {
    const rig = await Rig.online({ ...BOARD, settings: { shield: 2 } }, { firmware: 'documented' });
    rig.board.pulse(6);
    await rig.pass(11_000);
    expect([rig.out.last('counter/6').pulses, rig.out.last('input/6')]).toEqual([1, 'OFF']);
  });

  test('gives its temperature each minute, but neither 85 nor -127', async () => {
    const rig = await Rig.online(BOARD);
    await rig.pass(1000);
    for (const celsius of [85, -5.25, -127]) {
      rig.board.celsius = celsius;
      await rig.pass(60_000);
    }
    expect(rig.out.all('temperature')).toEqual([21.5, -5.25, '']);
    expect(rig.lines.filter((line) => line === 'TEMP')).toHaveLength(4);
  });

  test('reads its temperature on request, and takes neither 85 nor -127 for one', async () => {
    const rig = await Rig.online(BOARD);
    await rig.pass(1000);
    const read = (celsius) => {
      rig.board.celsius = celsius;
      return rig.command('action/read_temperature', '');
    };
    expect([await read(-5.25), rig.out.last('temperature')]).toEqual([{ temperature: -5.25, unit: '°C' }, -5.25]);
    await expect(read(85)).rejects.toThrow(/TEMP:85.00, which is no measurement/);
    await expect(read(-127)).rejects.toThrow(/TEMP:-127.00.*no sensor/);
  });

  test("reads no temperature during a relay's pulse, even one that was asked for just before", async () => {
    const rig = await Rig.online(BOARD);
    await rig.pass(1000);
    rig.sent.length = 0;
    const pulsed = rig.submit('relay/1/pulse', '0.5');
    await expect(rig.command('action/read_temperature', '')).rejects.toThrow(/pulse is running/);
    await pulsed;
    expect(rig.lines).not.toContain('TEMP');
    await rig.pass(600);
    expect((await rig.command('action/read_temperature', '')).temperature).toBe(21.5);
  });

  test('that answers nothing is counted, and obeys without a confirmed state', async () => {
    const rig = await Rig.online(BOARD, { firmware: 'silent' });
    await countTo(rig, 7, 300_000);
    await expect(rig.command('relay/1/set', 'ON')).rejects.toThrow(/confirms nothing/);
    await expect(rig.command('action/read_temperature', '')).rejects.toThrow(/answers no commands/);
    expect([rig.failure, rig.out.last('counter/1').pulses, rig.board.relays[0], rig.out.last('relay/1')]).toEqual([
      undefined,
      7,
      true,
      'None',
    ]);
  });

  test('that is deaf for 2 s is set up all the same', async () => {
    const rig = await Rig.plugged({ ...BOARD, settings: { debounce_polls: 1 } });
    const awakeAt = performance.now() + 2000;
    rig.toBoard = (bytes) => (performance.now() < awakeAt ? undefined : bytes);
    await rig.connect();
    expect(rig.board.settings.DEBO).toBe(1);
  });

  test.each(['published', 'silent'])('that goes silent is given up (%s)', async (firmware) => {
    const rig = await Rig.online(BOARD, { firmware });
    await rig.pass(20_000);
    rig.toGateway = () => undefined;
    await rig.pass(20_000);
    expect(rig.failure).toMatch(/silent/);
  });
});

describe('a link', () => {
  test.each([1000, 5000])(
    'that stands still for 5 s gives no false rate and no alarm (a message every %i ms)',
    async (sendMs) => {
      const rig = await Rig.plugged({
        ...BOARD,
        settings: { send_interval_ms: sendMs },
        counters: { 1: { pulses_per_unit: 1000, unit: 'kWh' } },
      });
      rig.remote = true;
      await rig.connect();
      await rig.pass(300);
      const meter = setInterval(() => rig.board.pulse(1), 1000);
      for (const offsetMs of [0, 700, 1500, 2900, 4200]) {
        await rig.pass(20_000 + offsetMs);
        await rig.standStill(5000);
      }
      await rig.pass(20_000);
      clearInterval(meter);
      const rates = rig.out.all('counter/1').flatMap(({ rate }) => rate ?? []);
      expect([rig.failure, rig.problems, rates.filter((rate) => Math.abs(rate - 3600) > 300)]).toEqual([
        undefined,
        [],
        [],
      ]);
    },
  );

  test('that mostly damages what it carries is a problem, until it is mended', async () => {
    const rig = await Rig.online({ ...BOARD, settings: { send_interval_ms: 1000 } });
    const noise = setInterval(() => rig.inject('\xfe\xfe\r\n'), 200);
    await rig.pass(10_000);
    expect(rig.problems).toEqual([expect.stringMatching(/^damaged_data: .*baud rate/)]);
    clearInterval(noise);
    await rig.pass(15_000);
    expect(rig.problems).toEqual([]);
  });
});
