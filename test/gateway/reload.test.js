import { describe, expect, test } from 'vitest';
import { Rig } from '../support/rig.js';

const WATER = { name: 'Water', unit: 'L', pulses_per_unit: 1 };
const X2 = { type: 'andino-x2', settings: { send_interval_ms: 1000 }, counters: { 1: WATER } };

async function running(config, options) {
  const rig = await Rig.online(config, options);
  await rig.pass(3000);
  return rig;
}

async function count(rig, input, pulses) {
  for (let pulse = 0; pulse < pulses; pulse++) {
    rig.board.pulse(input);
    await rig.pass(1000);
  }
}

describe('a reload keeps the connection', () => {
  test.each([
    ["a meter's name", { counters: { 1: { ...WATER, name: 'Garden' } } }],
    ["a meter's unit", { counters: { 1: { unit: 'm³', kind: 'water', pulses_per_unit: 1000 } } }],
    ['another meter', { counters: { 1: WATER, 2: WATER } }],
    ["the device's name", { name: 'Cabinet' }],
    ["the relay's keys", { relays: { 1: { name: 'Valve', restore: true, interlock: 'a' }, 3: { interlock: 'a' } } }],
    ['a setting', { settings: { send_interval_ms: 2000 } }],
    ['read_only', { read_only: true }],
    ['a former key that has no totals', { formerly: 'box' }],
  ])('and a pulse, for %s', async (_, change) => {
    const rig = await running(X2);
    const switchedAtMs = [];
    rig.board.onRelay = () => switchedAtMs.push(performance.now());
    await rig.command('relay/1/pulse', '60');
    await rig.pass(5000);
    await rig.reload({ ...X2, ...change });
    await rig.pass(70_000);
    expect(switchedAtMs).toHaveLength(2);
    expect(switchedAtMs[1] - switchedAtMs[0]).toBeCloseTo(60_000, -2);
    expect([rig.out.all('availability'), rig.problems]).toEqual([['offline', 'online'], []]);
  });

  test('and the rate, and writes nothing to the board, for a new name', async () => {
    const rig = await running({ type: 's0', counters: { 0: WATER } });
    await count(rig, 0, 3);
    const sent = rig.sent.length;
    await rig.reload({ type: 's0', counters: { 0: { ...WATER, name: 'Garden' } } });
    const [{ points, values }] = rig.gateway.snapshot().devices;
    expect([points[0].label, values.counters[0].rate, rig.sent.length]).toEqual(['Garden', 60, sent]);
  });

  test('and gives the pulses that are not saved yet their old value', async () => {
    const rig = await running(X2);
    rig.store.saveSoon = () => {};
    await count(rig, 1, 4);
    await rig.pass(1000);
    await rig.reload({ ...X2, counters: { 1: { ...WATER, pulses_per_unit: 0.1 } } });
    expect(rig.out.last('counter/1')).toMatchObject({ pulses: 4, total: 4 });
  });

  test("and converts the total and the rate together, and clears Home Assistant's topic of the old unit", async () => {
    const rig = await running(X2);
    await count(rig, 1, 5);
    await rig.pass(200);
    const before = rig.out.messages.length;
    await rig.reload({ ...X2, counters: { 1: { unit: 'm³', kind: 'water', pulses_per_unit: 1000 } } });
    const since = (topic) =>
      rig.out.messages.slice(before).flatMap((each) => (each.topic === topic ? [each.payload] : []));
    expect(since('counter/1')).toMatchObject([{ total: 0.005, unit: 'm³', rate: expect.closeTo(3.6, 1) }]);
    expect(since('calm/counter_1_L')).toEqual(['']);
  });

  test('and applies a setting, and ends the problem of one that is taken out', async () => {
    const rig = await running({ ...X2, settings: { shield: 1 } }, { firmware: 'published' });
    const hadProblem = rig.problems.length;
    await rig.reload({ ...X2, settings: { debounce_polls: 7 } });
    await rig.pass(1000);
    expect([hadProblem, rig.problems, rig.board.settings.DEBO]).toEqual([1, [], 7]);
  });

  test("and gives a monitor's setting its default again", async () => {
    const rig = await running({ type: 'ina228', settings: { streaming: false, sample_period_us: 65_000 } });
    await rig.reload({ type: 'ina228', settings: { sample_period_us: 65_000 } });
    await rig.pass(3000);
    expect([rig.out.last('config').streaming, rig.out.all('measurement').length > 0]).toEqual([true, true]);
  });

  test('and widens the limits of an S0 channel that gets a meter', async () => {
    const rig = await running({ type: 's0', counters: { 0: WATER } });
    await rig.reload({ type: 's0', counters: { 0: WATER, 1: WATER } });
    await rig.pass(3000);
    rig.board.pulse(1, 90);
    await rig.pass(1000);
    expect(rig.out.last('counter/1')).toMatchObject({ total: 1, unit: 'L' });
  });

  test("and follows a sketch's fields as they come and go", async () => {
    const sketch = (sensors) => ({ type: 'lines', counters: { pulse: {} }, sensors });
    const rig = await Rig.hearing(sketch({ a: {} }), ['pulse:1,a:1,b:2']);
    for (const sensors of [{ b: {} }, { a: {} }]) {
      await rig.reload(sketch(sensors));
      await rig.hear(['pulse:1,a:1,b:2']);
    }
    expect([rig.out.all('sensor/a'), rig.out.all('sensor/b')]).toEqual([
      [1, '', 1],
      [2, ''],
    ]);
  });

  test('and guards a relay that gets off_after_broker_lost_s, and no longer one that loses it', async () => {
    const guarding = (id) => ({ ...X2, relays: { [id]: { off_after_broker_lost_s: 10 } } });
    const rig = await running(guarding(1));
    for (const id of [1, 2]) await rig.command(`relay/${id}/set`, 'ON');
    await rig.reload(guarding(2));
    rig.gateway.setBrokerConnection({ connected: false, awaySinceMs: performance.now() });
    await rig.pass(12_000);
    expect(rig.board.relays.slice(0, 2)).toEqual([true, false]);
  });
});

describe("a reload during an interlock's pause", () => {
  const blind = (interlock) => ({ ...X2, relays: { 1: { interlock }, 2: { interlock } } });

  async function reversing() {
    const rig = await running(blind('blind'));
    for (const id of [1, 3]) await rig.command(`relay/${id}/set`, 'ON');
    const results = Promise.allSettled([rig.submit('relay/2/set', 'ON'), rig.submit('relay/1/pulse', '5')]);
    await rig.pass(200);
    return { rig, statuses: async () => (await rig.finish(results)).map(({ status }) => status) };
  }

  test.each([undefined, 'other'])('that makes the interlock %s refuses what waits, and moves nothing', async (name) => {
    const { rig, statuses } = await reversing();
    await rig.reload(blind(name));
    await rig.command('relay/2/set', 'OFF');
    expect([await statuses(), rig.board.relays]).toEqual([Array(2).fill('rejected'), [false, false, true, false]]);
  });

  test('that adds a relay which is on refuses what waits', async () => {
    const { rig, statuses } = await reversing();
    await rig.reload({ ...X2, relays: { ...blind('blind').relays, 3: { interlock: 'blind' } } });
    expect([await statuses(), rig.board.relays]).toEqual([Array(2).fill('rejected'), [false, false, true, false]]);
  });

  test('that leaves the interlock as it is lets what waits run', async () => {
    const { rig, statuses } = await reversing();
    await rig.reload({ ...blind('blind'), name: 'Cabinet' });
    expect([await statuses(), rig.board.relays]).toEqual([Array(2).fill('fulfilled'), [true, false, true, false]]);
  });
});

test.each([{ relays: { 1: { interlock: 'a' }, 2: { interlock: 'a' } } }, { read_only: true }])(
  'a reload to %j refuses an ON that waits for a busy board, and lets an OFF through',
  async (change) => {
    const rig = await running(X2);
    await rig.command('relay/3/set', 'ON');
    const commands = [rig.submit('relay/1/set', 'ON'), rig.submit('relay/2/set', 'ON')];
    await rig.pass(0);
    const results = Promise.allSettled([...commands, rig.submit('relay/3/set', 'OFF')]);
    await rig.reload({ ...X2, ...change });
    const statuses = (await rig.finish(results)).map(({ status }) => status);
    expect([statuses, rig.board.relays]).toEqual([
      ['fulfilled', 'rejected', 'fulfilled'],
      [true, false, false, false],
    ]);
  },
);

test.each([4, 1])('the rate after %i pulses is 0 by the timeout that a reload has set', async (pulses) => {
  const rig = await running({ type: 's0', counters: { 0: WATER } });
  await count(rig, 0, pulses);
  const { rate } = rig.out.last('counter/0');
  await rig.reload({ type: 's0', counters: { 0: { ...WATER, rate_timeout_s: 3 } } });
  expect(rig.out.last('counter/0').rate).toBe(rate);
  await rig.pass(3100);
  expect(rig.out.last('counter/0').rate).toBe(0);
});

test('an input that comes back with its extension sends no press for the time between', async () => {
  const withShield = (shield) => ({ type: 'andino-x1', settings: { shield, send_interval_ms: 1000 } });
  const rig = await running(withShield(1));
  await rig.reload(withShield(0));
  await rig.pass(3000);
  await count(rig, 3, 1);
  await rig.reload(withShield(1));
  await rig.pass(5000);
  expect([rig.out.last('counter/3').pulses, rig.out.all('press/3')]).toEqual([1, []]);
  await count(rig, 3, 1);
  await rig.pass(2000);
  expect(rig.out.all('press/3')).toHaveLength(1);
});

test('a leak lasts until the pause that a reload has made longer', async () => {
  const watching = (minutes) => ({ type: 's0', counters: { 0: { leak_after_h: 0.001, leak_pause_min: minutes } } });
  const rig = await running(watching(0.1));
  await count(rig, 0, 6);
  await rig.reload(watching(2));
  await rig.pass(100_000);
  expect(rig.out.last('counter/0').leak).toBe(true);
  await rig.pass(25_000);
  expect(rig.out.last('counter/0').leak).toBe(false);
});

test.each([
  [X2, { port: '/dev/ttyRIG1' }],
  [X2, { baud: 9600 }],
  [X2, { type: 'andino-x1' }],
  [{ type: 'ina228', settings: { streaming: false } }, { shunt_ohms: 0.002 }],
])('a reload of %j builds a new board for %j', async (config, change) => {
  const rig = await running(config);
  const before = rig.device;
  await rig.reload({ ...config, ...change });
  expect(rig.device).not.toBe(before);
  expect(rig.device.config).toMatchObject(change);
});
