import { type Problem, VERSION, valueAt } from '../common/index.ts';
import type { Point } from '../devices/index.ts';
import type { DeviceSnapshot, Snapshot } from '../gateway/index.ts';
import { describePoint, isShown, lightPayloadOf, numberOf, onOff, type ShownPoint } from './values.ts';

/** What `status --json` prints, and `/api/status` serves. */
export interface Status {
  base_topic: string;
  /** `unknown`: nothing was ever published under the base topic. `unreachable`: the broker cannot be asked. */
  gateway: 'online' | 'offline' | 'unknown' | 'unreachable';
  broker_connected: boolean;
  version: string | null;
  time_zone: string | null;
  storage_error: string | null;
  problems: Problem[];
  devices: Record<string, DeviceStatus>;
}

export interface DeviceStatus {
  /** The name that people see, if the config gives one. */
  name?: string;
  type: string;
  port: string;
  online: boolean;
  last_error: string | null;
  values: ValueStatus[];
}

export interface ValueStatus extends ShownPoint {
  /** As on the value's topic. Null where it is unknown. */
  value: unknown;
  /** Null where the value has no time, and for an offline device, whose `time` is not that of a reading. */
  age_s: number | null;
  /** Marks the count of a listed input, and the counters that are left where the config lists some. */
  unlisted?: true;
}

export function statusOf(snapshot: Snapshot, baseTopic: string): Status {
  const { devices, problems, timeZone, storageError, brokerConnected } = snapshot;
  return {
    base_topic: baseTopic,
    gateway: 'online',
    broker_connected: brokerConnected,
    version: VERSION,
    time_zone: timeZone,
    storage_error: storageError,
    problems,
    devices: Object.fromEntries(devices.map((device) => [device.name, deviceStatusOf(device)])),
  };
}

/** The age of a payload that has a `time`. */
export function ageSOf(payload: unknown): number | null {
  const ageMs = Date.now() - Date.parse(String(valueAt(payload, ['time'])));
  return Number.isNaN(ageMs) ? null : Math.max(0, Math.floor(ageMs / 1000));
}

function deviceStatusOf(device: DeviceSnapshot): DeviceStatus {
  const { config, health, points, values } = device;
  const valueStatusOf = (point: Point): ValueStatus => {
    const value = payloadOf(device, point) ?? null;
    const timed = point.kind === 'measurement' && value !== null ? values.measurement : value;
    const unlisted = (point.kind === 'counter' && point.disabledAtFirst) || undefined;
    return { ...describePoint(point), value, age_s: health.online ? ageSOf(timed) : null, unlisted };
  };
  return {
    name: config.name,
    type: config.type,
    port: config.port,
    online: health.online,
    last_error: health.last_error,
    values: points.filter(isShown).map(valueStatusOf),
  };
}

function payloadOf(device: DeviceSnapshot, point: Point): unknown {
  const { counters, inputs, relays, covers, lights } = device.values;
  switch (point.kind) {
    case 'counter':
      return counters[point.id];
    case 'input':
    case 'relay': {
      const on = (point.kind === 'input' ? inputs : relays)[point.id];
      return typeof on === 'boolean' ? onOff(on) : null;
    }
    case 'cover':
      return covers[point.id];
    case 'light': {
      const light = lights[point.id];
      return light && lightPayloadOf(light);
    }
    case 'sensor':
    case 'measurement':
      return numberOf(device, point);
    default:
      return null;
  }
}
