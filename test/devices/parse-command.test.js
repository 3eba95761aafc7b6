import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ExplainedError } from '../../src/common/index.ts';
import { deviceTypeNamed } from '../../src/devices/index.ts';
import { parseCommand, readPayload } from '../../src/devices/parse-command.ts';
import { SEEDED } from '../support/recordings.js';

function parse(topic, payload, typeName = 'andino-x2') {
  const type = deviceTypeNamed(typeName);
  const points = type.points(
    { counters: {}, relays: {}, covers: { blind: { open_relay: 3, close_relay: 'power' } } },
    {},
  );
  const { body } = readPayload(Buffer.from(payload));
  return parseCommand({ name: 'dev', points, settings: type.settings }, topic.split('/'), body);
}

test.each([
  ...['ON', 'on', ' On\n', '1', 'true', '"ON"', '{"state":"ON"}', '{"state":true,"id":7}'].map((text) => [text, 'on']),
  ...['OFF', '0', 'FALSE', "'off'", '{"state":0}'].map((text) => [text, 'off']),
  ['toggle', 'toggle'],
])('%j switches a relay %s', (payload, to) => {
  expect(parse('relay/1/set', payload)).toEqual({ kind: 'switch', id: '1', to });
});

test.each([
  ...['OPEN', ' open\n', '100', '{"state":"OPEN","id":1}'].map((text) => [text, 100]),
  ...['Close', '0', '{"position":0}'].map((text) => [text, 0]),
  ...['40', '40.000', '"40"', '{"position":40}', '{"value":"40"}'].map((text) => [text, 40]),
  ['STOP', 'stop'],
  ['step', 'step'],
])('%j takes a cover to %s', (payload, to) => {
  expect(parse('cover/blind/set', payload)).toEqual({ kind: 'cover', id: 'blind', to });
});

test.each([
  ['#FF8000', { on: true, brightness: 255, color: { r: 255, g: 128, b: 0 } }],
  ['1, 2, 3', { on: true, brightness: 255, color: { r: 1, g: 2, b: 3 } }],
  ['{"state":"ON","brightness":128}', { on: true, brightness: 128 }],
  ['{"state":"OFF"}', { on: false }],
  ['off', { on: false }],
])('%j sets a light', (payload, change) => {
  expect(parse('led/1/set', payload).change).toEqual(change);
});

test.each([
  ['relay/1/set', '', /ON, OFF or TOGGLE/],
  ['relay/1/set', '2', /ON, OFF or TOGGLE/],
  ['relay/1/set', 'ON\rREL2 1', /ON, OFF or TOGGLE/],
  ['relay/1/set', 'constructor', /ON, OFF or TOGGLE/],
  ['relay/1/set', '{"state":["ON"]}', /ON, OFF or TOGGLE/],
  ['relay/1/set', '{"state":"ON"', /not valid JSON/],
  ['relay/1/set', `ON${' '.repeat(4096)}`, /4 KiB/],
  ...['', 'ON', 'true', '101', '-1', 'constructor', '{"position":null}'].map((text) => [
    'cover/blind/set',
    text,
    /OPEN, CLOSE, STOP, STEP, or a position/,
  ]),
  ['cover/door/set', 'OPEN', /It has: blind/],
  ['counter/1/leak', 'ON', /clear/],
  ['relay/4/set', 'ON', /1, 2, 3, power/],
  ['relay/1/flip', 'ON', /Unknown command/],
  ['relay/1/set/more', 'ON', /Unknown command/],
  ['config/start_afresh', '{"debounce_polls":1}', /Unknown command/],
  ['relay/1/pulse', '0', /0.1 to 86400/],
  ['relay/1/pulse', '86401', /0.1 to 86400/],
  ['relay/1/pulse', '', /seconds/],
  ['led/1/set', '256,0,0', /0 to 255/],
  ['counter/1/set', '', /reading/],
  ['counter/1/set', '1,000', /1,000/],
  ['config/set', '{"debounce_polls":1,"poll_interval_ms":5}', /poll_interval_ms.*10 to 1000/],
  ['config/set', '{"debounce_pols":1}', /debounce_polls/],
  ['config/set', '{"__proto__":{"edge":"rising"}}', /__proto__/],
  ['action/factory_reset', 'PRESS', /device's key/, 's0'],
  ['action/user_command', 'o\rf', /one letter/, 's0'],
])('%s with %j is refused', (topic, payload, reason, type) => {
  expect(() => parse(topic, payload, type)).toThrow(reason);
});

test('no payload causes anything but a request or an explanation', () => {
  const topics = fc.constantFrom('relay/1/set', 'relay/1/pulse', 'led/1/set', 'counter/1/set', 'config/set');
  const keys = fc.constantFrom('state', 'color', 'brightness', 'value', 'edge', 'toString');
  const payloads = fc.oneof(fc.string(), fc.json(), fc.dictionary(keys, fc.jsonValue()).map(JSON.stringify));
  const property = fc.property(topics, payloads, (topic, payload) => {
    try {
      expect(parse(topic, payload).kind).toBeTypeOf('string');
    } catch (error) {
      expect(error).toBeInstanceOf(ExplainedError);
    }
  });
  fc.assert(property, SEEDED);
});
