import { describe, expect, test } from 'vitest';
import { resolveConfig } from '../../src/config/index.ts';
import { Cabinet, pass } from '../support/cabinet.js';

const TYPES = ['andino-x2', 'andino-x1'];
const one = (type, more) => Cabinet.running({ a: { type, ...more } });
/** The last renewal may end a pulse up to a quarter of a tick early. */
const about = (seconds) => expect.closeTo(seconds * 1000, -3);
const renewals = (cabinet) => cabinet.wires.a.lines.filter((line) => line.startsWith('RPU')).length - 1;

describe('a long pulse', () => {
  test.each([
    ['andino-x2', 1, 254.4, {}],
    ['andino-x2', 3, 1800, {}],
    ['andino-x2', 2, 1800, { settings: { send_interval_ms: 50_000 } }],
    ['andino-x2', 1, 1800, { firmware: 'silent' }],
    ['andino-x2', 1, 86_400, { settings: { send_interval_ms: 20_000 } }],
    ['andino-x1', 1, 26, {}],
    ['andino-x1', 2, 600, { settings: { send_interval_ms: 100 } }],
    ['andino-x1', 4, 600, { settings: { send_interval_ms: 60_000, shield: 1 } }],
    ['andino-x1', 1, 600, { firmware: '002' }],
    ['andino-x1', 1, 600, { firmware: '006', settings: { shield: 4 } }],
  ])('on an %s holds relay %i for %s s, with %j', async (type, id, seconds, more) => {
    const cabinet = await one(type, more);
    await cabinet.command(`a/relay/${id}/pulse`, String(seconds));
    await pass(seconds * 1000 + 30_000);
    expect(cabinet.timesOn(`a/${id}`)).toEqual([about(seconds)]);
    expect(cabinet.problems).not.toContain('relay_failed');
  });

  test.each(TYPES)('on an %s is ended by the board, wherever the gateway dies', async (type) => {
    const cabinet = await one(type);
    const seconds = type === 'andino-x2' ? 400.3 : 40.03;
    for (let share = 0; share < 1; share += 0.07) {
      await cabinet.command('a/relay/1/pulse', String(seconds));
      await pass(share * seconds * 1000);
      cabinet.kill();
      await pass(seconds * 1000 + 5000);
      cabinet.start();
      await pass(12_345);
    }
    const lateMs = cabinet.timesOn('a/1').map((ms) => ms - seconds * 1000);
    expect([lateMs.length, lateMs.filter((ms) => ms > 2000), lateMs.at(-1) > -300]).toEqual([15, [], true]);
  });

  test('leaves room for the temperature, but not under its last timer', async () => {
    const cabinet = await one('andino-x2');
    cabinet.wires.a.lines = [];
    await cabinet.command('a/relay/1/pulse', '1800');
    await pass(1799_000);
    const { lines } = cabinet.wires.a;
    expect(lines.filter((line) => line === 'TEMP').length).toBeGreaterThanOrEqual(25);
    expect(lines.at(-1)).toMatch(/^RPU1/);
  });

  test.each([
    ['its banner', (wire) => wire.board.restart()],
    ['a damaged banner', (wire) => wire.restartWithDamagedBanner()],
    ['no banner', (wire) => wire.board.restart(false)],
  ])('is never switched on again after a restart with %s, and says so', async (_, restart) => {
    const cabinet = await one('andino-x2');
    for (const afterMs of [120_000, 124_000, 127_000, 128_000, 131_000]) {
      await cabinet.command('a/relay/3/pulse', '1800');
      await pass(afterMs);
      restart(cabinet.wires.a);
      await pass(20_000);
      expect(cabinet.problems).toContain('relay_failed');
      await pass(300_000);
    }
    expect([cabinet.movesOf('a/3').length, cabinet.shown('a/3')]).toEqual([10, false]);
  });

  test.each([1, 3])('on relay %i outlasts a lost cable and a deaf board', async (id) => {
    const cabinet = await one('andino-x2');
    const { a: wire } = cabinet.wires;
    // The ids of a board that has only just booted cannot rule a restart out.
    await pass(600_000);
    await cabinet.command(`a/relay/${id}/pulse`, '900');
    wire.unplug();
    await pass(200_000);
    wire.isPlugged = true;
    await pass(100_000);
    wire.isDeaf = true;
    await pass(90_000);
    wire.isDeaf = false;
    await pass(600_000);
    expect(cabinet.timesOn(`a/${id}`)).toEqual([about(900)]);
  });

  test('is not renewed over a command that replaces it', async () => {
    const cabinet = await one('andino-x1');
    await cabinet.command('a/relay/2/pulse', '600');
    await pass(12_000);
    cabinet.wires.a.stall();
    await pass(1500);
    void cabinet.submit('a/relay/2/pulse', '3');
    await pass(600);
    cabinet.wires.a.flow();
    await pass(100);
    expect(cabinet.wires.a.lines.at(-1)).toBe('RPU2 31');
  });

  test("is not renewed on another device's board", async () => {
    const cabinet = await Cabinet.running({ a: { type: 'andino-x2' }, b: { type: 'andino-x2' } }, ({ a }) => {
      a.board.counts[1] = 5000;
    });
    await cabinet.command('b/relay/1/set', 'ON');
    await cabinet.command('a/relay/1/pulse', '60');
    await pass(5000);
    for (const wire of Object.values(cabinet.wires)) {
      wire.unplug();
      wire.isPlugged = true;
    }
    cabinet.swapPorts('a', 'b');
    await pass(100_000);
    expect([cabinet.timesOn('a/1'), cabinet.movesOf('b/1')]).toEqual([[about(60)], [true]]);
  });

  test('is not taken up again once the timer has run out', async () => {
    const cabinet = await one('andino-x2');
    await cabinet.command('a/relay/3/pulse', '900');
    cabinet.wires.a.unplug();
    await pass(260_000);
    expect(cabinet.problems).toContain('relay_failed');
    cabinet.wires.a.isPlugged = true;
    await pass(700_000);
    expect([cabinet.movesOf('a/3'), renewals(cabinet), cabinet.shown('a/3')]).toEqual([[true, false], 0, false]);
  });
});

describe('max_on_s', () => {
  const limited = (seconds, id = 1) => ({ relays: { [id]: { max_on_s: seconds } } });

  test.each(TYPES.flatMap((type) => [0.5, 1800].map((seconds) => [type, seconds])))(
    'on an %s makes ON and TOGGLE a pulse of %s s',
    async (type, seconds) => {
      const cabinet = await one(type, limited(seconds));
      for (const payload of ['ON', 'TOGGLE']) {
        await cabinet.command('a/relay/1/set', payload);
        await pass(seconds * 1000 + 5000);
      }
      const length = expect.closeTo(seconds * 1000, seconds < 1 ? -2 : -3);
      expect([cabinet.timesOn('a/1'), cabinet.problems]).toEqual([[length, length], []]);
    },
  );

  test('begins again at a new ON, and refuses a longer pulse', async () => {
    const cabinet = await one('andino-x2', limited(300));
    await cabinet.command('a/relay/1/set', 'ON');
    await pass(200_000);
    await cabinet.command('a/relay/1/set', 'ON');
    expect(await cabinet.command('a/relay/1/pulse', '301')).toMatchObject({
      code: 'invalid',
      error: expect.stringMatching(/max_on_s/),
    });
    await pass(400_000);
    expect(cabinet.timesOn('a/1')).toEqual([about(500)]);
  });

  test.each([1, 3].flatMap((id) => ['stop', 'kill'].map((end) => [id, end])))(
    'switches relay %i off at a %s, or at the next start',
    async (id, end) => {
      const cabinet = await one('andino-x2', limited(1800, id));
      await cabinet.command(`a/relay/${id}/set`, 'ON');
      await pass(100);
      await cabinet[end]();
      expect(cabinet.isOn(`a/${id}`)).toBe(end === 'kill');
      cabinet.start();
      await pass(1000);
      expect([cabinet.movesOf(`a/${id}`), cabinet.shown(`a/${id}`)]).toEqual([[true, false], false]);
    },
  );

  test.each([
    ['set', 'ON'],
    ['pulse', '200'],
  ])('that a reload adds ends a running %s, even if the gateway then dies', async (topic, payload) => {
    const cabinet = await one('andino-x2');
    await cabinet.command(`a/relay/1/${topic}`, payload);
    await cabinet.reload({ a: { type: 'andino-x2', ...limited(60) } });
    await pass(10_000);
    cabinet.kill();
    await pass(300_000);
    expect(cabinet.timesOn('a/1')).toEqual([expect.closeTo(61_000, -3.3)]);
  });

  test('switches off what another program has switched on', async () => {
    const cabinet = await one('andino-x2', limited(60));
    cabinet.wires.a.board.receive(Buffer.from('REL1 1\r'));
    await pass(1000);
    expect(cabinet.movesOf('a/1')).toEqual([true, false]);
  });

  test.each([
    [{ restore: true }, /restore.*cannot go with max_on_s/],
    [{ pulse_s: 61 }, /pulse_s.*longer than max_on_s/],
  ])('excludes %j', (more, fault) => {
    const devices = { a: { type: 'andino-x2', port: '/dev/a', relays: { 1: { max_on_s: 60, ...more } } } };
    expect(() => resolveConfig({ devices }, '/')).toThrow(fault);
  });
});
