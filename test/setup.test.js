import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { readingsMeantBy } from '../src/cli/setup/dial.ts';
import { Draft } from '../src/cli/setup/draft.ts';
import { keyFor } from '../src/cli/setup/keys.ts';
import { numbersMeantBy } from '../src/cli/setup/numbers.ts';
import { describePulseValue, inUnit, pulseValuesMeantBy } from '../src/cli/setup/pulse-value-text.ts';
import { DEVICE_NAME } from '../src/config/index.ts';
import { explainRefusal } from '../src/outputs/mqtt/failures.ts';
import { temporaryFolder } from './support/folders.js';

test.each([
  ['0,5', [0.5]],
  ['0,001', [0.001]],
  ['.5', [0.5]],
  ['10 000', [10_000]],
  ['1.000.000', [1_000_000]],
  ['1.000,5', [1000.5]],
  ['1.000', [1, 1000]],
  ['1,600', [1600, 1.6]],
  ['1,00,0', []],
  ['', []],
])('the number %j means %j', (text, numbers) => {
  expect(numbersMeantBy(text)).toEqual(numbers);
});

test.each([
  ['734 512', [734.512, 734_512]],
  ['00734 512 m³', [734.512]],
  ['1 234,5', [1234.5]],
  ['5 m3', [5]],
  ['5 L', []],
  ['-5', []],
])('on a dial in m³, %j means %j', (text, readings) => {
  expect(readingsMeantBy(text, 'm³')).toEqual(readings);
});

describe("a meter's pulse value", () => {
  const meantIn = (unit, text) => pulseValuesMeantBy(text, [unit]).map((scale) => inUnit(scale, unit).pulsesPerUnit);

  test.each([
    ['1000 imp/kWh', 'kWh', [1000]],
    ['800 Imp./kW·h', 'kWh', [800]],
    ['10000i/kwh', 'kWh', [10_000]],
    ['500 Impulse pro kWh', 'kWh', [500]],
    ['1 Wh per pulse', 'kWh', [1000]],
    ['RA=0,5Wh/Imp', 'kWh', [2000]],
    ['1 imp = 0.01 m³', 'm³', [100]],
    ['1 Imp ≙ 0,1m3', 'm³', [10]],
    ['1 imp = 10 dm³', 'm³', [100]],
    ['1 imp = 10 L', 'm³', [100]],
    ['1 imp = 0.001 m3', 'L', [1]],
    ['1 imp = 0,00001 m3', 'm³', [100_000]],
    ['4 pulses = 1 litre', 'm³', [4000]],
    ['1.000 imp/kWh', 'kWh', [1, 1000]],
    ['1,000 imp/kWh', 'kWh', [1000, 1]],
    ['0.01', 'm³', [0.01, 100]],
    ['10 L', 'L', [10, 0.1]],
    ['1000/kWh', 'kWh', [1000]],
    ['1 imp/10 L', 'L', [0.1]],
    ...['1/2 L', '1/10 L', '1:10 L', 'imp/L', 'L/imp', '1 imp = L', 'K=10'].map((text) => [text, 'L', []]),
    ...['', 'kWh', '0 imp/kWh', '-5 imp/kWh', '1 kWh = 1 L', '1 imp = 2 imp', '1/2/3', '1e3 imp/kWh'].map((text) => [
      text,
      'kWh',
      [],
    ]),
  ])('%j gives, for one %s, the pulses %j', (text, unit, pulses) => {
    expect(meantIn(unit, text)).toEqual(pulses);
  });

  test('is shown both ways round', () => {
    expect(describePulseValue({ unit: 'm³', pulsesPerUnit: 100 })).toBe(
      '1 pulse is 0.01 m³ (10 L), so 100 pulses are 1 m³',
    );
  });
});

describe("a device's key", () => {
  // A new card finds its totals by these, so none may ever change.
  test.each([
    ['Cellar', 'Cellar'],
    ['my-box', 'my-box'],
    ['Keller Süd', 'keller_sued'],
    ['keller  su\u0308d', 'keller_sued'],
    ['Große Küche (EG)', 'grosse_kueche_eg'],
    ['Entrée / Łódź', 'entree_lodz'],
    ['Подвал', 'device_bacba3'],
  ])('for %j is %s', (name, key) => {
    expect(keyFor(name)).toBe(key);
  });

  test('is valid, and differs where only the lost part of the name does', () => {
    const long = 'a long name '.repeat(9);
    const keys = ['Подвал 1', 'Гараж 1', '地下室', '车库', '💧', '🔥', `${long}1`, `${long}2`].map(keyFor);
    expect([new Set(keys).size, keys.filter((key) => !DEVICE_NAME.test(key))]).toEqual([8, []]);
  });
});

describe('a draft', () => {
  const draftOf = (text) => new Draft(join(temporaryFolder({ 'config.yaml': text }), 'config.yaml'));
  const SHARED = `devices:
  a: &board
    type: s0
    port: /dev/a
    counters: &meters
      0: { name: &name Heat }
      1: { name: *name }
  b:
    <<: *board
    port: /dev/b
  c: { type: s0, port: /dev/c, counters: *meters }
`;

  test.each(
    ['a', 'b', 'c'].flatMap((key) => [
      [key, 'Car'],
      [key, undefined],
    ]),
  )('changes only the device %s, where others share its lines (%s)', (key, name) => {
    const draft = draftOf(SHARED);
    const expected = draft.devices;
    if (name) {
      draft.set(['devices', key, 'counters', '0', 'name'], name);
      expected[key].counters[0].name = name;
    } else {
      draft.delete(['devices', key, 'counters']);
      expected[key].counters = {};
    }
    expect(draft.devices).toEqual(expected);
  });

  test('of a JSON file stays JSON, with its types and its ends of line', () => {
    const fileOf = (values) => `${JSON.stringify(values, null, 4)}\n`.replaceAll('\n', '\r\n');
    const a = { type: 's0', port: '/dev/a', baud: 9600, read_only: true, settings: {} };
    const rest = { mqtt: { password: '0123' }, http: { allowed_hosts: ['pi'] } };
    const draft = draftOf(fileOf({ ...rest, devices: { a } }));
    const meter = { name: '7 "up"', unit: 'kWh', pulses_per_unit: 0.5 };
    draft.setAll(['devices', 'a', 'counters', '0'], meter);
    draft.set(['mqtt', 'password'], '42');
    expect(draft.text).toBe(
      fileOf({ ...rest, mqtt: { password: '42' }, devices: { a: { ...a, counters: { 0: meter } } } }),
    );
  });

  test('keeps the indentation, and the comment of an empty key', () => {
    const text = 'devices:\n    a:\n        type: s0\n        port: /dev/a\n        counters: # to come\n';
    const draft = draftOf(text);
    draft.set(['devices', 'a', 'type'], 's0');
    expect(draft.isChanged).toBe(false);
    draft.set(['devices', 'a', 'counters', '0', 'name'], 'null');
    expect(draft.text).toMatch(/^devices:\n {4}a:\n {8}type: s0\n[\s\S]*# to come[\s\S]*\n {16}name: "null"\n$/);
  });
});

test.each(['EAI_AGAIN', 'ENOTFOUND'])("a broker's name that gives %s leads to its IP address", (code) => {
  const error = Object.assign(new Error(code), { code, syscall: 'getaddrinfo' });
  expect(explainRefusal('mqtt://broker.invalid', error).message).toMatch(/cannot find that name.*IP address/);
});
