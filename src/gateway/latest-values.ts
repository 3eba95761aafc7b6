import { findPoint, type Point } from '../devices/index.ts';
import type { DeviceEvent } from './events.ts';
import type { DeviceValues } from './snapshot.ts';

/** The counters keep their own values, because `publish_interval_s` holds their events back. */
export type LatestValues = Omit<DeviceValues, 'counters'>;

export function noValues(): LatestValues {
  return { inputs: {}, relays: {}, lights: {}, sensors: {}, measurement: null, energy: null, settings: {} };
}

/** A board repeats all of its states in each message. Outputs are told only of those that have changed. */
export function isRepeat(values: LatestValues, event: DeviceEvent): boolean {
  if (event.kind === 'input') return values.inputs[event.id] === event.on;
  if (event.kind === 'relay') return values.relays[event.id] === event.on;
  return event.kind === 'sensor' && values.sensors[event.id] === event.value;
}

/** Changes `values` in place, because events are frequent and snapshots are not. */
export function applyEvent(values: LatestValues, event: DeviceEvent): void {
  if (event.kind === 'input') values.inputs[event.id] = event.on;
  else if (event.kind === 'relay') values.relays[event.id] = event.on;
  else if (event.kind === 'light') values.lights[event.id] = event.state;
  else if (event.kind === 'sensor') values.sensors[event.id] = event.value;
  else if (event.kind === 'measurement') values.measurement = event.values;
  else if (event.kind === 'no_measurement') values.measurement = null;
  else if (event.kind === 'energy') values.energy = event.values;
  else if (event.kind === 'settings') values.settings = { ...event.inForce };
  else if (event.kind === 'points') Object.assign(values, onlyOf(event.points, values));
  else if (event.kind === 'removed') Object.assign(values, noValues());
}

/** A copy that later events leave as it is. */
export function copyOf(values: LatestValues): LatestValues {
  const { inputs, relays, lights, sensors } = values;
  return { ...values, inputs: { ...inputs }, relays: { ...relays }, lights: { ...lights }, sensors: { ...sensors } };
}

function onlyOf(points: readonly Point[], values: LatestValues): Partial<LatestValues> {
  const kept = <Value>(kind: Point['kind'], byId: Record<string, Value>): Record<string, Value> =>
    Object.fromEntries(Object.entries(byId).filter(([id]) => findPoint(points, kind, id)));
  return {
    inputs: kept('input', values.inputs),
    relays: kept('relay', values.relays),
    lights: kept('light', values.lights),
    sensors: kept('sensor', values.sensors),
  };
}
