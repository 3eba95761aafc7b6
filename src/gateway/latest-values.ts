import { findPoint, type Point } from '../devices/index.ts';
import type { DeviceEvent } from './events.ts';
import type { DeviceValues } from './snapshot.ts';

/** The counters keep their own values, because `publish_interval_s` holds their events back. */
export type LatestValues = Omit<DeviceValues, 'counters'>;

export const NO_VALUES: LatestValues = {
  inputs: {},
  relays: {},
  lights: {},
  sensors: {},
  measurement: null,
  energy: null,
  settings: {},
};

/** A device's values after an event. The old ones are left as they are, since a snapshot may hold them. */
export function valuesAfter(values: LatestValues, event: DeviceEvent): LatestValues {
  switch (event.kind) {
    case 'input':
      return { ...values, inputs: { ...values.inputs, [event.id]: event.on } };
    case 'relay':
      return { ...values, relays: { ...values.relays, [event.id]: event.on } };
    case 'light':
      return { ...values, lights: { ...values.lights, [event.id]: event.state } };
    case 'sensor':
      return { ...values, sensors: { ...values.sensors, [event.id]: event.value } };
    case 'measurement':
      return { ...values, measurement: event.values };
    case 'energy':
      return { ...values, energy: event.values };
    case 'no_measurement':
      return { ...values, measurement: null };
    case 'settings':
      return { ...values, settings: { ...event.inForce } };
    case 'points':
      return onlyOf(event.points, values);
    case 'removed':
      return NO_VALUES;
    default:
      return values;
  }
}

function onlyOf(points: readonly Point[], values: LatestValues): LatestValues {
  const kept = <Value>(kind: Point['kind'], byId: Record<string, Value>): Record<string, Value> =>
    Object.fromEntries(Object.entries(byId).filter(([id]) => findPoint(points, kind, id)));
  return {
    ...values,
    inputs: kept('input', values.inputs),
    relays: kept('relay', values.relays),
    lights: kept('light', values.lights),
    sensors: kept('sensor', values.sensors),
  };
}
