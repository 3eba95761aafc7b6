import { expect, test } from 'vitest';
import { Rig } from '../support/rig.js';

const X2 = { type: 'andino-x2', settings: { send_interval_ms: 1000 } };
const presses = (rig) =>
  rig.out.messages
    .filter(({ topic }) => topic.startsWith('press/'))
    .map(({ topic, payload }) => `${topic} ${payload.count}`);

async function running(config = X2) {
  const rig = await Rig.plugged(config);
  rig.board.counts[2] = 7;
  await rig.connect();
  await rig.pass(4000);
  return rig;
}

async function press(rig, input, times = 1) {
  for (let done = 0; done < times; done++) rig.board.pulse(input);
  await rig.pass(1100);
}

async function damageOnce(rig, from, to) {
  rig.toGateway = (bytes) => Buffer.from(bytes.toString().replace(from, to));
  await rig.pass(1000);
  rig.toGateway = (bytes) => bytes;
  await rig.pass(3000);
}

test.each(['andino-x2', 'andino-x1'])('a press between two reports of an %s shows with the next', async (type) => {
  const rig = await running({ ...X2, type });
  await press(rig, 2);
  expect(rig.out.all('press/2')).toEqual([{ event_type: 'press', count: 1, time: expect.stringMatching(/Z$/) }]);
  await press(rig, 1, 2);
  await rig.pass(10_000);
  expect([presses(rig), rig.out.all('input/2')]).toEqual([['press/2 1', 'press/1 2'], ['OFF']]);
});

test("a quiet X1's first press after its first report shows, however soon the gateway has started", async () => {
  const rig = await Rig.online({ type: 'andino-x1', settings: { send_interval_ms: 60_000, send_on_change: true } });
  rig.board.sendStatus();
  await rig.pass(100);
  await press(rig, 2);
  expect(presses(rig)).toEqual(['press/2 1']);
});

test('a counter with no input has no presses', async () => {
  const rig = await Rig.online({ type: 's0' });
  for (let pulse = 0; pulse < 5; pulse++) await rig.pass(rig.board.pulse(0) && 1000);
  expect([rig.out.last('counter/0').pulses, presses(rig)]).toEqual([5, []]);
});

test.each([
  ['the gateway was stopped', (rig) => rig.restartGateway(() => press(rig, 2))],
  [
    'the board was unplugged',
    async (rig) => {
      rig.disconnect();
      await press(rig, 2);
      await rig.connect();
    },
  ],
  [
    'the broker was away',
    async (rig) => {
      rig.out.connected = false;
      await press(rig, 2);
      rig.out.connected = true;
    },
  ],
])('a press while %s is counted, and never sent late', async (_, away) => {
  const rig = await running();
  await away(rig);
  await rig.pass(5000);
  expect([rig.out.last('counter/2').pulses, presses(rig)]).toEqual([8, []]);
  await press(rig, 2);
  expect(presses(rig)).toEqual(['press/2 1']);
});

test('the counts that edge: falling adds, when it is set and at each boot, are neither pulses nor presses', async () => {
  const rig = await running();
  await rig.command('config/set', { edge: 'falling' });
  for (const announced of [true, false]) {
    await rig.pass(20_000);
    rig.board.restart(announced);
  }
  await rig.pass(20_000);
  expect([rig.out.last('counter/2').pulses, presses(rig)]).toEqual([7, []]);
  await press(rig, 2);
  await rig.pass(1000);
  expect(presses(rig)).toEqual(['press/2 1']);
});

test.each([
  ['a boot', (rig) => rig.board.restart()],
  ['a boot that is not announced', (rig) => rig.board.restart(false)],
  ['a restart on command', (rig) => rig.command('action/restart', 'PRESS')],
  ['a change to edge: rising', (rig) => rig.command('config/set', { edge: 'rising' }), 'falling'],
])('the count that %s adds for a closed contact is neither a pulse nor a press', async (_, cause, edge = 'rising') => {
  const rig = await running({ ...X2, settings: { ...X2.settings, edge } });
  rig.board.states[2] = true;
  await rig.pass(20_000);
  const before = rig.out.last('counter/2').pulses;
  await cause(rig);
  await rig.pass(20_000);
  expect([rig.out.last('counter/2').pulses - before, presses(rig)]).toEqual([0, []]);
});

test('a press while the broker is away is an event all the same', async () => {
  const rig = await running();
  const events = [];
  rig.gateway.subscribe((event) => event.kind === 'press' && events.push(event));
  rig.gateway.setBrokerConnection({ connected: false, awaySinceMs: performance.now() });
  rig.out.connected = false;
  await press(rig, 2);
  rig.out.connected = true;
  await rig.pass(5000);
  expect([events, presses(rig)]).toMatchObject([[{ device: 'dev', id: '2', count: 1 }], []]);
});

test('presses that wait for a second report are dropped if the broker was away at the first', async () => {
  const rig = await running();
  rig.gateway.setBrokerConnection({ connected: false, awaySinceMs: performance.now() });
  rig.out.connected = false;
  rig.board.counts[2] += 2;
  rig.board.sendStatus();
  await rig.pass(100);
  rig.gateway.setBrokerConnection({ connected: true });
  rig.out.connected = true;
  await rig.pass(5000);
  expect([rig.out.last('counter/2').pulses, presses(rig)]).toEqual([9, []]);
});

test.each([
  ['adds one is taken for a press only once', '0008', ['press/2 1']],
  ['adds more is no press', '000F', []],
])('a wrong digit that %s', async (_, wrong, expected) => {
  const rig = await running();
  for (const count of [wrong, '0008']) await damageOnce(rig, '0007', count);
  expect(presses(rig)).toEqual(expected);
});

test('on a line with damage, a wrong digit is no press, and a real press waits for a second report', async () => {
  const rig = await running();
  await damageOnce(rig, '{', '[');
  await damageOnce(rig, '0007', '0008');
  await press(rig, 1);
  expect(presses(rig)).toEqual([]);
  await rig.pass(1000);
  expect(presses(rig)).toEqual(['press/1 1']);
  rig.disconnect();
  await rig.pass(3600_000);
  await rig.connect();
  await rig.pass(4000);
  await press(rig, 1);
  expect(presses(rig)).toEqual(['press/1 1', 'press/1 1']);
});
