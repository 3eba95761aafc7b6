import type { Problem } from '../common/index.ts';
import type { DeviceConfig, Point, Settings } from '../devices/index.ts';
import type { MeterValues, PeriodValues } from '../metering/index.ts';
import type { LightState } from '../storage/index.ts';

/** What is true at one moment. A snapshot does not change afterwards, and is only to be read. */
export interface Snapshot {
  devices: DeviceSnapshot[];
  problems: Problem[];
  /** The zone in which days begin, such as Europe/Berlin. */
  timeZone: string;
  /** Why the state cannot be written. */
  storageError: string | null;
  brokerConnected: boolean;
  /** Commands from the broker do not get through, which can be so while it is connected. */
  brokerCountsAsAway: boolean;
  /** False if a device's supervisor has hung, which only a restart cures. */
  makesProgress: boolean;
}

export interface DeviceSnapshot {
  /** The device's key in the config. */
  name: string;
  /** The key that the device first had. Ids that must outlast a renaming are made from this. */
  identity: string;
  config: DeviceConfig;
  maker: string;
  model: string;
  firmware: string | null;
  points: readonly Point[];
  /** By counter: the unit that it first had. */
  firstUnits: Record<string, string>;
  /** The broker's copy may replace the totals, so `values` has none. */
  totalsWithheld: boolean;
  /** A new card has not met its broker. People may see its totals, but whatever keeps a series must not get them. */
  totalsProvisional: boolean;
  /** The broker has shown a copy that is neither taken nor ignored yet. */
  hasOtherTotals: boolean;
  /** Only for the test of a meter's wiring in `setup`. */
  countersEvenIfWithheld: Record<string, CounterValues>;
  health: DeviceHealth;
  values: DeviceValues;
}

export interface DeviceHealth {
  online: boolean;
  last_error: string | null;
  reconnects: number;
  bad_frames: number;
  lost_frames: number;
  /** Only a power monitor has samples. */
  bad_samples?: number;
  /** The figures that the device keeps of itself. */
  stats?: Record<string, number>;
}

/**
 * By the id of each point. An unknown value is absent or null. An offline device keeps its last values.
 * When it is back, an input or a sensor is unknown until the device reports it.
 */
export interface DeviceValues {
  counters: Record<string, CounterValues>;
  inputs: Record<string, boolean>;
  relays: Record<string, boolean | null>;
  covers: Record<string, CoverValues>;
  lights: Record<string, LightState>;
  sensors: Record<string, number | null>;
  /** A power monitor's last summary. Null as soon as that no longer holds. */
  measurement: object | null;
  energy: EnergyValues | null;
  settings: Settings;
}

/** Each is null where it is unknown. A position is 0 for closed, and 100 for open. */
export interface CoverValues {
  state: 'open' | 'closed' | 'opening' | 'closing' | null;
  position: number | null;
}

/** A power monitor's lifetime totals, as they are on the disk. */
export interface EnergyValues {
  /** In Wh, for each direction. */
  energy: number;
  energy_reverse: number;
  /** In Ah, with a sign. */
  charge: number;
}

/** docs/topics.md explains each field. The totals are on the disk. */
export interface CounterValues extends MeterValues, PeriodValues {
  leak: boolean;
  rate: number | null;
  rate_unit: string;
  time: string;
}
