import { expect, test } from 'vitest';
import { formSchema, valuesOfForm } from '../../src/cli/app/form.ts';
import { resolveConfig } from '../../src/config/index.ts';

const devices = [
  { key: 'tx', type: 'lines', port: '/dev/ttyUSB0', silent_after_s: 90 },
  { key: 'cellar', type: 's0pcm', port: '/dev/ttyACM0' },
];

test("the app's form gives meters by input or by field, and sensors", () => {
  const form = {
    devices,
    meters: [
      { device: 'cellar', input: 12, field: '', name: 'Water' },
      { device: 'tx', field: 'pulse', name: 'House' },
    ],
    sensors: [{ device: 'tx', field: 'P1', unit: 'W' }],
  };
  for (const [list, entries] of Object.entries(form))
    expect(Object.keys(formSchema()[list][0])).toEqual(expect.arrayContaining(entries.flatMap(Object.keys)));
  expect(resolveConfig(valuesOfForm(form), '/').devices).toMatchObject({
    cellar: { counters: { 12: { name: 'Water' } } },
    tx: { silent_after_s: 90, counters: { pulse: { name: 'House' } }, sensors: { P1: { unit: 'W' } } },
  });
});

test.for([
  [{ meters: [{ device: 'tx' }] }, /meter of tx that needs either an input or a field/],
  [{ meters: [{ device: 'tx', input: 0, field: 'pulse' }] }, /Give just one/],
  [{ meters: Array(2).fill({ device: 'cellar', input: 1 }) }, /two meters on input 1 of cellar/],
  [{ sensors: Array(2).fill({ device: 'tx', field: 'P1' }) }, /two sensors on field P1 of tx/],
])("the app's form refuses %j", ([lists, message]) => {
  expect(() => valuesOfForm({ devices, ...lists })).toThrow(message);
});
