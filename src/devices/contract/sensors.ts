import { type FreeKeys, field, type MapField } from '../../schema/index.ts';
import type { SensorPoint } from './points.ts';
import { canonicalSensorUnit, quantityOf } from './quantities.ts';

/** `<device>/sensor/set` would be a command, and every object has the other names already. */
const TAKEN_NAMES = ['set', ...Object.getOwnPropertyNames(Object.prototype)];

export const LONGEST_FIELD_NAME = 64;

/** For counters and sensors whose ids are the device's own names. Each becomes a level of a topic. */
export const FIELD_NAMES: FreeKeys = {
  pattern: new RegExp(`^(?!(${TAKEN_NAMES.join('|')})$)[A-Za-z_][\\w.-]{0,${LONGEST_FIELD_NAME - 1}}$`),
  allowed: `names of up to ${LONGEST_FIELD_NAME} letters, digits, _, . and -, with a letter or _ first. A few are taken, such as set and constructor`,
  most: 128,
};

export type SensorConfig = { name?: string; unit?: string; scale?: number };
export type SensorsConfig = Record<string, SensorConfig>;

/** The `sensors` key of a device whose sensors have names of its own. */
export function sensorsField(): MapField {
  const sensor = field.group(
    'A number that the device measures',
    {
      name: field.text('The name that people see'),
      unit: field.text('V, A, W, °C, or any other', {
        allowed: 'a unit of up to 16 characters, such as V, W or °C',
        normalise: (text) => (text.length <= 16 ? canonicalSensorUnit(text) : undefined),
      }),
      scale: field.number('The printed number is multiplied by this, such as 0.01 where 23150 means 231.5', -1e9, 1e9),
    },
    ({ scale }: SensorConfig) =>
      scale === 0 ? [{ path: ['scale'], message: 'would make each value 0. Give a factor, such as 0.01' }] : [],
  );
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
