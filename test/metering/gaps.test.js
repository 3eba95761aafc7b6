import { describe, expect, test, vi } from 'vitest';
import { Rig } from '../support/rig.js';
import { rowsIn } from '../support/use.js';

// What a gap, a pause or a damaged digit does to a total and to its periods. The rig's time begins at noon UTC.

const [MINUTE_MS, HOUR_MS, DAY_MS] = [60_000, 3_600_000, 86_400_000];
const KWH = { unit: 'kWh', pulses_per_unit: 1000 };
const LITRES = { unit: 'L', pulses_per_unit: 1 };
const GAS = { unit: 'm³', kind: 'gas', pulses_per_unit: 100 };
const PLACES = { 'andino-x2': 1, 'andino-x1': 0 };

/** A running gateway with a meter on input 1, whose board has counted `count` before. */
async function meterOn(type, count, counter = KWH, firmware) {
  const rig = await Rig.plugged({ type, counters: { 1: counter } }, { firmware });
  const { board } = rig;
  rig.add = (pulses) => {
    if (type === 's0') board.channels[1].count += pulses;
    else if (type === 's0pcm') board.totals[0] += pulses;
    else board.counts[PLACES[type]] = (board.counts[PLACES[type]] + pulses) % 2 ** 16;
  };
  rig.use = async (pulses, everyMs = 1000) => {
    for (let pulse = 0; pulse < pulses; pulse++) {
      board.pulse(1);
      await rig.pass(everyMs);
    }
    await rig.pass(25_000);
  };
  /** The machine is off for `ms`, and boots with a clock that is `behindMs` behind. */
  rig.boot = async (ms, whileOff, behindMs = 0) => {
    const boot = () => {
      whileOff();
      vi.setSystemTime(Date.now() + ms - behindMs);
      rig.machine.boot({ synced: behindMs === 0 });
    };
    await rig.restartGateway(boot, { killed: true });
    await rig.finish(rig.gateway.start());
    await rig.pass(25_000);
  };
  rig.setClockAhead = async (ms) => {
    vi.setSystemTime(Date.now() + ms);
    rig.machine.synced = true;
    await rig.pass(25_000);
  };
  rig.runOn = (ms) => Object.assign(board, { messageId: (board.messageId + ms / 5000) % 2 ** 16 });
  rig.values = () => rig.out.last('counter/1');
  rig.usedBy = (kind) =>
    rowsIn(rig.store, `dev/${type}`, '1', kind).map(({ used, estimated }) => (estimated ? `~${used}` : used));
  board.messageId = 3000;
  rig.add(count);
  await rig.connect();
  await rig.finish(rig.gateway.start());
  await rig.pass(25_000);
  return rig;
}

const dialHints = (rig) => rig.log.lines.filter((line) => /Compare each reading with the meter's dial/.test(line));

describe('a power cut of board and Pi', () => {
  test.for([['andino-x2'], ['andino-x1'], ['s0', 'no-fram'], ['s0pcm']])(
    'marks each period that it touches, and the log says once to compare the dial (%s)',
    async ([type, firmware]) => {
      const rig = await meterOn(type, 900, KWH, firmware);
      await rig.boot(3 * HOUR_MS, () => rig.board.restart(false), 3 * HOUR_MS);
      await rig.setClockAhead(3 * HOUR_MS);
      await rig.pass(HOUR_MS);
      await rig.restartGateway();
      await rig.pass(25_000);
      expect(rig.usedBy('hour')).toEqual(['~0', '~0', '~0', '~0', 0]);
      expect(rig.values()).toMatchObject({ pulses: 900, estimated: ['today', 'this_month', 'this_year'] });
      expect([dialHints(rig).length, rig.problems]).toEqual([1, []]);
    },
  );

  test('is not marked once the clock shows that it was short', async () => {
    const rig = await meterOn('andino-x2', 900);
    await rig.boot(3 * MINUTE_MS, () => rig.board.restart(false), 3 * MINUTE_MS);
    expect(rig.values().estimated).toContain('today');
    await rig.setClockAhead(3 * MINUTE_MS);
    expect(rig.values().estimated).toEqual([]);
  });

  test('is marked for a board that keeps its counts, if the meter is seldom so idle', async () => {
    const rig = await meterOn('s0', 900);
    await rig.use(100, 36_000);
    await rig.boot(3 * HOUR_MS, () => rig.board.restart());
    expect(rig.usedBy('day')).toEqual(['~0.1']);
  });

  test.for([43 * MINUTE_MS, 5 * MINUTE_MS, 0])(
    'leaves what was watched afterwards in that boot, when the clock goes on %i ms before the cut',
    async (earlierMs) => {
      const rig = await meterOn('andino-x2', 900, LITRES);
      await rig.boot(18 * HOUR_MS, () => rig.board.restart(false), 18 * HOUR_MS + earlierMs);
      await rig.use(120, 7500);
      await rig.setClockAhead(18 * HOUR_MS + earlierMs);
      expect(rig.values()).toMatchObject({ today: 120, yesterday: 0 });
    },
  );
});

test('a gap in which the board ran on and counted nothing stays an exact 0', async () => {
  const rig = await meterOn('andino-x2', 900);
  await rig.boot(3 * HOUR_MS, () => rig.runOn(3 * HOUR_MS));
  expect([rig.usedBy('hour'), dialHints(rig)]).toEqual([[0, 0, 0, 0], []]);
});

describe.for(['andino-x2', 's0', 's0pcm'])('a machine that is paused for 8 h, while an %s counts 3000,', (type) => {
  async function paused(isClockFirst) {
    const rig = await meterOn(type, 64_000);
    await rig.use(20);
    rig.runOn(8 * HOUR_MS);
    rig.add(2999);
    if (isClockFirst) vi.setSystemTime(Date.now() + 8 * HOUR_MS);
    await rig.use(1);
    return rig;
  }

  test('books them if its clock is right at once', async () => {
    const rig = await paused(true);
    expect([rig.values(), rig.problems]).toMatchObject([{ pulses: 67_020, held: 0 }, []]);
    expect(Math.max(...rig.out.all('counter/1').map(({ rate }) => rate))).toBeLessThan(4200);
  });

  test('holds them, and books them over the pause once its clock is set', async () => {
    const rig = await paused(false);
    expect([rig.values().pulses + rig.values().held, rig.values().held > 2990]).toEqual([67_020, true]);
    expect(rig.problems).toEqual([expect.stringMatching(/^pulses_held: .* (3|2\.99\d) kWh \(\d+ pulses\)/)]);
    await rig.setClockAhead(8 * HOUR_MS);
    await rig.use(1);
    expect([rig.values(), rig.problems]).toMatchObject([{ pulses: 67_021, held: 0 }, []]);
    expect(rig.usedBy('hour')[4]).toMatch(/^~0\.37/);
  });
});

test('a pause whose few pulses are booked before the clock is set leaves no exact 0', async () => {
  const rig = await meterOn('andino-x2', 900);
  rig.runOn(3 * HOUR_MS);
  rig.add(50);
  await rig.pass(25_000);
  await rig.setClockAhead(3 * HOUR_MS);
  expect(rig.usedBy('hour')).toEqual(['~0.05', '~0', '~0', '~0']);
});

test('a step of the clock books nothing that was held hours before', async () => {
  const rig = await meterOn('s0', 1000);
  await rig.restartGateway(() => rig.add(6000));
  await rig.finish(rig.gateway.start());
  await rig.pass(2 * HOUR_MS);
  await rig.setClockAhead(8 * HOUR_MS);
  expect(rig.values()).toMatchObject({ pulses: 1000, held: 6000 });
});

test('a meter that is a little faster than max_rate lags by one report, and has its rate', async () => {
  const rig = await meterOn('andino-x2', 900, { ...LITRES, max_rate: 240 });
  for (let report = 0; report < 10; report++) {
    rig.add(22);
    await rig.pass(5000);
  }
  expect(rig.values()).toMatchObject({ pulses: 900 + 9 * 22, rate: 264 });
});

test.for([46, 55, 80])('a sketch at %i kW, above the default of max_rate, keeps its rate', async (kw) => {
  const counts = Array.from({ length: 40 }, (_, line) => `a:${Math.floor((line * kw) / 0.36)}`);
  const rig = await Rig.hearing({ type: 'lines', counters: { a: KWH } }, counts);
  const rates = rig.out.all('counter/a').map(({ rate }) => Math.round(rate / 1000));
  expect(new Set(rates.slice(4))).toEqual(new Set([kw]));
});

test('two boots in a row that believe in 1970 mark no earlier day', async () => {
  const rig = await meterOn('andino-x2', 900, LITRES);
  await rig.boot(2 * DAY_MS, () => rig.runOn(2 * DAY_MS));
  const trueMs = Date.now();
  for (const _ of [1, 2]) await rig.boot(0, () => rig.board.restart(false), Date.now());
  await rig.setClockAhead(trueMs + HOUR_MS - Date.now());
  expect(rig.usedBy('day')).toEqual([0, 0, '~0']);
});

test('after start_afresh, an offline counter has the pulses between its first two reports, and a record from 0', async () => {
  const rig = await meterOn('andino-x2', 900, LITRES);
  rig.disconnect();
  await rig.command('action/start_afresh', 'dev');
  await rig.connect();
  await rig.use(10, 2000);
  expect(rig.values().today).toBe(rig.values().pulses);
  expect(rig.device.context.stored.counters[1].use.recent[0][1]).toBe(0);
});

test('a hint of a restart does not add the whole count of a second meter again', async () => {
  const rig = await meterOn('andino-x2', 60_860);
  Object.assign(rig.board, { messageId: 64_510 }).counts[2] = 150;
  await rig.pass(25_000);
  rig.board.counts[2] += 150;
  await rig.pass(25_000);
  const whileOff = () => {
    rig.runOn(14 * HOUR_MS);
    rig.add(5040);
    rig.board.counts[2] += 140;
  };
  await rig.boot(14 * HOUR_MS, whileOff, 14 * HOUR_MS);
  await rig.setClockAhead(14 * HOUR_MS);
  expect([rig.out.last('counter/2').pulses, rig.values().pulses + rig.values().held]).toEqual([440, 65_900]);
});

test('an S0 counter that is back at its factory limits may have restarted', async () => {
  const rig = await meterOn('s0', 1000, KWH, 'no-fram');
  await rig.boot(3 * HOUR_MS, () => {
    rig.board.restart();
    rig.add(2500);
  });
  expect([rig.values().pulses, rig.values().held, rig.usedBy('day')]).toEqual([2500, 1000, ['~1.5']]);
});

test.for([['s0pcm'], ['s0', 'no-fram']])(
  'a restart of an %s asks nothing if a small count has grown past its old one',
  async ([type, firmware]) => {
    const rig = await meterOn(type, 5000, KWH, firmware);
    const addToSecond = (pulses) => {
      if (type === 's0') rig.board.channels[2].count += pulses;
      else rig.board.totals[1] += pulses;
    };
    await rig.restartGateway(() => addToSecond(25));
    await rig.pass(25_000);
    await rig.boot(HOUR_MS, () => {
      rig.board.restart();
      rig.add(100);
      addToSecond(30);
    });
    expect([rig.values().pulses, rig.out.last('counter/2').pulses, rig.problems]).toEqual([5100, 55, []]);
  },
);

test('an S0 counter whose count stands unchanged has not restarted, whatever its limits', async () => {
  const rig = await meterOn('s0', 5000);
  await rig.boot(HOUR_MS, () => Object.assign(rig.board.channels[1], { min: 25, max: 35 }));
  expect([rig.values().pulses, rig.problems, rig.out.all('event')]).toEqual([5000, [], []]);
});

test('a first count may wrap between its two reports', async () => {
  const rig = await Rig.online({ type: 'andino-x2' });
  rig.board.counts[1] = 65_534;
  await rig.pass(5000);
  rig.board.counts[1] = 2;
  await rig.pass(5000);
  expect(rig.out.last('counter/1')).toMatchObject({ pulses: 65_538, today: 4 });
});

test("a damaged digit in a sketch's last line before a stop leaves no error", async () => {
  const lines = (...counts) => counts.map((count) => `a:${count}`);
  const rig = await Rig.hearing({ type: 'lines', counters: { a: KWH } }, lines(1000, 1002, 1094));
  await rig.restartGateway(undefined, { hearing: lines(1006, 1008, 1100) });
  expect([rig.out.last('counter/a').pulses, rig.out.all('event')]).toEqual([1100, []]);
});

describe('pulses that wait for the clock after two days', () => {
  async function waiting() {
    const rig = await meterOn('s0', 3000);
    await rig.boot(2 * DAY_MS, () => rig.add(20_000), 2 * DAY_MS);
    return rig;
  }

  test('do not raise a dial that was set meanwhile', async () => {
    const rig = await waiting();
    await rig.command('counter/1/set', '23');
    await rig.setClockAhead(2 * DAY_MS);
    expect(rig.values()).toMatchObject({ total: 23, reading: 23, held: 0 });
  });

  test('keep their days through a second reboot', async () => {
    const rig = await waiting();
    await rig.boot(0, () => {}, 1);
    await rig.setClockAhead(2 * DAY_MS);
    await rig.use(1);
    await rig.command('counter/1/held', 'book');
    expect(rig.usedBy('day').map((used) => /^~\d+/.exec(used)?.[0])).toEqual(['~4', '~9', '~5']);
  });

  test('stay with their unit', async () => {
    const rig = await waiting();
    await rig.reload({ type: 's0', counters: { 1: LITRES } });
    await rig.setClockAhead(2 * DAY_MS);
    expect(rig.values()).toMatchObject({ total: 0, held: 0 });
    await rig.reload({ type: 's0', counters: { 1: KWH } });
    await rig.command('counter/1/held', 'book');
    expect(rig.values()).toMatchObject({ total: 23, held: 0 });
  });
});

test("a sketch's lines confirm each other although it goes offline between them", async () => {
  const rig = await Rig.hearing({ type: 'lines', counters: { a: KWH } }, ['a:100']);
  rig.disconnect();
  await rig.connect(['a:101']);
  expect(rig.out.last('counter/a').pulses).toBe(101);
});

test('after start_afresh, the first pulse of a sketch is in the periods', async () => {
  const rig = await Rig.hearing({ type: 'lines', counters: { a: LITRES } }, ['a:100', 'a:101']);
  await rig.command('action/start_afresh', 'dev');
  rig.disconnect();
  await rig.connect(['a:102', 'a:103']);
  expect(rig.out.last('counter/a')).toMatchObject({ total: 2, today: 2 });
});

describe("a sketch's held pulses", () => {
  const lines = (...counts) => counts.map((count) => `a:${count}`);
  const CONFIG = { type: 'lines', counters: { a: KWH } };

  test('are all booked once the clock allows them', async () => {
    const rig = await Rig.hearing(CONFIG, lines(980, 990, 1000));
    await rig.restartGateway(() => rig.machine.boot(), { hearing: lines(21_000, 21_050, 21_050) });
    await rig.finish(rig.gateway.start());
    vi.setSystemTime(Date.now() + 8 * HOUR_MS);
    rig.machine.synced = true;
    await rig.hear(lines(21_050, 21_050));
    expect(rig.out.last('counter/a')).toMatchObject({ pulses: 21_050, held: 0 });
  });

  test('of a fall outlast a restart of the gateway', async () => {
    const rig = await Rig.hearing(CONFIG, lines(1990, 2000, 1200, 1200));
    await rig.restartGateway(undefined, { hearing: lines(1200, 1200) });
    expect(rig.out.last('counter/a')).toMatchObject({ pulses: 2000, held: 1200 });
  });
});

describe('a damaged digit', () => {
  async function damageOnce(rig, from, to) {
    rig.toGateway = (bytes) => {
      const text = bytes.toString();
      if (text.includes(from)) rig.toGateway = (later) => later;
      return Buffer.from(text.replace(from, to));
    };
    await rig.pass(5000);
  }
  const highest = (rig) => Math.max(...rig.out.all('counter/1').map(({ pulses }) => pulses));

  test.for([
    ['a gas meter', GAS, '1292'],
    ['a gas meter', GAS, '1219'],
    ['a meter with no unit', {}, '1292'],
  ])('never reaches the total of %s, if it is too fast for that (%j, %s)', async ([, counter, damaged]) => {
    const rig = await meterOn('andino-x2', 0x1212, counter);
    await damageOnce(rig, '1212', damaged);
    await rig.use(2, 10_000);
    expect([highest(rig), rig.values().pulses, rig.problems]).toEqual([0x1214, 0x1214, []]);
  });

  test('is not taken along by the count that it confirms', async () => {
    const rig = await meterOn('andino-x2', 0x1000, GAS);
    rig.add(0x12);
    await rig.pass(5000);
    await damageOnce(rig, '1012', '1092');
    await rig.pass(15_000);
    expect([highest(rig), rig.values().pulses]).toEqual([0x1012, 0x1012]);
  });

  test.for(['9212', '1292', '0212'])(
    'in the very first count (%s) is not in the total or the record',
    async (damaged) => {
      const rig = await Rig.plugged({ type: 'andino-x2', counters: { 1: GAS } });
      rig.board.counts[1] = 0x1212;
      await rig.connect();
      await damageOnce(rig, '1212', damaged);
      await rig.pass(15_000);
      expect([highest(rig), rig.out.last('counter/1').today]).toEqual([0x1212, 0]);
    },
  );

  test("in a sketch's very first count is not in the total", async () => {
    const rig = await Rig.hearing({ type: 'lines', counters: { a: GAS } }, ['a:9212', 'a:1212', 'a:1213']);
    expect(rig.out.all('counter/a')).toMatchObject([{ pulses: 1213, today: 0.01 }]);
  });

  test('that was believed does not make the next count of an X1 a restart', async () => {
    const rig = await meterOn('andino-x1', 0x80);
    await rig.command('config/set', { send_on_change: true, send_interval_ms: 10_000 });
    rig.board.messageId = 200;
    await rig.pass(60_000);
    const before = rig.values().pulses;
    await damageOnce(rig, '{0080', '{00E0');
    await rig.pass(40_000);
    await rig.use(100);
    expect(rig.values().pulses - before).toBe(100);
  });
});

describe('a count that comes back lower', () => {
  test.for([
    [MINUTE_MS, 10_399, 10_200],
    [8 * HOUR_MS, 10_399, 10_200],
    [8 * HOUR_MS, 10_205, 10_200],
  ])('of an emonTx, after %i ms, from %i to %i, counts on and asks nothing', async ([ms, from, to]) => {
    const lines = (...counts) => counts.map((count) => `pulse:${count}`);
    const rig = await Rig.hearing({ type: 'lines', counters: { pulse: KWH } }, lines(from - 20, from - 10, from));
    await rig.restartGateway(() => rig.pass(ms).then(() => rig.machine.boot({ synced: true })), {
      hearing: lines(to, to + 1, to + 30),
    });
    expect([rig.out.last('counter/pulse'), rig.problems]).toMatchObject([{ pulses: from + 30, held: 0 }, []]);
  });

  test.for([
    [MINUTE_MS, 0],
    [8 * HOUR_MS, 1990],
  ])('of an S0PCM clone counts on, and after %i ms holds %i', async ([ms, held]) => {
    const rig = await meterOn('s0pcm', 2000);
    await rig.boot(ms, () => rig.add(-10));
    await rig.use(5);
    expect(rig.values()).toMatchObject({ pulses: 2005, held });
  });

  test('of an S0PCM clone holds nothing once the clock shows a short gap', async () => {
    const rig = await meterOn('s0pcm', 2000);
    await rig.boot(MINUTE_MS, () => rig.add(-10), MINUTE_MS);
    await rig.setClockAhead(MINUTE_MS);
    expect([rig.values(), rig.problems]).toMatchObject([{ pulses: 2000, held: 0, estimated: [] }, []]);
  });

  test('on one input alone holds what that input shows', async () => {
    const rig = await meterOn('andino-x2', 5000);
    rig.add(-4993);
    await rig.pass(15_000);
    expect(rig.values()).toMatchObject({ pulses: 5000, held: 7 });
  });
});

test.for([
  ['s0', 1000, 7000, 6000],
  ['s0', 9000, 4000, 4000],
  ['s0pcm', 1000, 6000, 6000],
])('a used %s in place of one at %i, with %i, has %i held after a gap of 5 s', async ([type, before, used, held]) => {
  const rig = await meterOn(type, before);
  await rig.restartGateway(async () => {
    rig.add(used - before);
    rig.board.id = 4712;
    await rig.pass(5000);
  });
  await rig.pass(25_000);
  expect(rig.values()).toMatchObject({ pulses: before, held, estimated: ['today', 'this_month', 'this_year'] });
  await rig.command('counter/1/held', 'discard');
  expect(rig.values()).toMatchObject({ pulses: before, held: 0, estimated: [] });
});

test.for([
  [true, 0],
  [false, 1],
])('an X2 that boots with a contact closed, which was closed before the power cut: %s', async ([wasClosed, pulses]) => {
  const rig = await meterOn('andino-x2', 900, GAS);
  rig.board.states[1] = wasClosed;
  await rig.pass(10_000);
  await rig.boot(HOUR_MS, () => {
    rig.board.states[1] = true;
    rig.board.restart(false);
  });
  await rig.use(2, 10_000);
  expect([rig.values().pulses, rig.problems]).toEqual([902 + pulses, []]);
});

describe('an X2 that usually counts 70,000 in three days', () => {
  async function away(pulses, behindMs) {
    const rig = await meterOn('andino-x2', 9000);
    await rig.use(1000, 3700);
    const whileOff = () => {
      rig.runOn(3 * DAY_MS);
      rig.add(pulses);
    };
    await rig.boot(3 * DAY_MS, whileOff, behindMs);
    await rig.setClockAhead(behindMs);
    return [rig.values().pulses - 10_000, rig.values().held];
  }

  test.for([0, 3 * DAY_MS])('has the lap held, also with a clock that is %i ms behind at first', async (behindMs) => {
    expect(await away(70_000, behindMs)).toEqual([4464, 65_536]);
  });

  test.for([0, 45_000])('has nothing held if it has counted %i', async (pulses) => {
    expect(await away(pulses, 0)).toEqual([pulses, 0]);
  });
});

describe('an old state beside a whole record, with no copy', () => {
  async function restored(isBoardThere, config) {
    const rig = await meterOn('andino-x2', 100, LITRES);
    await rig.use(10);
    const backup = rig.store.disk;
    for (let quarter = 0; quarter < 24; quarter++) {
      if (quarter === 20) rig.board.restart();
      await rig.use(10, 87_500);
    }
    rig.hours = rig.usedBy('hour');
    if (!isBoardThere) rig.toGateway = () => undefined;
    const restore = () => {
      rig.store.disk = backup;
      rig.out.messages.length = 0;
    };
    await rig.restartGateway(restore, { config }).catch(() => rig.disconnect());
    await rig.pass(25_000);
    return rig;
  }

  test('keeps the filed hours, and starts no lower than they end', async () => {
    const rig = await restored(true);
    const { pulses, held } = rig.values();
    expect([pulses > 300, pulses <= 350, held]).toEqual([true, true, 40]);
    await rig.use(40, 87_500);
    expect(rig.usedBy('hour').slice(0, 5)).toEqual(rig.hours.slice(0, 5));
    expect(rig.values().pulses).toBe(pulses + 40);
  });

  test('holds what is in doubt also if the count since the restart passes the record', async () => {
    const rig = await meterOn('andino-x2', 1000, LITRES);
    const backup = rig.store.disk;
    for (let quarter = 0; quarter < 24; quarter++) {
      if (quarter === 20) rig.board.restart();
      await rig.use(10, 87_500);
    }
    await rig.use(300);
    await rig.restartGateway(() => Object.assign(rig.store, { disk: backup }));
    await rig.pass(25_000);
    expect([rig.values().pulses <= 1540, rig.values().pulses + rig.values().held >= 1540]).toEqual([true, true]);
  });

  test('gives the filed pulses the smaller value, and a mark, if pulses_per_unit has changed since', async () => {
    const rig = await restored(true, { type: 'andino-x2', counters: { 1: { ...LITRES, pulses_per_unit: 0.1 } } });
    expect([rig.values().total <= 350, rig.usedBy('hour')[2]]).toEqual([true, '~40']);
  });

  test('publishes no total until the board is read', async () => {
    const rig = await restored(false);
    expect(rig.out.all('counter/1')).toEqual([]);
  });
});

test('a leak watch goes on through a reboot whose clock is synchronised only later', async () => {
  const rig = await meterOn('andino-x2', 0, { unit: 'L', pulses_per_unit: 1, leak_after_h: 1, leak_pause_min: 10 });
  await rig.use(10, 5 * MINUTE_MS - 30_000);
  await rig.boot(MINUTE_MS, () => rig.runOn(MINUTE_MS), MINUTE_MS);
  await rig.use(1);
  await rig.setClockAhead(MINUTE_MS);
  await rig.use(6, 5 * MINUTE_MS);
  expect(rig.values().leak).toBe(true);
});
