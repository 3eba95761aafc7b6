import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { parse } from 'yaml';
import { fieldsIn } from '../../src/devices/lines/protocol.ts';
import { ROOT } from '../support/processes.js';
import { SEEDED } from '../support/recordings.js';

const SAMPLES = parse(readFileSync(`${ROOT}src/devices/lines/samples.yaml`, 'utf8'));
const LINES = Object.values(SAMPLES).flatMap(Object.keys);

/** In the form of the samples. */
function shown(line) {
  const fields = [...fieldsIn(Buffer.from(line).toString('latin1'))];
  return Object.fromEntries(
    fields.map(([name, { value, unit }]) => [name, unit && value !== null ? `${value} ${unit}` : value]),
  );
}

describe.for(Object.entries(SAMPLES))('%s', ([, samples]) => {
  test.for(Object.entries(samples))('%s', ([line, fields]) => expect(shown(line)).toEqual(fields));
});

test('a degree sign need not be UTF-8', () => {
  expect(fieldsIn('T:21.5\xb0C').get('T')).toEqual({ value: 21.5, unit: '°C' });
});

describe('any line', () => {
  const field = fc.record({
    name: fc.stringMatching(/^[a-z]\w{0,6}\d$/),
    between: fc.constantFrom(':', ': ', '=', ' = ', ':\t', ':   '),
    value: fc.integer({ min: -1e9, max: 1e9 }).map((whole) => whole / 1000 + 0),
    unit: fc.constantFrom('', 'V', ' kWh', '%', ' °C', 'L/min'),
    before: fc.constantFrom('', '', 'x=ok', 'x=0x1f', 'x=12:30:05', 'x=1,5', 'x=', '(?):3', 'x="a b"', 'x=ÿ\0'),
  });

  test('gives back the fields that it was made of, whatever stands between them', () => {
    const fields = fc.uniqueArray(field, { minLength: 1, maxLength: 80, selector: ({ name }) => name });
    fc.assert(
      fc.property(fields, fc.constantFrom(',', ', ', ' ', '\t', ';', ' | '), (list, gap) => {
        const parts = list.flatMap(({ name, between, value, unit, before }) => [before, name + between + value + unit]);
        const { x: _, ...found } = shown(parts.filter(Boolean).join(gap));
        const expected = list.map(({ name, value, unit }) => [name, unit ? `${value} ${unit.trim()}` : value]);
        expect(found).toEqual(Object.fromEntries(expected));
      }),
      SEEDED,
    );
  });

  test('gives only finite numbers, and throws nothing', () => {
    const cutSample = fc
      .tuple(fc.constantFrom(...LINES), fc.nat(40), fc.nat(80))
      .map(([line, ...at]) => line.slice(...at));
    const noise = fc.uint8Array({ maxLength: 4 }).map((bytes) => Buffer.from(bytes).toString('latin1'));
    fc.assert(
      fc.property(fc.array(fc.oneof(cutSample, noise)), (parts) => {
        for (const { value } of fieldsIn(parts.join('')).values()) expect(Number.isFinite(value ?? 0)).toBe(true);
      }),
      SEEDED,
    );
  });

  test('may nest as deeply as its length allows', () => {
    expect(shown(`{"pulse":5,"deep":${'['.repeat(2000)}${']'.repeat(2000)}}`)).toMatchObject({ pulse: 5 });
  });
});
