import { field, type MapField } from '../../schema/index.ts';
import { FIELD_NAMES } from './keys.ts';
import type { SensorPoint } from './points.ts';
import { canonicalSensorUnit, quantityOf } from './quantities.ts';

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
