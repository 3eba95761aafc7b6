import { valueAt } from '../common/index.ts';
import type { MeasurementPoint, Point, Rgb, SensorPoint } from '../devices/index.ts';
import type { CoverValues, DeviceSnapshot } from '../gateway/index.ts';
import type { LightState } from '../storage/index.ts';

// What several outputs show in the same way.

export type ShownPoint = Pick<Point, 'kind' | 'id' | 'label'> & { unit?: string; topic?: string; cover?: string };

/** Home Assistant's JSON light. */
export interface LightPayload {
  state: 'ON' | 'OFF';
  brightness: number;
  color_mode: 'rgb';
  color: Rgb;
}

export function onOff(on: boolean): 'ON' | 'OFF' {
  return on ? 'ON' : 'OFF';
}

export function lightPayloadOf({ on, brightness, color }: LightState): LightPayload {
  return { state: onOff(on), brightness, color_mode: 'rgb', color };
}

/** Null where that is unknown. */
export function isMoving({ state }: CoverValues): boolean | null {
  return state && (state === 'opening' || state === 'closing');
}

export function isShown(point: Point): boolean {
  return point.kind !== 'setting' && point.kind !== 'action' && !('rarelyNeeded' in point && point.rarelyNeeded);
}

export function describePoint(point: Point): ShownPoint {
  const { kind, id, label } = point;
  return {
    kind,
    id,
    label,
    unit: 'unit' in point ? point.unit : undefined,
    topic: 'topic' in point ? point.topic : undefined,
    cover: 'cover' in point ? point.cover : undefined,
  };
}

/** Undefined where it is unknown. A monitor's totals outlast its measurement. */
export function numberOf({ values }: DeviceSnapshot, point: SensorPoint | MeasurementPoint): number | undefined {
  const value =
    point.kind === 'sensor'
      ? values.sensors[point.id]
      : valueAt(point.lifetimeTotal ? values.energy : values.measurement, point.id.split('.'));
  return typeof value === 'number' ? value : undefined;
}
