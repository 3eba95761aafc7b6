import { describe, expect, test } from 'vitest';
import { Rig } from '../support/rig.js';

const SKETCHES = ['002', '005', '006', '007', '008', 'pico'];
const idsOf = (rig, kind) =>
  rig.device.points
    .filter((point) => point.kind === kind)
    .map(({ id }) => id)
    .join();

async function x1(firmware, left = {}, config = {}) {
  const rig = await Rig.plugged({ type: 'andino-x1', ...config }, { firmware });
  Object.assign(rig.board.settings, left);
  rig.board.restart();
  await rig.pass(100);
  await rig.connect();
  await rig.pass(5000);
  return rig;
}

describe.each(SKETCHES)('sketch %s', (firmware) => {
  test.each([
    [0, '1,2', '1,2'],
    [1, '1,2,3', '1,2,3,4'],
    [2, '1,2,3,4,5', '1,2'],
    [3, '1,2,3,4,5,6,7', '1,2'],
  ])('with extension %i counts inputs %s and switches relays %s', async (HARD, inputs, relays) => {
    const rig = await x1(firmware, { HARD });
    expect([idsOf(rig, 'counter'), idsOf(rig, 'input'), idsOf(rig, 'relay')]).toEqual([inputs, inputs, relays]);
    for (const input of ['1', '1', inputs.at(-1)]) rig.board.pulse(Number(input));
    await rig.command(`relay/${relays.at(-1)}/set`, 'ON');
    await rig.pass(3000);
    expect([rig.out.last('counter/1').pulses, rig.out.last(`counter/${inputs.at(-1)}`).pulses]).toEqual([2, 1]);
    expect([rig.board.relays.indexOf(true) + 1, rig.out.last(`relay/${relays.at(-1)}`), rig.problems]).toEqual([
      Number(relays.at(-1)),
      'ON',
      [],
    ]);
  });

  test('counts however CNTR, REL?, CHNG and SEND were left', async () => {
    const rig = await x1(firmware, { CNTR: 0, 'REL?': 0, CHNG: 1, SEND: Number(firmware) >= 6 ? 0 : 100 });
    for (let pulses = 0; pulses < 300; pulses++) await rig.pass(rig.board.pulse(2) && 70);
    await rig.restartGateway(() => Array.from({ length: 50 }, () => rig.board.pulse(2)) && rig.pass(5000));
    await rig.pass(30_000);
    expect([rig.out.last('counter/2').pulses, rig.out.all('event'), rig.failure]).toEqual([350, [], undefined]);
  });

  test('is offered a restart only where that works', async () => {
    const rig = await x1(firmware);
    const restarts = ['002', '005'].includes(firmware);
    expect(
      await rig.command('action/restart', 'PRESS').then(
        () => true,
        () => false,
      ),
    ).toBe(restarts);
    expect([rig.lines.includes('RESET'), rig.lines.includes('TEST'), rig.board.hung]).toEqual([restarts, false, false]);
  });
});

test.each([0.1, 5, 25])('a pulse of %s s lasts that long, and ends although the gateway dies', async (seconds) => {
  const rig = await x1('008');
  const moves = [];
  rig.board.onRelay = () => moves.push(performance.now());
  await rig.command('relay/1/pulse', String(seconds));
  await rig.pass(30_000);
  await rig.command('relay/1/pulse', String(seconds));
  rig.disconnect();
  await rig.pass(30_000);
  expect([moves[1] - moves[0], moves[3] - moves[2]].map((ms) => ms / 1000 - seconds)).toEqual([
    expect.closeTo(0, 1),
    expect.closeTo(0.05, 0.8),
  ]);
});

test('with send_on_change, an edge is published before the next message is due', async () => {
  const rig = await x1('008', { SEND: 60_000 });
  await rig.command('config/set', { send_on_change: true });
  rig.board.setInput(1, true);
  await rig.pass(20);
  expect([rig.out.last('input/1'), rig.out.last('config').send_on_change]).toEqual(['ON', true]);
});

test('after a boot, the edge that it never saves is set again, and a relay is restored', async () => {
  const rig = await x1('008', {}, { settings: { edge: 'falling' }, relays: { 2: { restore: true } } });
  for (const id of [1, 2]) await rig.command(`relay/${id}/set`, 'ON');
  rig.board.restart();
  await rig.pass(1000);
  expect([rig.board.settings.EDGE, rig.board.relays]).toEqual([0, [false, true, false, false]]);
});

test('a new extension is set twice, with its relays off in between, and is not left while one is on', async () => {
  const rig = await x1('008');
  await rig.command('config/set', { shield: 1 });
  expect(rig.lines.slice(-4)).toEqual(['HARD 1', 'REL3 0', 'REL4 0', 'HARD 1']);
  await rig.command('relay/4/set', 'ON');
  await expect(rig.command('config/set', { shield: 0 })).rejects.toThrow(/Relay 4 is on/);
});

test.each(['006', '007', '008'])(
  'sketch %s gives its temperatures, and a sensor that fails is a problem',
  async (firmware) => {
    const rig = await x1(firmware, { HARD: 4, TBUS: 2 });
    await rig.pass(40_000);
    expect(['1_1', '1_2', '2_1'].map((id) => rig.out.last(`temperature_${id}`))).toEqual([21.5, -5.25, undefined]);
    expect([idsOf(rig, 'counter'), rig.problems]).toEqual(['1,2', []]);
    rig.board.sensors[0][1] = null;
    await rig.pass(60_000);
    expect([rig.out.last('temperature_1_2'), rig.problems, rig.out.all('event')]).toEqual([
      '',
      [expect.stringMatching(/Sensor 2 on bus 1/)],
      [],
    ]);
  },
);

describe('a restart', () => {
  test('that the board does not come back from is refused, with its cure', async () => {
    const rig = await Rig.online({ type: 'andino-x1' }, { firmware: '005' });
    let isDead = false;
    rig.toGateway = (bytes) => {
      isDead ||= bytes.includes('STRT');
      return !isDead && bytes;
    };
    await expect(rig.command('action/restart', 'PRESS')).rejects.toThrow(/has not come back.*Cut its power/);
    expect(rig.problems).toEqual([expect.stringMatching(/^device_silent: The board has not come back/)]);
  });

  test('whose banner is lost succeeds', async () => {
    const rig = await Rig.online({ type: 'andino-x1' }, { firmware: '005' });
    rig.toGateway = (bytes) => !bytes.includes('STRT') && bytes;
    await rig.command('action/restart', 'PRESS');
    expect(rig.problems).toEqual([]);
  });

  test('that goes on and on takes the board offline, and is told only a few times', async () => {
    const rig = await Rig.online({ type: 'andino-x1' }, { firmware: '005' });
    for (let boots = 0; boots < 50; boots++) await rig.inject('STRT\r\n');
    expect(rig.problems).toEqual([expect.stringMatching(/^boot_loop: .*power supply/)]);
    expect([rig.out.last('availability'), rig.out.all('event').length]).toEqual(['offline', 4]);
  });

  test('that leads into a boot loop is refused', async () => {
    const rig = await Rig.online({ type: 'andino-x1' }, { firmware: '005' });
    rig.toGateway = (bytes) => {
      if (bytes.includes('STRT')) setTimeout(() => rig.board.restart(), 15);
      return bytes;
    };
    await expect(rig.command('action/restart', 'PRESS')).rejects.toThrow(/starts again and again/);
  });

  test('each second keeps the board offline, although it answers in between, until it counts again', async () => {
    const rig = await Rig.online({ type: 'andino-x1' }, { firmware: '005' });
    const loop = setInterval(() => rig.board.restart(), 1000);
    await rig.pass(6000);
    await expect(rig.connect()).rejects.toThrow(/again and again/);
    clearInterval(loop);
    await rig.connect();
    expect([rig.out.all('availability'), rig.problems]).toEqual([['offline', 'online', 'offline', 'online'], []]);
  });

  test('every few seconds is a problem, until the board has run for a minute', async () => {
    const rig = await Rig.online({ type: 'andino-x1' }, { firmware: '005' });
    for (let boots = 0; boots < 7; boots++) {
      rig.board.restart();
      await rig.pass(3000);
    }
    expect(rig.problems).toEqual([expect.stringMatching(/^boot_loop/)]);
    await rig.pass(60_000);
    expect(rig.problems).toEqual([]);
  });
});
