import type { Scalar } from '../common/index.ts';
import type { Ledger } from '../metering/index.ts';

export const FORMAT = 2;

/** Everything that outlives the process. A change of this shape needs a new format number and a migration. */
export interface State {
  /** By `<name>/<type>`, so that a name given to another kind of device inherits nothing. */
  devices: Record<string, DeviceState>;
  /** What Home Assistant was told of, by discovery topic and component. */
  announced: Record<string, Record<string, Announced>>;
  /** What was removed since Home Assistant last started. If it was down, it has missed that. */
  removed: Record<string, Record<string, Announced>>;
}

export interface Announced {
  platform: string;
  /** Where its numbers come from, if that is tied to their unit. */
  topic?: string;
}

/** The part of a device's state that the broker keeps a copy of. */
export interface DeviceRecord extends Ledger {
  /** Counts the copies that were sent to the broker. If the broker's is higher, it knows a later state. */
  revision: number;
  /** The key in its Home Assistant ids, which a new name does not change. */
  identity?: string;
  /** The unit that each counter first had. Its plain ids in Home Assistant belong to that kind of unit. */
  firstUnits: Record<string, string>;
  overrides: Record<string, Override>;
  lights: Record<string, LightState>;
  relays: Record<string, RelayRecord>;
}

export interface DeviceState extends DeviceRecord {
  /** The driver's own notes, which it can learn again. */
  memory: object;
}

/** A setting given over MQTT. It holds while the config file still says `inFile`. */
export interface Override {
  value: Scalar;
  inFile?: Scalar;
}

export interface LightState {
  on: boolean;
  brightness: number;
  color: { r: number; g: number; b: number };
}

export interface RelayRecord {
  /** As the board last confirmed; null where nobody knows. */
  on: boolean | null;
  /** It was told to stay on. Only such a relay is ever switched on again. */
  latched: boolean;
  /** The length of the board's own pulse timer, while that may be running. */
  timerS?: number;
  /** A switching that the gateway still has to make by itself. Any command settles it. */
  owes?: 'on' | 'off';
  /** The gateway switched it on by itself, and no command has come since. */
  restored?: boolean;
}

export function emptyState(): State {
  return { devices: {}, announced: {}, removed: {} };
}

export function emptyDeviceState(): DeviceState {
  return {
    ...{ revision: 0, trail: { tallies: {} }, counters: {}, firstUnits: {} },
    ...{ overrides: {}, lights: {}, relays: {}, memory: {} },
  };
}
