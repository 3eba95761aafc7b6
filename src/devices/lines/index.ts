import { field } from '../../schema/index.ts';
import {
  counterPoint,
  countersField,
  type DeviceType,
  FIELD_NAMES,
  sensorPoints,
  sensorsField,
} from '../contract/index.ts';
import { connect, type LinesMemory, type LinesOptions } from './driver.ts';
import { fieldsIn } from './protocol.ts';

/** The broker's copy must have room for their totals. */
const MOST_COUNTERS = 32;

export const lines: DeviceType<LinesOptions, LinesMemory> = {
  name: 'lines',
  maker: 'Any',
  model: 'Device that prints fields',
  baud: 115_200,
  listenOnly: true,
  options: {
    counters: countersField({ ...FIELD_NAMES, most: MOST_COUNTERS }, 'Counts, by field', {
      counts: field.choice(
        'Whether the field is a running count, or the pulses since the last line',
        ['running', 'per_line'],
        { default: 'running' },
      ),
    }),
    sensors: sensorsField(),
    silent_after_s: field.number('With no listed field for this long, it is offline', 1, 86_400, {
      default: 60,
      unit: 's',
    }),
  },
  points: ({ counters, sensors }) => [
    ...Object.entries(counters).map(([id, { name }]) => ({
      ...counterPoint(id, counters),
      label: name ?? id,
      mayHaveDecimals: true,
    })),
    ...sensorPoints(sensors),
  ],
  connect,
  recognition: { fieldsIn },
  simulator: async () => (await import('./simulator.ts')).linesSimulator,
};
