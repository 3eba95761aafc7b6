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

export const lines: DeviceType<LinesOptions, LinesMemory> = {
  name: 'lines',
  maker: 'Any',
  model: 'Device that prints fields',
  baud: 115_200,
  listenOnly: true,
  options: {
    counters: countersField(FIELD_NAMES, 'Running counts, by field'),
    sensors: sensorsField(),
    silent_after_s: field.number('With no line of fields for this long, it is offline', 1, 86_400, {
      default: 60,
      unit: 's',
    }),
  },
  points: ({ counters, sensors }) => [
    ...Object.entries(counters).map(([id, { name }]) => ({ ...counterPoint(id, counters), label: name ?? id })),
    ...sensorPoints(sensors),
  ],
  connect,
  recognition: { fieldsIn },
  simulator: async () => (await import('./simulator.ts')).linesSimulator,
};
