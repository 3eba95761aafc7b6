import type { Logger, OwnProblems, Scalar, Timers } from '../../common/index.ts';
import type { Conclusion, CounterReport, Rules } from '../../metering/index.ts';
import type { Port } from '../../transport/index.ts';

export type DeviceConfig<Options = object> = Options & {
  type: string;
  port: string;
  baud: number;
  name?: string;
  formerly?: string;
  read_only: boolean;
  settings: object;
};

/** Settings by their dotted paths, such as `channels.0.enabled`. */
export type Settings = Record<string, Scalar>;

export interface Rgb {
  r: number;
  g: number;
  b: number;
}

/** Speaks to one device over one connection, and knows nothing of MQTT. */
export interface Driver {
  receive(bytes: Buffer): void;
  /** Resolves once the device has shown that it is there, and is of the right kind. */
  start(): Promise<void>;
  /**
   * Gets one validated command at a time, except that a relay's OFF comes at any time, and is to go first.
   * The fields that it returns are added to the command's result.
   */
  execute?(command: Command, deadlineMs: number): Promise<object | undefined>;
  /** Applies `link.config` and `link.wanted()` after a reload. The port and the driver's own options are the same. */
  reconfigure?(): void | Promise<void>;
  /** False for a board that has never answered, so that repeating a command is of no use. */
  readonly confirmsCommands?: boolean;
  /** For a device that may be silent for minutes, so that the watchdog does not take its driver for hung. */
  longestSilenceMs?(): number;
  /** Leaves the device in order when the gateway stops. */
  stop?(): Promise<void>;
}

/** A driver's view of its connection and of the gateway. */
export interface Link<Options = object, Memory = object> {
  /** A reload may replace it. */
  readonly config: DeviceConfig<Options>;
  readonly port: Omit<Port, 'close'>;
  /** The timers end with the connection. */
  readonly timers: Timers;
  readonly log: Logger;
  /** The problems end with the connection, except the subject `connection`, which ends when the device is online. */
  readonly problems: Pick<OwnProblems, 'set'>;
  /** The driver's own notes, to be changed in place. They are stored with the next write, together with the totals. */
  readonly memory: Partial<Memory>;
  knownRelay(id: string): KnownRelay;
  /** Stores `memory` now, and updates the device's points from it. */
  remember(): void;
  /** The settings that the user asks for. */
  wanted(): Settings;
  report(reading: Reading): void;
  /** Hands the counts to the judge. If they are not `accepted`, the next report confirms or refutes them. */
  reportCounts(report: CounterReport, rules: Rules): { conclusion: Conclusion; accepted: boolean };
  /** Adds to one of the figures that show the link's quality. */
  addToFigure(figure: Figure, amount?: number): void;
  /** Ends the connection. A new one follows. */
  fail(error: unknown): void;
}

/** The counts that show a link's quality. */
export type Figure = 'good_frames' | 'bad_frames' | 'lost_frames' | 'bad_samples';

export type Reading =
  | { kind: 'firmware'; version: string }
  | { kind: 'input'; id: string; on: boolean }
  | RelayReading
  | { kind: 'light'; id: string; color: Rgb }
  | { kind: 'sensor'; id: string; value: number | null }
  /** The device is still there, but no longer sends this counter's count. */
  | { kind: 'no_count'; id: string }
  | { kind: 'measurement'; values: object }
  /** The last measurement no longer holds, and none is coming. */
  | { kind: 'no_measurement' }
  | { kind: 'samples'; batch: SampleBatch }
  | { kind: 'settings'; inForce: Settings }
  | { kind: 'statistics'; values: Record<string, number> }
  | { kind: 'event'; type: string; details: object };

/** What a relay does. A driver reports each change, and knows nothing of what the relay should be. */
export interface RelayReading {
  kind: 'relay';
  id: string;
  /** Null if that is in doubt. Undefined while this connection has shown nothing of it. */
  on?: boolean | null;
  /** The length of the board's own timer, while that may be running. It drops the relay at its end. */
  timerS?: number;
  /** The earliest end of that timer, by `monotonicMs()`. Undefined if the timer is not certain to be running. */
  heldUntilMs?: number;
  /** `command`: the board has confirmed a `switch`. `echo`: it has run its own replies as commands. */
  cause?: 'command' | 'timer' | 'restart' | 'echo';
}

/** What the gateway knows of a relay, also from earlier connections. */
export interface KnownRelay extends Pick<RelayReading, 'timerS' | 'heldUntilMs'> {
  on: boolean | null;
  /** When the gateway ends the running pulse. The driver keeps the board's timer running until then. */
  pulseEndsAtMs?: number;
  /** False while the board may be another device's, or a command may be replacing that pulse. */
  mayRenew: boolean;
  /** The board was last told to switch it on for good. */
  wasSwitchedOn: boolean;
  /** Each ON is a pulse, as with `max_on_s` or in a cover. */
  isAlwaysTimed: boolean;
}

export interface SampleBatch {
  time_us: number;
  /** The monitor's own timer at the first sample. That timer starts again with each stream. */
  device_time_us: number;
  lost: number;
  offset_us: number[];
  voltage: number[];
  current: number[];
  power: number[];
  shunt_voltage: number[];
  temperature: number[];
  /** The chip's accumulators, corrected for overloads. They are not the lifetime totals. */
  chip_energy_j: number[];
  chip_charge_c: number[];
  /** The indexes of the samples whose current is beyond what they show, if there are any. */
  over_range?: number[];
}

/** The driver calls `onSending` just before each line that it writes for the command. If that throws, it writes no more. */
export type RelayCommand = ({ kind: 'switch'; on: boolean } | { kind: 'pulse'; seconds: number }) & {
  id: string;
  onSending(): void;
};

export type Command =
  | RelayCommand
  | { kind: 'color'; id: string; color: Rgb }
  | { kind: 'settings'; changes: Settings }
  | { kind: 'action'; id: string; argument?: Scalar };
