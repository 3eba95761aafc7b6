import { expect, test } from 'vitest';
import { Topics } from '../../src/outputs/mqtt/index.ts';
import { WaitingMessages } from '../../src/outputs/mqtt/waiting-messages.ts';

const COPY = 'bridge/memory/box/s0';
const state = (topic, payload) => ({ topic: `base/${topic}`, payload: String(payload), retain: true });
const transient = (topic, payload, command) => ({ ...state(topic, payload), retain: false, command });
const BACKLOG = Array.from({ length: 16 }, (_, index) => state(`sketch/sensor/${index}`, 'backlog'));

function waitingWith(messages) {
  const waiting = new WaitingMessages(new Topics('base'));
  for (const message of messages) waiting.add(message);
  return waiting;
}

/** The payloads, in the order in which they are sent. */
function sentOf(messages) {
  const waiting = waitingWith(messages);
  return Array.from({ length: waiting.count }, () => waiting.takeNext().payload);
}

const sentInBacklog = (messages) => sentOf([...BACKLOG, ...messages]).filter((payload) => payload !== 'backlog');

test.for(['box/relay/1', 'box/input/1'])('%s keeps both edges of a pulse, except in a backlog', (topic) => {
  const pulse = [state(topic, 'ON'), state(topic, 'OFF')];
  expect([sentOf(pulse), sentInBacklog(pulse)]).toEqual([['ON', 'OFF'], ['OFF']]);
});

test.for([
  ['box/value/input_1', ['2']],
  ['box/measurement', ['2']],
  ['box/press/1', ['1', '2']],
  ['box/event', ['1', '2']],
  ['box/result', ['1', '2']],
])('of two messages on %s, a backlog sends %j', ([topic, sent]) => {
  expect(sentInBacklog([transient(topic, 1), transient(topic, 2)])).toEqual(sent);
});

test("a relay's state goes first, and a flood of events or results holds up no other message", () => {
  const flood = BACKLOG.flatMap(() => [transient('box/event', 'event'), transient('box/result', 'led', 'led/1/set')]);
  const probe = transient('bridge/probe/round/trip', 'probe');
  const late = [transient('box/result', 'result', 'relay/1/set'), probe, state('box/relay/1', 'ON')];
  expect(sentOf([...flood, ...BACKLOG, ...late]).slice(0, 6)).toEqual([
    'ON',
    'event',
    'led',
    'backlog',
    'result',
    'probe',
  ]);
});

test('no total overtakes its copy, and no `online` a state', () => {
  const commit = (number) => [state(COPY, `copy ${number}`), state('box/counter/0', `total ${number}`)];
  expect(sentInBacklog([commit(1)[1], ...commit(2), ...commit(3)])).toEqual(['total 1', 'copy 3', 'total 3']);
  const comeBack = [
    state('box/availability', 'offline'),
    state('box/input/1', 'ON'),
    state('box/availability', 'online'),
  ];
  expect(sentInBacklog(comeBack)).toEqual(['offline', 'ON', 'online']);
});

test('a full queue turns only the flood away, and is bounded for floods on ever new topics', () => {
  const event = transient('box/event', 'event');
  const waiting = waitingWith(Array(20_000).fill(event));
  const result = transient('box/result', 'result', 'relay/1/set');
  expect([event, result].map((message) => waiting.hasRoomFor(message))).toEqual([false, true]);
  for (let index = 0; index < 20_000; index++) waiting.add({ ...result, command: `relay/${index}/pulse` });
  expect([result, state('box/relay/1', 'ON')].map((message) => waiting.hasRoomFor(message))).toEqual([false, true]);
});
