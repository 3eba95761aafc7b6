import { type FreeKeys, field, type MapField } from '../../schema/index.ts';
import type { SensorPoint } from './points.ts';
import { canonicalSensorUnit, quantityOf } from './quantities.ts';

/** `<device>/sensor/set` would be a command, and every object has the other names already. */
const TAKEN_NAMES = ['set', ...Object.getOwnPropertyNames(Object.prototype)];

/** For counters and sensors whose ids are the device's own names. Each becomes a level of a topic. */
export const FIELD_NAMES: FreeKeys = {
  pattern: new RegExp(`^(?!(${TAKEN_NAMES.join('|')})$)[A-Za-z_][\\w-]{0,31}$`),
  allowed:
    'names of up to 32 letters, digits, _ and -, with no digit or - first. A few are taken, such as set and constructor',
  most: 32,
};

export type SensorsConfig = Record<string, { name?: string; unit?: string }>;

/** The `sensors` key of a device whose sensors have names of its own. */
export function sensorsField(): MapField {
  const sensor = field.group('A number that the device measures', {
    name: field.text('The name that people see'),
    unit: field.text('V, A, W, °C, or any other', {
      allowed: 'a unit of up to 16 characters, such as V, W or °C',
      normalise: (text) => (text.length <= 16 ? canonicalSensorUnit(text) : undefined),
    }),
  });
  return field.map('Measured numbers, by field', FIELD_NAMES, sensor);
}

export function sensorPoints(sensors: SensorsConfig): SensorPoint[] {
  return Object.entries(sensors).map(([id, { name, unit }]) => ({
    kind: 'sensor',
    id,
    label: name ?? id,
    topic: `sensor/${id}`,
    unit,
    quantity: quantityOf(unit),
  }));
}
