import { describe, expect, test } from 'vitest';
import { Cabinet, pass } from '../support/cabinet.js';

const TYPES = ['andino-x2', 'andino-x1'];
const BUTTON = { 2: { name: 'Wall button', on_press: 'b/relay/1/set TOGGLE' } };

async function house(type, more = {}) {
  const cabinet = await Cabinet.running({ a: { type, inputs: BUTTON, ...more }, b: { type: 'andino-x2' } }, ({ a }) =>
    a.board.counts.fill(7, 1),
  );
  cabinet.setBroker(false);
  const wire = cabinet.wires.a;
  const press = async (thenMs = 4000) => {
    wire.board.pulse(2);
    await pass(thenMs);
  };
  return { cabinet, wire, press };
}

describe.each(TYPES)('on_press on an %s', (type) => {
  test('runs its command in time with no broker, and gives a result and a line in the log', async () => {
    const { cabinet, press } = await house(type);
    const delays = [];
    for (let done = 0; done < 10; done++) {
      const atMs = performance.now();
      await press(4137);
      delays.push(cabinet.moves[done].atMs - atMs);
    }
    expect(Math.max(...delays)).toBeLessThan(type === 'andino-x1' ? 300 : 2100);
    expect(cabinet.events.filter(({ kind }) => kind === 'result')).toEqual(
      Array(10).fill({
        kind: 'result',
        device: 'b',
        command: 'relay/1/set',
        cause: 'a/input/2 on_press',
        result: { ok: true },
      }),
    );
    expect(cabinet.log.lines.join()).toContain('Wall button is pressed');
  });

  test('runs once for presses within 0.5 s, wherever a report falls between them', async () => {
    const { cabinet, press } = await house(type);
    for (let round = 1; round <= 12; round++) {
      for (const thenMs of [20, 400, 5090]) await press(thenMs);
      expect(cabinet.moves.length).toBe(round);
    }
  });

  test('moves nothing for any one damaged character', async () => {
    const { cabinet, wire, press } = await house(type);
    for (let place = 0; place < 36; place++)
      for (const character of '018F,') {
        wire.damage = (text) => (text[0] === ':' ? text.slice(0, place) + character + text.slice(place + 1) : text);
        await pass(8000);
      }
    wire.damage = undefined;
    await pass(8000);
    expect(cabinet.moves).toEqual([]);
    await press();
    expect(cabinet.movesOf('b/1')).toEqual([true]);
  });

  const away = (begin, end) => async (parts) => {
    await begin(parts);
    await parts.press(4500);
    await end(parts);
  };
  const unplug = ({ wire }) => wire.unplug();
  test.each([
    [
      'a press while the gateway is down',
      away(
        ({ cabinet }) => cabinet.kill(),
        ({ cabinet }) => cabinet.start(),
      ),
    ],
    ['a press while the board is unplugged', away(unplug, ({ wire }) => Object.assign(wire, { isPlugged: true }))],
    [
      'such a press, if damage hides it from the first report',
      away(unplug, ({ wire }) =>
        Object.assign(wire, { isPlugged: true, damage: (text) => text.replace('0008', '0007') }),
      ),
    ],
    [
      'a press while the link stands still',
      away(
        ({ wire }) => wire.stall(),
        ({ wire }) => pass(1000).then(() => wire.flow()),
      ),
    ],
    [
      'a press in reports that a buffer gives to the next connection',
      async ({ wire, press }) => {
        wire.stall();
        await pass(5000);
        await press(30_000);
        while (!wire.connection) await pass(10);
        wire.flow();
      },
    ],
    [
      'a boot and a new edge, with the contact closed',
      async ({ cabinet, wire }) => {
        wire.board.states.fill(true);
        for (const edge of ['falling', 'rising']) {
          await pass(5000);
          await cabinet.command('a/config/set', JSON.stringify({ edge }));
          for (const announced of [true, false]) await pass(12_000).then(() => wire.board.restart(announced));
          await pass(12_000);
        }
        wire.board.states.fill(false);
      },
    ],
  ])('moves nothing for %s', async (_, happen) => {
    const parts = await house(type);
    await happen(parts);
    await pass(20_000);
    expect(parts.cabinet.moves).toEqual([]);
    await parts.press();
    expect(parts.cabinet.movesOf('b/1')).toEqual([true]);
  });
});

test.each([
  ['andino-x2', {}, { SEND: 1000 }],
  ['andino-x2', { send_interval_ms: 3000 }, { SEND: 3000 }],
  ['andino-x1', {}, { SEND: 2000, CHNG: 1 }],
  ['andino-x1', { send_on_change: false }, { SEND: 100, CHNG: 0 }],
])('an %s with the settings %j gets %j once a reload adds on_press', async (type, settings, expected) => {
  const { cabinet, wire } = await house(type, { settings, inputs: {} });
  expect([wire.board.settings.SEND >= 2000, wire.board.settings.CHNG ?? 0]).toEqual([true, 0]);
  await cabinet.reload({ ...cabinet.devices, a: { type, settings, inputs: BUTTON } });
  await pass(2000);
  expect(wire.board.settings).toMatchObject(expected);
});

test('a press whose command is refused is a problem, and the command does not follow later', async () => {
  const { cabinet, press } = await house('andino-x1');
  cabinet.wires.b.unplug();
  await press();
  expect(cabinet.gateway.snapshot().problems).toContainEqual(
    expect.objectContaining({ code: 'command_failed', device: 'a', message: expect.stringContaining('b is offline') }),
  );
  cabinet.wires.b.isPlugged = true;
  await pass(20_000);
  expect(cabinet.moves).toEqual([]);
  await press();
  expect([cabinet.movesOf('b/1'), cabinet.problems]).toEqual([[true], []]);
});

test('invert turns the state round, also at a reload, and leaves the presses alone', async () => {
  const { cabinet, wire, press } = await house('andino-x1', { settings: { send_interval_ms: 60_000 } });
  await press();
  await press();
  const states = () =>
    cabinet.events.filter((event) => event.kind === 'input' && event.device + event.id === 'a2').map(({ on }) => on);
  cabinet.events.length = cabinet.moves.length = 0;
  await cabinet.reload({
    ...cabinet.devices,
    a: { ...cabinet.devices.a, inputs: { 2: { ...BUTTON[2], invert: true } } },
  });
  wire.board.setInput(2, true);
  await pass(1000);
  expect([states(), cabinet.moves.length]).toEqual([[true, false], 1]);
});

test.each([
  ['andino-x2', (id) => ({ inputs: { [id]: { name: 'Door' } } }), 'nothing_counts', 'input 4'],
  ['andino-x1', (id) => ({ counters: { [id]: { name: 'Water' } } }), 'nothing_counts', 'input 4'],
  ['andino-x1', (id) => ({ relays: { [id]: { restore: true } } }), 'relay_failed', 'relay 4'],
  ['andino-x1', (id) => ({ covers: { c: { open_relay: 1, close_relay: id, open_s: 9 } } }), 'relay_failed', 'relay 4'],
])('a place that an %s lacks is a problem until the config is corrected (%#)', async (type, listing, code, place) => {
  const cabinet = await Cabinet.running({ a: { type, ...listing(4) } });
  await pass(5000);
  expect(cabinet.gateway.snapshot().problems).toMatchObject([
    { code, message: expect.stringContaining(`${place} does nothing`) },
  ]);
  await cabinet.reload({ a: { type, ...listing(2) } });
  await pass(6000);
  expect(cabinet.problems).toEqual([]);
});

test('a TOGGLE for a relay whose state is unknown switches it off, and the next press switches it on', async () => {
  const { cabinet, press } = await house('andino-x2', { inputs: { 2: { on_press: 'a/relay/3/set TOGGLE' } } });
  await press();
  expect([cabinet.shown('a/3'), cabinet.moves, cabinet.problems]).toEqual([false, [], []]);
  await press();
  expect(cabinet.movesOf('a/3')).toEqual([true]);
});

test('a press that the board confirms over 10 s later runs nothing, and a problem says why', async () => {
  const { cabinet, press } = await house('andino-x2', { settings: { send_interval_ms: 20_000 } });
  await pass(60_000);
  await press(45_000);
  expect([cabinet.moves, cabinet.gateway.snapshot().problems[0].message]).toEqual([
    [],
    expect.stringContaining('Lower send_interval_ms'),
  ]);
});
