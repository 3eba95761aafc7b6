import { describe, expect, test } from 'vitest';
import { ProblemError } from '../../src/common/index.ts';
import { Cabinet, pass } from '../support/cabinet.js';
import { Motor } from '../support/motor.js';

const SET = 'a/cover/lounge/set';
const LOUNGE = { open_relay: 1, close_relay: 2, open_s: 22, close_s: 20 };
const UNKNOWN = { state: null, position: null };
const TYPES = ['andino-x2', 'andino-x1'];

const devicesOf = (type, cover, more) => ({ a: { type, covers: { lounge: { ...LOUNGE, ...cover } }, ...more } });

async function house(type = 'andino-x2', cover = {}, more = {}) {
  const cabinet = await Cabinet.running(devicesOf(type, cover, more));
  const { open_relay: open, close_relay: close, open_s: openS, close_s: closeS } = { ...LOUNGE, ...cover };
  const motor = new Motor({ open: `a/${open}`, close: `a/${close === 'power' ? 4 : close}`, openS, closeS });
  cabinet.onMove = (name, id, on) => motor.onMove(`${name}/${id}`, on);
  const go = async (payload, waitMs = 2.5 * 1000 * openS) => {
    const result = await cabinet.command(SET, payload);
    await pass(waitMs);
    return result;
  };
  return { cabinet, motor, go, shown: () => cabinet.cover('a/lounge'), wire: cabinet.wires.a };
}

async function openHouse(...args) {
  const parts = await house(...args);
  await parts.go('OPEN');
  parts.cabinet.moves.length = 0;
  return parts;
}

describe.each(TYPES)('a cover on an %s', (type) => {
  test('is unknown until it has reached an end, and runs a tenth longer than its travel', async () => {
    const { cabinet, go, shown } = await house(type);
    expect([shown(), cabinet.moves]).toEqual([UNKNOWN, []]);
    await go('CLOSE', 5000);
    expect(shown()).toEqual({ state: 'closing', position: null });
    await go('STOP');
    expect(shown()).toEqual(UNKNOWN);
    await go('CLOSE');
    expect(shown()).toEqual({ state: 'closed', position: 0 });
    for (const payload of ['0', 'OPEN', '100']) await go(payload);
    expect(shown()).toEqual({ state: 'open', position: 100 });
    const tenths = (relay) => cabinet.timesOn(relay).map((ms) => Math.round(ms / 100));
    expect([tenths('a/2'), tenths('a/1'), cabinet.problems]).toEqual([[50, 220, 220], [242, 242], []]);
  });

  test.each([
    [{}, 'its usual relays'],
    [{ open_s: 300, close_s: 280 }, "a travel beyond the board's timer"],
    [{ open_s: 2, close_s: 2.5 }, 'a short travel'],
  ])('goes to each position within 2 %%, with %j: %s', async (cover) => {
    const { cabinet, motor, go, shown } = await openHouse(type, cover);
    for (const target of [40, 41, 99, 3, 77]) {
      await go(String(target));
      expect(Math.abs(motor.position - target)).toBeLessThan(2);
      expect(Math.abs(shown().position - motor.position)).toBeLessThan(1);
    }
    expect([shown().state, cabinet.problems]).toEqual(['open', []]);
  });

  test.each([
    [30, ['a/2', 'a/1']],
    [70, ['a/1', 'a/2']],
  ])('finds the nearer end on its way from an unknown position to %i', async (target, relays) => {
    const { cabinet, motor, go, shown } = await house(type);
    await go(String(target));
    const [first, stopped, second] = cabinet.moves;
    expect([first.relay, second.relay, shown().position]).toEqual([...relays, target]);
    expect(second.atMs - stopped.atMs).toBeGreaterThanOrEqual(500);
    expect(motor.position).toBeCloseTo(target, 0);
  });

  test.each([0, 60_000])('is stopped by the board after a kill, and is unknown after %i ms', async (downMs) => {
    const { cabinet, go, shown } = await openHouse(type);
    await go('20', 3000);
    cabinet.kill();
    await pass(downMs);
    cabinet.start();
    await pass(60_000);
    expect([shown(), cabinet.movesOf('a/2'), cabinet.movesOf('a/1')]).toEqual([UNKNOWN, [true, false], []]);
    expect(cabinet.timesOn('a/2')[0]).toBeLessThan(downMs ? 18_600 : 5000);
  });
});

test.each([
  ['andino-x2', 7],
  ['andino-x1', 27],
])('the timer of an %s never ends a run of %i s, wherever its tick falls', async (type, travelS) => {
  const { cabinet, go, shown } = await house(type, { open_s: travelS }, { settings: { send_interval_ms: 1013 } });
  for (let round = 0; round < 40; round++) {
    await go('OPEN', 1000 * (travelS + 6) + 370);
    expect([shown().position, cabinet.timesOn('a/1')[round] >= 1100 * travelS]).toEqual([100, true]);
  }
});

test('relays that cannot be read move a cover too', async () => {
  const { motor, go, shown } = await house('andino-x2', { open_relay: 3, close_relay: 'power' });
  await go('35');
  expect([shown().position, Math.round(motor.position)]).toEqual([35, 35]);
});

test('its position is told each second on the way', async () => {
  const { cabinet, go } = await openHouse();
  cabinet.events.length = 0;
  await go('82');
  const told = cabinet.events
    .filter(({ kind }) => kind === 'cover')
    .map(({ values }) => Object.values(values).join(' '));
  expect(told).toEqual(['closing 100', 'closing 95', 'closing 90', 'closing 85', 'open 82']);
});

test('STEP opens at first, stops what moves, and then goes the other way, also after a restart', async () => {
  const { cabinet, go, shown } = await house();
  const states = [];
  for (let step = 0; step < 5; step++) {
    await go('STEP', 2000);
    states.push(shown().state);
    if (step !== 1) continue;
    await cabinet.stop();
    cabinet.start();
    await pass(12_000);
  }
  expect(states).toEqual(['opening', null, 'closing', null, 'opening']);
});

test('a new target takes over: with no drop in the same direction, and with the pause in the other', async () => {
  const { cabinet, motor, go, shown } = await openHouse('andino-x2', {}, { relays: { 1: { interlock_pause_s: 2 } } });
  await go('70', 3000);
  await go('20', 7000);
  await go('90');
  const [, stopped, reversed] = cabinet.moves;
  expect([cabinet.moves.length, shown().position, Math.round(motor.position)]).toEqual([4, 90, 90]);
  expect(reversed.atMs - stopped.atMs).toBeGreaterThanOrEqual(2000);
});

test('of commands that come together, only the last moves it', async () => {
  const { cabinet, go, shown } = await openHouse();
  await go('50');
  const results = ['OPEN', 'CLOSE', '60'].map((payload) => cabinet.submit(SET, payload));
  await pass(30_000);
  expect((await Promise.all(results)).map(({ code }) => code)).toEqual(['replaced', 'replaced', undefined]);
  expect([shown().position, cabinet.moves.length]).toEqual([60, 4]);
});

test.each([
  [SET, 'STOP'],
  [SET, 'STEP'],
  ['a/relay/1/set', 'OFF'],
  ['a/relay/2/set', 'OFF'],
])('%s %s stops it for good, be it on its way to an end or in the pause after that', async (topic, payload) => {
  for (const afterMs of [5000, 22_200]) {
    const { cabinet, go } = await house();
    await go('30', afterMs);
    expect((await cabinet.command(topic, payload)).ok).toBe(true);
    await pass(60_000);
    expect([cabinet.moves.length, cabinet.problems]).toEqual([2, []]);
    expect(cabinet.timesOn('a/2')[0]).toBeLessThan(afterMs + 50);
    cabinet.kill();
  }
});

test('a STOP is taken when it is late and when the board is away, and no other command is', async () => {
  const { cabinet, go, shown, wire } = await openHouse();
  const late = { deadlineMs: performance.now() - 1 };
  expect((await cabinet.command(SET, 'CLOSE', late)).code).toBe('late');
  await go('CLOSE', 1000);
  expect((await cabinet.command(SET, 'STOP', late)).ok).toBe(true);
  await go('CLOSE', 1000);
  wire.unplug();
  expect([(await go('OPEN', 0)).code, (await go('STOP', 1000)).code]).toEqual(['offline', 'off_owed']);
  wire.isPlugged = true;
  await pass(7000);
  expect([cabinet.isOn('a/2'), shown()]).toEqual([false, UNKNOWN]);
});

test.each([
  ['set', 'ON'],
  ['set', 'TOGGLE'],
  ['pulse', '1'],
])('its relays refuse %s %s', async (verb, payload) => {
  const { cabinet } = await house();
  const { code, error } = await cabinet.command(`a/relay/1/${verb}`, payload);
  expect([code, error, cabinet.moves]).toEqual(['invalid', expect.stringContaining(SET), []]);
});

test('a relay that another program switches on goes off again, and the position is unknown', async () => {
  const { cabinet, shown, wire } = await openHouse();
  wire.write(Buffer.from('REL2 1\r'));
  await pass(5000);
  expect([cabinet.movesOf('a/2'), shown()]).toEqual([[true, false], UNKNOWN]);
});

test.each([
  ['a stop of the gateway', (cabinet) => cabinet.stop().then(() => cabinet.start())],
  ['a kill', (cabinet) => [cabinet.kill(), cabinet.start()]],
  ['a restart of the board', (cabinet) => cabinet.wires.a.board.restart()],
  ['a new name and time', (cabinet) => cabinet.reload(devicesOf('andino-x2', { name: 'Lounge', open_s: 30 }))],
])('its position at rest outlives %s', async (_, happen) => {
  const { cabinet, go, shown } = await openHouse();
  await go('40', 12_100);
  await happen(cabinet);
  await pass(20_000);
  expect([shown(), cabinet.moves.length]).toEqual([{ state: 'open', position: 40 }, 2]);
});

test('a gateway that stops in mid-travel stops the motor, and keeps the position', async () => {
  const { cabinet, motor, go, shown } = await openHouse();
  await go('CLOSE', 5000);
  await cabinet.stop();
  cabinet.start();
  await pass(30_000);
  expect([shown().position, Math.round(motor.position)]).toEqual([75, 75]);
});

test.each([
  ['with its boot text', (wire) => wire.board.restart()],
  ['with none', (wire) => wire.board.restart(false)],
  ['with a damaged one', (wire) => wire.restartWithDamagedBanner()],
])('a board that restarts in mid-travel %s leaves it unknown and still', async (_, restart) => {
  for (const target of ['95', '10']) {
    const { cabinet, go, shown, wire } = await openHouse();
    await go(target, 300);
    restart(wire);
    await pass(60_000);
    expect([shown(), cabinet.moves.length]).toEqual([UNKNOWN, 2]);
    cabinet.kill();
  }
});

test.each([
  ['a lost connection', ({ wires: { a } }) => a.connection.fail(new ProblemError('port_lost', 'It is cut.'))],
  ['a restart of the gateway', (cabinet) => cabinet.stop().then(() => cabinet.start())],
])('a restart in mid-travel is noticed even if %s comes before the next report', async (_, happen) => {
  const { cabinet, go, shown, wire } = await openHouse('andino-x2', {}, { settings: { send_interval_ms: 30_000 } });
  wire.board.sendStatus();
  await go('30', 1000);
  wire.board.restart(false);
  await pass(14_000);
  await happen(cabinet);
  await pass(120_000);
  expect(shown()).toEqual(UNKNOWN);
});

test.each(TYPES)('a STOP sends an %s no line that could switch on', async (type) => {
  const { cabinet, go, wire } = await openHouse(type);
  await go('CLOSE', 1000);
  wire.board.restart(false);
  await go('STOP', 10_000);
  expect(cabinet.movesOf('a/2')).toEqual([true, false]);
});

test.each([
  [20, 700],
  [5, 150],
])(
  'in a travel of %i s, a confirmation %i ms late loses the position, and the motor still runs',
  async (closeS, lateMs) => {
    const { motor, go, shown, wire } = await openHouse('andino-x2', { close_s: closeS });
    const { onRelay } = wire.board;
    wire.board.onRelay = (place, on) => {
      onRelay(place, on);
      if (!on) return;
      wire.stall();
      setTimeout(() => wire.flow(), lateMs);
    };
    await go('30');
    expect([shown(), Math.round(motor.position / 10)]).toEqual([UNKNOWN, 3]);
  },
);

test('a run to an end that is cut short is not followed by the second leg, and a problem says so', async () => {
  const { cabinet, go, wire } = await house();
  await go('30', 3000);
  wire.board.restart();
  await pass(30_000);
  expect([cabinet.moves.length, cabinet.problems]).toEqual([2, expect.arrayContaining(['command_failed'])]);
});

test('a move that the board does not confirm leaves it unknown, and one that is never sent does not', async () => {
  const { cabinet, go, shown, wire } = await openHouse();
  wire.isDeaf = true;
  expect((await go('50', 0)).code).toBe('interlock');
  wire.isDeaf = false;
  await pass(10_000);
  expect(shown().position).toBe(100);
  wire.damage = (text) => text.replace('REL2 1', 'REL? 1');
  expect((await go('50')).code).toBe('unconfirmed');
  expect([shown(), cabinet.movesOf('a/2')]).toEqual([UNKNOWN, [true, false]]);
});

test('a start that is held up by a reading of the temperature is timed from its confirmation', async () => {
  const { cabinet, motor, go } = await openHouse('andino-x2', { open_s: 5, close_s: 5 });
  void cabinet.submit('a/action/read_temperature', 'PRESS');
  await go('50');
  expect(motor.position).toBeCloseTo(50, 0);
});

test('a position from a card that cannot be written is not believed', async () => {
  const { cabinet, shown } = await openHouse();
  await cabinet.stop();
  cabinet.start();
  await pass(12_000);
  expect(shown().position).toBe(100);
  cabinet.store.onCommit()(false);
  expect(shown()).toEqual(UNKNOWN);
});

test.each([
  ['swapped relays', [devicesOf('andino-x2', { open_relay: 2, close_relay: 1 })]],
  ['a time without the cover', [{ a: { type: 'andino-x2' } }, devicesOf('andino-x2')]],
  ['a time without its device', [{}, devicesOf('andino-x2')]],
])('a reload with %s stops it, and forgets its position', async (_, configs) => {
  const { cabinet, go, shown } = await openHouse();
  await go('CLOSE', 2000);
  for (const devices of configs) await cabinet.reload(devices);
  await pass(12_000);
  expect([shown(), cabinet.movesOf('a/2')]).toEqual([UNKNOWN, [true, false]]);
  expect(cabinet.timesOn('a/2')[0]).toBeLessThan(2100);
});

test("after a move that a failed card has missed, the broker's later copy ends the old position", async () => {
  const { cabinet, go, shown } = await openHouse();
  cabinet.failCard();
  await go('CLOSE');
  cabinet.kill();
  cabinet.copies.set('a/andino-x2', cabinet.events.findLast(({ kind }) => kind === 'copy').text);
  cabinet.start();
  await pass(20_000);
  expect(shown()).toEqual(UNKNOWN);
});

test("the broker's copy has no position", async () => {
  const { cabinet } = await openHouse();
  const copies = cabinet.events.filter(({ kind }) => kind === 'copy');
  expect([copies.length > 0, copies.some(({ text }) => text.includes('lounge'))]).toEqual([true, false]);
});

test('a cover on relays that the board lacks is refused', async () => {
  const { go } = await house('andino-x1', { close_relay: 3 });
  expect(await go('OPEN', 0)).toMatchObject({ ok: false, error: expect.stringContaining('no relay 3') });
});
