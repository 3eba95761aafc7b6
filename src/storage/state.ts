import type { Scalar } from '../common/index.ts';
import type { Ledger } from '../metering/index.ts';

export const FORMAT = 2;

/** Everything that outlives the process. A change of this shape needs a new format number and a migration. */
export interface State {
  /** By `<name>/<type>`, so that a name given to another kind of device inherits nothing. */
  devices: Record<string, DeviceState>;
  /** The entities announced to Home Assistant, by discovery topic and component. */
  announced: Record<string, Record<string, Announced>>;
  /** The entities removed since Home Assistant last started. It misses a removal while it is down. */
  removed: Record<string, Record<string, Announced>>;
}

export interface Announced {
  platform: string;
  /** The topic of the entity's values, if that topic depends on their unit. */
  topic?: string;
}

/** The part of a device's state that the broker keeps a copy of. */
export interface DeviceRecord extends Ledger {
  /** Counts the copies sent to the broker. If the broker's copy has a higher revision, that copy is newer. */
  revision: number;
  /** The key in the device's Home Assistant ids, which renaming the device does not change. */
  identity?: string;
  /** The unit that each counter first had. The counter's plain Home Assistant ids belong to that kind of unit. */
  firstUnits: Record<string, string>;
  overrides: Record<string, Override>;
  lights: Record<string, LightState>;
  relays: Record<string, RelayRecord>;
}

export interface DeviceState extends DeviceRecord {
  /** What the driver has learnt about the device. The driver can learn it again if it is lost. */
  memory: object;
}

/** A setting given over MQTT. The override applies as long as the config file still says `inFile`. */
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
  /** Whether the relay is on, as the board last confirmed. Null if that is unknown. */
  on: boolean | null;
  /** The relay was told to stay on, not to pulse. Only such a relay is ever switched on again. */
  latched: boolean;
  /** The length of the board's own pulse timer, while that may be running. */
  timerS?: number;
  /** The state that the gateway still has to switch the relay to by itself. Any command clears this field. */
  owes?: 'on' | 'off';
  /** The gateway switched the relay on by itself, and no command has come since. */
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
