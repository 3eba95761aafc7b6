import { expect, test } from 'vitest';
import { hasReadings } from '../dist/cli/status/index.js';

const showing = (value, online = true) => ({
  devices: { cellar: { online, values: [{ kind: 'relay', value: null, age_s: null }, value] } },
});

test.each([
  ['a count of this run', { kind: 'counter', value: { pulses: 4 }, age_s: 2 }, true],
  ['a count that the broker kept from an earlier run', { kind: 'counter', value: { pulses: 3 }, age_s: 87 }, false],
  ['a count of unknown age', { kind: 'counter', value: { pulses: 3 }, age_s: null }, false],
  ['a measurement', { kind: 'measurement', value: 0, age_s: 0 }, true],
  ['no measurement yet', { kind: 'measurement', value: null, age_s: 0 }, false],
])('5 s after the start, whether %s is a first reading', (_, value, expected) => {
  expect(hasReadings(showing(value), ['cellar'], 5000)).toBe(expected);
  expect(hasReadings(showing(value, false), ['cellar'], 5000)).toBe(false);
});
