import { describe, expect, test } from 'vitest';
import { Cabinet, pass } from '../support/cabinet.js';
import { passUntilSettled } from '../support/rig.js';

const x2 = (relays, more) => ({ type: 'andino-x2', relays, ...more });
const one = (relays, more) => Cabinet.running({ a: x2(relays, more) });
const codesOf = async (results) => (await passUntilSettled(Promise.all(results), 5)).map(({ code }) => code);
const PUMP = { 1: { restore: true } };

async function switchedOn(relays, more) {
  const cabinet = await one(relays, more);
  await cabinet.command('a/relay/1/set', 'ON');
  await pass(100);
  return cabinet;
}

describe('an OFF', () => {
  test.each([3000, 60_000])(
    'follows when the board has heard nothing for %i ms, and is a problem until then',
    async (ms) => {
      const cabinet = await switchedOn();
      cabinet.wires.a.isDeaf = true;
      const result = cabinet.submit('a/relay/1/set', 'OFF');
      await pass(ms + 10);
      expect(await result).toMatchObject({ ok: false, code: 'off_owed', error: expect.stringMatching(/will follow/) });
      expect(cabinet.problems).toEqual(['off_owed']);
      cabinet.wires.a.isDeaf = false;
      await pass(3000);
      expect([cabinet.movesOf('a/1'), cabinet.shown('a/1'), cabinet.problems]).toEqual([[true, false], false, []]);
    },
  );

  test('runs however late it is, and a late ON does not', async () => {
    const cabinet = await switchedOn();
    const late = { deadlineMs: performance.now() - 1000 };
    const results = ['OFF', 'ON'].map((state) => cabinet.submit('a/relay/1/set', state, late));
    expect([await codesOf(results), cabinet.movesOf('a/1')]).toEqual([
      [undefined, 'late'],
      [true, false],
    ]);
  });

  test.each([
    ['has no power', true],
    ['runs on without its cable', false],
  ])('outlasts a kill while the board %s, and wins over restore', async (_, restarts) => {
    const cabinet = await switchedOn(PUMP);
    cabinet.wires.a.unplug();
    const results = ['OFF', 'ON'].map((state) => cabinet.submit('a/relay/1/set', state));
    expect(await codesOf(results)).toEqual(['off_owed', 'offline']);
    cabinet.kill();
    if (restarts) cabinet.wires.a.board.restart();
    cabinet.wires.a.isPlugged = true;
    cabinet.start();
    await pass(20_000);
    expect([cabinet.movesOf('a/1'), cabinet.problems]).toEqual([[true, false], []]);
  });

  test('stays owed to a board that is deaf from the start of a connection', async () => {
    const cabinet = await switchedOn();
    await cabinet.stop();
    cabinet.wires.a.isDeaf = true;
    cabinet.start();
    await pass(8000);
    expect((await cabinet.command('a/relay/1/set', 'OFF')).code).toBe('off_owed');
    cabinet.wires.a.isDeaf = false;
    await pass(5000);
    expect(cabinet.movesOf('a/1')).toEqual([true, false]);
  });

  test('stays a problem when its device leaves the config, and follows when it returns', async () => {
    const cabinet = await switchedOn();
    const { devices } = cabinet;
    cabinet.wires.a.unplug();
    await cabinet.command('a/relay/1/set', 'OFF');
    await cabinet.reload({});
    expect(cabinet.problems).toEqual(['off_owed']);
    cabinet.wires.a.isPlugged = true;
    await cabinet.reload(devices);
    await pass(5000);
    expect([cabinet.isOn('a/1'), cabinet.problems]).toEqual([false, []]);
  });

  test("follows on a new card, from the broker's copy", async () => {
    const cabinet = await switchedOn();
    const copies = new Map();
    cabinet.gateway.subscribe(({ kind, text }) => kind === 'copy' && copies.set('a/andino-x2', text));
    cabinet.wires.a.isDeaf = true;
    await cabinet.command('a/relay/1/set', 'OFF');
    cabinet.kill();
    Object.assign(cabinet, { store: undefined, copies });
    cabinet.wires.a.isDeaf = false;
    cabinet.start();
    await pass(20_000);
    expect(cabinet.isOn('a/1')).toBe(false);
  });

  test('reaches each relay of a board that obeys and no longer answers, and an ON still gets its result', async () => {
    const cabinet = await one();
    for (const id of [1, 2, 3]) await cabinet.command(`a/relay/${id}/set`, 'ON');
    cabinet.wires.a.board.say = () => {};
    for (const id of [1, 2, 3]) void cabinet.submit(`a/relay/${id}/set`, 'OFF');
    await pass(6000);
    expect(cabinet.wires.a.board.relays).not.toContain(true);
    const on = cabinet.submit('a/relay/power/set', 'ON');
    await pass(30_000);
    expect(await Promise.race([on, 'no result'])).toMatchObject({ ok: false });
  });

  test('is a problem after a new key at a start, and follows once formerly is added', async () => {
    const cabinet = await switchedOn();
    const { a } = cabinet.devices;
    cabinet.wires.a.isDeaf = true;
    await cabinet.command('a/relay/1/set', 'OFF');
    cabinet.kill();
    cabinet.wires.a.isDeaf = false;
    Object.assign(cabinet, { devices: { b: a }, ports: { b: cabinet.wires.a } });
    cabinet.start();
    await pass(10_000);
    expect(cabinet.problems).toEqual(['off_owed']);
    await cabinet.reload({ b: { ...a, formerly: 'a' } });
    await pass(5000);
    expect([cabinet.isOn('a/1'), cabinet.problems]).toEqual([false, []]);
  });

  test('is no longer owed to a replacement that never answers', async () => {
    const cabinet = await one();
    await cabinet.stop();
    cabinet.wires.a.board.say = () => {};
    cabinet.wires.a.board.restart();
    cabinet.start();
    await pass(320_000);
    await cabinet.command('a/relay/1/set', 'ON');
    await pass(20_000);
    expect([cabinet.isOn('a/1'), cabinet.problems]).toEqual([true, []]);
  });

  test('is replaced by a newer ON', async () => {
    const cabinet = await switchedOn();
    cabinet.wires.a.isDeaf = true;
    await cabinet.command('a/relay/1/set', 'OFF');
    cabinet.wires.a.isDeaf = false;
    await cabinet.command('a/relay/1/set', 'ON');
    await pass(20_000);
    expect([cabinet.isOn('a/1'), cabinet.problems]).toEqual([true, []]);
  });

  test('is not delayed by a card that hangs, and says when it is not saved', async () => {
    const cabinet = await switchedOn();
    cabinet.failCard();
    cabinet.store.saveNow = () => new Promise(() => {});
    void cabinet.submit('a/relay/1/set', 'OFF');
    await pass(5);
    expect(cabinet.isOn('a/1')).toBe(false);
    cabinet.wires.a.unplug();
    expect((await cabinet.command('a/relay/2/set', 'OFF')).error).toMatch(/will follow.*not saved/);
  });

  test('is not lost while its device loads other totals', async () => {
    const cabinet = await switchedOn(PUMP);
    await codesOf([cabinet.submit('a/action/start_afresh', 'a'), cabinet.submit('a/relay/1/set', 'OFF')]);
    await pass(20_000);
    expect(cabinet.movesOf('a/1')).toEqual([true, false]);
  });

  test('is refused by read_only, and nothing is owed', async () => {
    const cabinet = await switchedOn();
    await cabinet.reload({ a: x2({}, { read_only: true }) });
    expect((await cabinet.command('a/relay/1/set', 'OFF')).code).toBe('read_only');
    await pass(10_000);
    expect([cabinet.isOn('a/1'), cabinet.problems]).toEqual([true, []]);
  });

  test('is sent once to a board that never answers', async () => {
    const cabinet = await one({}, { firmware: 'silent' });
    const results = [];
    for (const state of ['ON', 'OFF']) {
      results.push((await cabinet.command('a/relay/1/set', state)).code);
      await pass(20_000);
    }
    expect(cabinet.wires.a.lines.filter((line) => line.startsWith('REL'))).toEqual(['REL1 1', 'REL1 0']);
    expect([results, cabinet.problems]).toEqual([['unconfirmed', 'unconfirmed'], []]);
  });

  test("goes ahead of an ON that waits for the board's timer, and that ON never runs", async () => {
    const cabinet = await one();
    await cabinet.command('a/relay/2/set', 'ON');
    await cabinet.command('a/relay/1/pulse', '0.1');
    await pass(200);
    const on = cabinet.submit('a/relay/1/set', 'ON');
    await pass(10);
    const offs = [2, 1].map((id) => cabinet.submit(`a/relay/${id}/set`, 'OFF'));
    await pass(30);
    expect(cabinet.isOn('a/2')).toBe(false);
    expect(await codesOf([on, ...offs])).toEqual(['replaced', undefined, undefined]);
    await pass(10_000);
    expect(cabinet.movesOf('a/1')).toEqual([true, false]);
  });

  test('switches nothing on after a boot with a damaged banner', async () => {
    const cabinet = await one();
    await cabinet.command('a/relay/3/pulse', '100');
    cabinet.wires.a.restartWithDamagedBanner();
    await pass(20);
    await cabinet.command('a/relay/3/set', 'OFF');
    expect(cabinet.movesOf('a/3')).toEqual([true, false]);
  });

  test('that is repeated costs the card nothing', async () => {
    const cabinet = await one();
    const { writes } = cabinet.store;
    for (let round = 0; round < 10; round++) {
      await cabinet.command('a/relay/1/set', 'OFF');
      await pass(300);
    }
    expect(cabinet.store.writes - writes).toBeLessThanOrEqual(1);
  });
});

describe('an OFF that the broker had stored', () => {
  const storedOff = (cabinet, id) =>
    cabinet.command(`a/relay/${id}/set`, 'OFF', { refusal: 'It is stored.', isStored: true });

  test.each([
    ['cancels restore', 0, [true, false]],
    ['ends the ON of restore', 10_000, [true, false, true, false]],
  ])('%s', async (_, afterMs, moves) => {
    const cabinet = await switchedOn(PUMP);
    cabinet.kill();
    cabinet.wires.a.board.restart();
    cabinet.start();
    await pass(afterMs);
    expect((await storedOff(cabinet, 1)).code).toBe('stored');
    await pass(20_000);
    expect(cabinet.movesOf('a/1')).toEqual(moves);
  });

  test.each([
    ['a read_only device', (device) => ({ a: { ...device, read_only: true } })],
    ['a renamed device', (device) => ({ b: { ...device, formerly: 'a' } })],
  ])('cancels the restore of %s', async (_, change) => {
    const cabinet = await switchedOn(PUMP);
    cabinet.kill();
    cabinet.wires.a.board.restart();
    Object.assign(cabinet, { devices: change(cabinet.devices.a), ports: { a: cabinet.wires.a, b: cabinet.wires.a } });
    cabinet.start();
    expect((await storedOff(cabinet, 1)).error).toMatch(/overruled restore/);
    await pass(20_000);
    expect(cabinet.movesOf('a/1')).toEqual([true, false]);
  });

  test("leaves a user's ON alone, also one that restore has only repeated", async () => {
    const cabinet = await switchedOn(PUMP);
    await cabinet.command('a/relay/2/set', 'ON');
    await cabinet.stop();
    cabinet.start();
    await pass(20_000);
    for (const id of [1, 2]) await storedOff(cabinet, id);
    await pass(20_000);
    expect([cabinet.isOn('a/1'), cabinet.isOn('a/2')]).toEqual([true, true]);
  });
});

describe('an ON that a stalled board runs after its refusal', () => {
  async function stalledOn(cabinet, id, topic = 'set', payload = 'ON') {
    cabinet.wires.a.stall();
    expect((await cabinet.command(`a/relay/${id}/${topic}`, payload)).code).toBe('unconfirmed');
    await pass(2000);
    cabinet.wires.a.flow();
    await pass(5000);
  }

  test.each([
    [1, 'set', 'ON'],
    [3, 'set', 'ON'],
    [3, 'pulse', '200'],
  ])('is followed by an OFF (relay %i, %s)', async (id, topic, payload) => {
    const cabinet = await one(PUMP);
    await stalledOn(cabinet, id, topic, payload);
    expect([cabinet.movesOf(`a/${id}`), cabinet.shown(`a/${id}`)]).toEqual([[true, false], false]);
  });

  test('is followed by an OFF, even if the reply to an older OFF seems to confirm that', async () => {
    const cabinet = await one();
    const { a: wire } = cabinet.wires;
    wire.isDeaf = true;
    await cabinet.command('a/relay/3/set', 'ON');
    await pass(700);
    wire.board.receive(Buffer.from('REL3 0\rREL3 1\r'));
    await pass(100);
    wire.isDeaf = false;
    await pass(5000);
    expect(cabinet.movesOf('a/3')).toEqual([true, false]);
  });

  test('leaves a relay on that was on before', async () => {
    const cabinet = await switchedOn();
    await stalledOn(cabinet, 1);
    expect(cabinet.movesOf('a/1')).toEqual([true]);
  });

  test('leaves a relay on that another program had switched on', async () => {
    const cabinet = await one();
    cabinet.wires.a.board.receive(Buffer.from('REL1 1\r'));
    await pass(100);
    await stalledOn(cabinet, 1);
    await pass(30_000);
    expect(cabinet.movesOf('a/1')).toEqual([true]);
  });

  test('is followed by an OFF although its device has loaded other totals meanwhile', async () => {
    const cabinet = await one();
    const { a: wire } = cabinet.wires;
    wire.isMute = true;
    wire.board.onRelay = () => Object.assign(wire, { isDeaf: true });
    const on = cabinet.submit('a/relay/3/set', 'ON');
    await pass(100);
    expect(await codesOf([on, cabinet.submit('a/action/start_afresh', 'a')])).toEqual(['unconfirmed', undefined]);
    wire.board.onRelay = undefined;
    Object.assign(wire, { isDeaf: false, isMute: false });
    await pass(10_000);
    expect(cabinet.isOn('a/3')).toBe(false);
  });

  test('leaves a running pulse its end', async () => {
    const cabinet = await one();
    await cabinet.command('a/relay/2/pulse', '30');
    await stalledOn(cabinet, 2);
    await pass(60_000);
    expect(cabinet.timesOn('a/2')).toEqual([expect.closeTo(30_000, -2)]);
  });
});

describe('commands in a row', () => {
  test('let a pulse through after 40 colours, and end in the last colour', async () => {
    const cabinet = await one();
    const colours = Array.from({ length: 40 }, (_, index) =>
      cabinet.submit('a/led/1/set', index < 39 ? '#ff0000' : '#0000ff'),
    );
    const [pulse] = await codesOf([cabinet.submit('a/relay/1/pulse', '1'), ...colours]);
    expect([pulse, cabinet.isOn('a/1'), cabinet.wires.a.board.leds[0]]).toEqual([undefined, true, 9]);
  });

  test.each([1, 3])('end with relay %i on after OFF, a restart and ON', async (id) => {
    const cabinet = await one();
    const set = `a/relay/${id}/set`;
    await cabinet.command(set, 'ON');
    const row = [cabinet.submit(set, 'OFF'), cabinet.submit('a/action/restart', 'PRESS'), cabinet.submit(set, 'ON')];
    expect(await codesOf(row)).toEqual([undefined, undefined, undefined]);
    await pass(20_000);
    expect([cabinet.movesOf(`a/${id}`), cabinet.shown(`a/${id}`)]).toEqual([[true, false, true], true]);
  });

  test('restart the board only for PRESS', async () => {
    const cabinet = await switchedOn();
    for (const payload of ['', 'OFF', 'false', '0', 'ON', '{"id":1}'])
      expect((await cabinet.command('a/action/restart', payload)).code).toBe('invalid');
    expect(cabinet.isOn('a/1')).toBe(true);
    for (const payload of ['press', '{"id":1,"value":"PRESS"}'])
      expect((await cabinet.command('a/action/restart', payload)).ok).toBe(true);
  });
});

describe('two boards that could have swapped', () => {
  const twoBoards = (counts) =>
    Cabinet.running({ a: x2(), b: x2() }, (wires) => {
      [wires.a.board.counts[1], wires.b.board.counts[1]] = counts;
    });

  async function restarted(cabinet, isSwapped) {
    await cabinet.stop();
    if (isSwapped) cabinet.swapPorts('a', 'b');
    cabinet.start();
    await pass(500);
  }

  test('get no ON and no restart once they have, and each OFF reaches its own board', async () => {
    const cabinet = await twoBoards([5000, 300]);
    for (const relay of ['a/relay/2', 'b/relay/2', 'b/relay/1']) await cabinet.command(`${relay}/set`, 'ON');
    await restarted(cabinet, true);
    expect(cabinet.shown('a/1')).not.toBe(true);
    const results = [
      cabinet.submit('a/relay/3/set', 'ON'),
      cabinet.submit('a/action/restart', 'PRESS'),
      cabinet.submit('a/relay/2/set', 'OFF'),
    ];
    expect(await codesOf(results)).toEqual(['wrong_board', 'wrong_board', undefined]);
    expect([cabinet.wires.a.board.relays, cabinet.wires.b.board.relays]).toEqual([
      [false, false, false, false],
      [true, true, false, false],
    ]);
    expect(['a/1', 'a/2', 'b/1', 'b/2'].map((relay) => cabinet.shown(relay))).toEqual([false, false, true, true]);
  });

  test.each([
    ['with its banner', true, 0],
    ['unheard', false, 0],
    ['with its banner, after the other has counted on', true, 3],
  ])('get the right OFF although one has restarted %s', async (_, isHeard, pulses) => {
    const cabinet = await twoBoards([500, 3000]);
    const { a, b } = cabinet.wires;
    const totals = () => cabinet.gateway.snapshot().devices.map(({ values }) => values.counters[1].pulses);
    await cabinet.command('a/relay/2/set', 'ON');
    for (const wire of [a, b]) wire.unplug();
    await cabinet.command('a/relay/2/set', 'OFF');
    a.board.counts[1] += pulses;
    cabinet.swapPorts('a', 'b');
    b.isPlugged = true;
    if (isHeard) await passUntilSettled(new Promise((resolve) => setInterval(() => b.connection && resolve(), 1)), 1);
    b.board.restart(isHeard);
    await pass(6000);
    a.isPlugged = true;
    await pass(30_000);
    expect([cabinet.isOn('a/2'), cabinet.problems]).toEqual([false, ['devices_swapped', 'devices_swapped']]);

    for (const wire of [a, b]) wire.unplug();
    cabinet.swapPorts('a', 'b');
    for (const wire of [a, b]) wire.isPlugged = true;
    b.board.counts[1] = 7;
    await pass(30_000);
    expect([totals(), cabinet.problems]).toEqual([[500 + pulses, 3007], []]);
  });

  test.each([
    ['both have restarted', ['a', 'b'], 6000],
    ['the other stays away', ['a'], 30_000],
  ])('go on counting and switching when %s', async (_, names, withinMs) => {
    const cabinet = await twoBoards([500, 3000]);
    await cabinet.stop();
    cabinet.wires.b.isPlugged = names.includes('b');
    cabinet.start();
    for (const name of names) cabinet.wires[name].board.restart();
    cabinet.wires.a.board.counts[1] = 4;
    await pass(withinMs);
    expect((await cabinet.command('a/relay/1/set', 'ON')).ok).toBe(true);
    await pass(20_000);
    expect([cabinet.gateway.snapshot().devices[0].values.counters[1].pulses, cabinet.shown('a/1')]).toEqual([
      504,
      true,
    ]);
  });

  test.each([
    ['at their first status if they have not', [5000, 300], 1000, 5000],
    ['at once if nothing tells them apart', [0, 0], 0, 1000],
  ])('are switched %s', async (_, counts, leastMs, mostMs) => {
    const cabinet = await twoBoards(counts);
    await restarted(cabinet, false);
    const askedAtMs = performance.now();
    expect((await cabinet.command('a/relay/1/set', 'ON')).ok).toBe(true);
    expect(performance.now() - askedAtMs).toBeGreaterThanOrEqual(leastMs);
    expect(performance.now() - askedAtMs).toBeLessThan(mostMs);
  });
});

describe('a relay that cannot be read', () => {
  const MOTOR = { 1: { interlock: 'motor' }, 3: { interlock: 'motor' } };

  async function restMsAtReversal(cabinet) {
    await cabinet.command('a/relay/1/set', 'ON');
    const [off, on] = cabinet.moves.slice(-2);
    expect([off, on]).toMatchObject([
      { relay: 'a/3', on: false },
      { relay: 'a/1', on: true },
    ]);
    return on.atMs - off.atMs;
  }

  test('is shown as on after an ON that follows a damaged banner', async () => {
    const cabinet = await one(MOTOR);
    cabinet.wires.a.restartWithDamagedBanner();
    await pass(1000);
    await cabinet.command('a/relay/3/set', 'ON');
    await pass(20_000);
    expect([cabinet.isOn('a/3'), cabinet.shown('a/3')]).toEqual([true, true]);
    expect(await restMsAtReversal(cabinet)).toBeGreaterThanOrEqual(500);
  });

  test('is shown as it is after such an ON and a kill', async () => {
    const cabinet = await one(MOTOR);
    await pass(100_000);
    cabinet.wires.a.restartWithDamagedBanner();
    await pass(1000);
    await cabinet.command('a/relay/3/set', 'ON');
    await pass(100);
    cabinet.kill();
    cabinet.start();
    await pass(20_000);
    expect([cabinet.isOn('a/3'), cabinet.shown('a/3')]).toEqual([false, false]);
  });

  test('is shown as off after a second boot with a damaged banner', async () => {
    const cabinet = await one();
    cabinet.wires.a.board.restart();
    await pass(1000);
    await cabinet.command('a/relay/3/set', 'ON');
    await pass(1000);
    cabinet.wires.a.restartWithDamagedBanner();
    await pass(20_000);
    expect(cabinet.shown('a/3')).toBe(false);
  });

  test('stays on through noise on a young X1 whose ids do not follow the clock', async () => {
    const settings = { shield: 1, send_on_change: true };
    const cabinet = await one({}, { type: 'andino-x1', firmware: '002', settings });
    await cabinet.command('a/relay/3/set', 'ON');
    await pass(1000);
    cabinet.wires.a.board.line.println('?!');
    await pass(20_000);
    expect(cabinet.movesOf('a/3')).toEqual([true]);
  });

  test('is unknown after a kill at its ON', async () => {
    const cabinet = await one(MOTOR);
    await cabinet.command('a/relay/3/set', 'OFF');
    await pass(1000);
    cabinet.onMove = () => {
      cabinet.onMove = undefined;
      cabinet.kill();
    };
    await cabinet.command('a/relay/3/set', 'ON');
    cabinet.start();
    await pass(20_000);
    expect([cabinet.isOn('a/3'), cabinet.shown('a/3')]).toEqual([true, null]);
    expect(await restMsAtReversal(cabinet)).toBeGreaterThanOrEqual(500);
  });
});

describe('restore', () => {
  const starts = (cabinet) => cabinet.movesOf('a/1').filter(Boolean).length;

  test.each([
    ['the board', () => {}],
    [
      'the gateway too',
      (cabinet) => {
        cabinet.kill();
        cabinet.start();
      },
    ],
  ])('gives up after three starts that each reset %s, until the next command', async (_, more) => {
    const cabinet = await one(PUMP);
    cabinet.onMove = (_name, _id, on) =>
      on &&
      setTimeout(() => {
        cabinet.wires.a.board.restart();
        more(cabinet);
      }, 300);
    await cabinet.command('a/relay/1/set', 'ON');
    await pass(300_000);
    expect([starts(cabinet), cabinet.problems]).toEqual([1 + 3, ['relay_not_restored']]);
    cabinet.onMove = undefined;
    await cabinet.command('a/relay/1/set', 'ON');
    await pass(10);
    expect([cabinet.isOn('a/1'), cabinet.problems]).toEqual([true, []]);
  });

  test.each([
    ['a minute apart', 60_000, (cabinet) => cabinet.wires.a.board.restart()],
    ['that were asked for', 1000, (cabinet) => cabinet.command('a/action/restart', 'PRESS')],
  ])('goes on through restarts %s', async (_, pauseMs, restart) => {
    const cabinet = await switchedOn(PUMP);
    for (let round = 0; round < 5; round++) {
      await restart(cabinet);
      await pass(pauseMs);
    }
    expect([starts(cabinet), cabinet.isOn('a/1')]).toEqual([6, true]);
  });

  test('does not give up on an X1 that is deaf after one restart', async () => {
    const cabinet = await switchedOn(PUMP, { type: 'andino-x1' });
    cabinet.wires.a.isDeaf = true;
    cabinet.wires.a.board.restart();
    await pass(60_000);
    cabinet.wires.a.isDeaf = false;
    await pass(20_000);
    expect([cabinet.movesOf('a/1'), cabinet.problems]).toEqual([[true, false, true], []]);
  });

  test('does not start a relay that cannot be read from a read-only card, after a power cut', async () => {
    const cabinet = await one({ 3: { restore: true } });
    await cabinet.command('a/relay/3/set', 'ON');
    await pass(100_000);
    cabinet.failCard();
    await cabinet.command('a/relay/3/set', 'OFF');
    cabinet.kill();
    cabinet.wires.a.board.restart();
    await pass(100);
    cabinet.start({ cardFails: true });
    await pass(60_000);
    expect([cabinet.movesOf('a/3'), cabinet.problems]).toEqual([[true, false], ['relay_failed']]);
  });

  test('is repeated, and is a problem, while the board is deaf after a power cut', async () => {
    const cabinet = await switchedOn(PUMP);
    cabinet.kill();
    cabinet.wires.a.isDeaf = true;
    cabinet.start();
    cabinet.wires.a.board.restart();
    await pass(120_000);
    expect(cabinet.problems).toContain('relay_failed');
    cabinet.wires.a.isDeaf = false;
    await pass(10_000);
    expect([cabinet.movesOf('a/1'), cabinet.problems]).toEqual([[true, false, true], []]);
  });

  test('does not give up for reconnects, nor say so when its third start has worked', async () => {
    const cabinet = await switchedOn(PUMP);
    for (let round = 0; round < 3; round++) {
      cabinet.wires.a.board.restart();
      await pass(6000);
    }
    await cabinet.stop();
    cabinet.start();
    await pass(12_000);
    await cabinet.command('a/relay/1/set', 'TOGGLE');
    expect([starts(cabinet), cabinet.isOn('a/1'), cabinet.problems]).toEqual([4, false, []]);
  });

  test('forgets the ON of a key that had left the config', async () => {
    const cabinet = await switchedOn(PUMP);
    const { a } = cabinet.devices;
    cabinet.ports.b = cabinet.wires.a;
    await cabinet.reload({ b: a });
    await pass(1000);
    await cabinet.command('b/relay/1/set', 'OFF');
    await cabinet.reload({ a });
    await pass(20_000);
    expect(cabinet.movesOf('a/1')).toEqual([true, false]);
  });

  test('acts on a board that never answers', async () => {
    const cabinet = await switchedOn(PUMP, { firmware: 'silent' });
    cabinet.wires.a.board.restart();
    await pass(30_000);
    expect([cabinet.movesOf('a/1'), cabinet.problems]).toEqual([[true, false, true], []]);
  });

  test('does not trust a card that could not save the last OFF, and says so', async () => {
    const cabinet = await switchedOn(PUMP);
    cabinet.failCard();
    await cabinet.command('a/relay/1/set', 'OFF');
    await cabinet.stop();
    cabinet.start({ cardFails: true });
    await pass(30_000);
    expect([cabinet.movesOf('a/1'), cabinet.problems]).toEqual([[true, false], ['relay_failed']]);
  });
});

test("an ON outlasts an old pulse's timer on a board that never answers", async () => {
  const cabinet = await one({}, { firmware: 'silent' });
  await cabinet.command('a/relay/2/pulse', '10');
  await cabinet.command('a/relay/2/set', 'ON');
  await pass(30_000);
  expect(cabinet.movesOf('a/2')).toEqual([true, false, true]);
});

describe('off_after_broker_lost_s', () => {
  const GUARDED = { 1: { off_after_broker_lost_s: 100 } };

  test.each(['stop', 'kill'])('runs on across a %s of the gateway', async (end) => {
    const cabinet = await switchedOn(GUARDED);
    cabinet.setBroker(false);
    await pass(60_000);
    await cabinet[end]();
    await pass(10_000);
    cabinet.start();
    await pass(60_000);
    expect(cabinet.timesOn('a/1')).toEqual([expect.closeTo(100_400, -3)]);
  });

  test('begins again if the broker has been back', async () => {
    const cabinet = await switchedOn(GUARDED);
    for (const isConnected of [false, true]) {
      cabinet.setBroker(isConnected);
      await pass(60_000);
    }
    cabinet.kill();
    cabinet.broker.connected = false;
    cabinet.start();
    await pass(90_000);
    expect(cabinet.isOn('a/1')).toBe(true);
  });
});

describe('an interlock', () => {
  test.each([false, 'no', 'None'])('that is %j makes no group', async (interlock) => {
    const cabinet = await switchedOn({ 1: { interlock }, 2: { interlock } });
    await cabinet.command('a/relay/2/set', 'ON');
    expect([cabinet.isOn('a/1'), cabinet.isOn('a/2'), cabinet.problems]).toEqual([true, true, []]);
  });

  test('with a read_only device refuses ON, and sends that device nothing', async () => {
    const relays = { 1: { interlock: 'pumps' } };
    const cabinet = await Cabinet.running({ a: x2(relays), b: x2(relays, { read_only: true }) });
    const results = ['ON', 'OFF'].map((state, index) => cabinet.submit(`a/relay/${index + 1}/set`, state));
    expect(await codesOf(results)).toEqual(['interlock', undefined]);
    expect([cabinet.moves, cabinet.wires.b.lines.filter((line) => line.startsWith('REL'))]).toEqual([[], []]);
  });
});

test.each([
  ['config/set', '{"debounce_polls":1}'],
  ['counter/1/recompute', 'a'],
  ['action/start_afresh', 'a'],
])('the result of %s says that a read-only card has not saved it', async (topic, payload) => {
  const cabinet = await one({}, { counters: { 1: { pulses_per_unit: 1, unit: 'L' } } });
  cabinet.failCard();
  expect(await cabinet.command(`a/${topic}`, payload)).toMatchObject({
    ok: false,
    code: 'not_saved',
    error: expect.stringMatching(/not saved.*read-only/),
  });
});
