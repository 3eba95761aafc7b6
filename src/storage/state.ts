import { randomUUID } from 'node:crypto';
import type { Scalar, Stamp } from '../common/index.ts';
import type { Baseline, Ledger, UnbrokenFlow } from '../metering/index.ts';

export const FORMAT = 3;

/**
 * Everything that outlives the process. Unknown fields are kept, so an optional one can be added at any level.
 * Any other change of this shape needs a new format number and a migration.
 */
export interface State {
  /** By `<name>/<type>`. When a name gets another type, its totals move there. The old board's settings stay. */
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
export interface CopiedState extends Ledger {
  /** Random, and given when the totals begin. */
  id: string;
  /** Counts the copies sent to the broker. Of two copies with the same `id`, the higher revision is ahead. */
  revision: number;
  /** Other totals that have been taken or ignored. They, and their earlier revisions, raise no question again. */
  answeredCopies: AnsweredCopy[];
  /** The key in the device's Home Assistant ids, which renaming the device does not change. */
  identity?: string;
  /** The unit that each counter first had. The counter's plain Home Assistant ids belong to that kind of unit. */
  firstUnits: Record<string, string>;
  overrides: Record<string, Override>;
  lights: Record<string, LightState>;
  relays: Record<string, StoredRelay>;
}

export interface AnsweredCopy {
  id: string;
  revision: number;
  taken?: boolean;
}

export interface DeviceState extends CopiedState {
  /** What the driver has learnt about the device. The driver can learn it again if it is lost. */
  memory: object;
  /** The device has sent a copy with its totals to a broker, so the folder is not new. */
  published: boolean;
  /** The device has left the config, and the gateway has dealt with its relays. */
  hasLeft?: boolean;
  /** The first reading under this key, and the oldest that is not yet compared with the broker's copy. */
  baselines: { first?: Baseline; firstUncompared?: Baseline };
  /** A copy that is neither taken nor ignored yet. It is stored, because the broker may forget it. */
  otherTotals?: OtherTotals;
  /** Totals that were replaced or ignored, oldest first. Nothing reads them: they are for whoever has chosen wrongly. */
  kept: KeptTotals[];
  /** By key. A copy has no position, as the cover may have moved since. */
  covers?: Record<string, StoredCover>;
  /** By counter. A copy has no alarm, as its command could switch a relay on. */
  leaks?: Record<string, StoredLeak>;
}

export interface StoredCover {
  /** The relays that open and close it. With others, the rest no longer holds. */
  relays: string[];
  /** Null if it is unknown, and while the motor may run. */
  position: number | null;
  /** No report has shown yet that the board ran on during the last move. */
  isUnproven?: boolean;
  lastDirection?: 'open' | 'close';
}

export interface StoredLeak {
  /** The flow that `burst_after` watches. */
  burst?: UnbrokenFlow;
  /** The alarm of a counter with `on_leak`, until the user clears it. */
  alarm?: {
    /** The rule that has raised it. */
    rule: 'burst' | 'hours';
    /** That rule's limit at the time, in the problem's words. */
    limit: string;
    command: string;
    /** The command has yet to work. */
    owesCommand: boolean;
    /** The meter has counted a minute after the command had worked. */
    stillCounted?: boolean;
  };
}

export interface OtherTotals {
  /** What the copy holds. The stored format fixes the field's name. */
  record: CopiedState;
  /** The base topic, and the device's name and type, under which the copy was found. */
  baseTopic: string;
  name: string;
  type: string;
  /** Another gateway was alive there, so only the user can take the copy. */
  contested?: boolean;
}

export interface KeptTotals extends Pick<Ledger, 'counters' | 'energy'> {
  time: string;
  reason: string;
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

export interface StoredRelay {
  /** Whether the relay is on, as the board last confirmed. Null if that is unknown. */
  on: boolean | null;
  /** The length of the board's own pulse timer, while that may be running. */
  timerS?: number;
  /** The relay was told to stay on, not to pulse. Only such a relay is ever switched on again. */
  latched: boolean;
  /** The state that the gateway still has to switch the relay to. An OFF is owed until the board confirms it. */
  owes?: 'on' | 'off';
  /** The gateway switched the relay on by itself, and no command has come since. */
  restored?: boolean;
  /** How often in a row `restore` has started the load, and the board has not run on. Any command clears this field. */
  restores?: number;
  /** `restore` has given up for that reason. Any command clears this field. */
  gaveUp?: boolean;
  /** When the time of `off_after_broker_lost_s` began to run. */
  brokerAwaySince?: Stamp;
  /** The broker's copy says that the relay was last told ON, and this folder does not. Any command clears this field. */
  onInCopy?: boolean;
}

/** The key of a device's state, in the folder and among the broker's copies. */
export function stateKeyOf(name: string, type: string): string {
  return `${name}/${type}`;
}

export function splitStateKey(key: string): { name: string; type: string } {
  const [name = '', type = ''] = key.split('/');
  return { name, type };
}

export function emptyState(): State {
  return { devices: {}, announced: {}, removed: {} };
}

export function emptyDeviceState(): DeviceState {
  return {
    id: randomUUID(),
    revision: 0,
    answeredCopies: [],
    published: false,
    baselines: {},
    kept: [],
    trail: { tallies: {} },
    counters: {},
    openGaps: [],
    firstUnits: {},
    overrides: {},
    lights: {},
    relays: {},
    memory: {},
  };
}
