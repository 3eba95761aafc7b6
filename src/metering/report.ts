import type { Stamp } from '../common/index.ts';

/** What a device shows at one moment. A driver reports it, and draws no conclusion. */
export interface CounterReport {
  /** The device's raw counter values, by id. */
  counts: Record<string, number>;
  /** The device has more counters than those in `counts`. */
  partial?: boolean;
  /** The counts that have yet to show that they are running counts. A later report may confirm them. */
  unproven?: string[];
  /** The device's counters whose counts are the pulses since the last report, whether this report has them or not. */
  perLine?: string[];
  /** The counts that have provably begun again at 0, while their board ran on. */
  fromZero?: string[];
  messageId?: number;
  /** The board's own id, if it sends one. */
  board?: string;
  /** The device's boot banner was received, or something else that proves a restart. */
  booted?: boolean;
  /** Whether the device's own clock is set. A restart unsets it. */
  clockSet?: boolean;
  /** What has become of the relays that were left on. */
  relays?: 'held' | 'dropped' | 'unread';
  /** The board is back at its factory settings, which hints at a restart. */
  lostSettings?: boolean;
  /** The inputs that rest at the level that counts. A boot counts those once more, and a change of `edge` has just done so. */
  falseCounts?: Record<string, FalseCount | undefined>;
  /** The counters were not observed just before this report, though the connection stayed up. */
  resumed?: boolean;
  /** The message was delayed, so its time of arrival is useless for a rate. */
  late?: boolean;
  /** Makes the report's one count an energy, and gives its charge, voltage and scale. */
  flow?: Flow;
}

export type FalseCount = 'at_boot' | 'due';

/** The id of a power monitor's energy accumulator among the counts. */
export const ENERGY = 'energy';

/** Energy has no sign, so the charge tells which way it went. */
export interface Flow {
  charge: number;
  volts: number;
  joulesPerCount: number;
  coulombsPerCount: number;
  /** The sign of the current, while that is too large for the chip to count. */
  overload?: number;
  /** The length of the gap before this reading, by the monitor's own clock. */
  unseenMs?: number;
  /** What the samples have shown since the last accepted reading, if they came with no break. In the chip's counts. */
  watched?: {
    /** The step of the energy's count that all this is about. */
    counted: number;
    /** What the samples add to the chip's steps. */
    missedEnergy: number;
    missedCharge: number;
    reverseShare: number;
    isEstimate: boolean;
  };
}

/** The limits of a device's counters, which the judge checks each report against. */
export interface Rules {
  /** The value at which the device's counters and message ids wrap. */
  modulus: number;
  /** Some boards of this kind wrap at this smaller value, and nothing tells which. */
  mayWrapAt?: number;
  maxPerSecond: number;
  /** The driver reports only counts that it has checked, as against a neighbouring report. */
  isChecked?: boolean;
  /** Some boards of this kind keep their counts through a power cut: all of them, or those that were last saved. */
  savesCounts?: 'always' | 'at_times';
  /** Each count restarts by itself, so each is judged alone. It may step back a little without a restart. */
  independentCounts?: { mayStepBackBy: number };
  /** Every single count is sent as it happens, so any other step is a surprise, and silence means no pulses. */
  reportsEachPulse?: boolean;
  /** The device may have no timer, and report a count only when it has grown. Only its reports can tell. */
  mayReportOnlyPulses?: boolean;
  pace?: MessagePace;
}

/** How fast message ids grow. */
export interface MessagePace {
  /** At least one message in this time, if that is known. */
  intervalMs?: number;
  /** The most messages that the device sends each second on its timers, and the most that each pulse adds. */
  perSecond: number;
  perPulse: number;
  /** Each edge of an input gets a message of its own. */
  sendsEachEdge?: boolean;
}

/** `watch` numbers a span of unbroken listening to the device: moments with the same number have no gap between. */
export type Moment = Stamp & { watch: number };

export function isGap(from: Moment | undefined, to: Moment): boolean {
  return from?.watch !== to.watch;
}

export type TimedReport = CounterReport & { at: Moment };

/** A value of the device's counter, and the lifetime count that it stands for. Its time may be unknown. */
export interface Checkpoint {
  raw: number;
  count: number;
  at?: Moment;
}

export type Value = Pick<Checkpoint, 'raw' | 'at'>;

export interface AcceptedCounts {
  /** The last accepted reading. */
  latest: Checkpoint;
  /** The checkpoint before `latest`. If `latest` turns out to be garbled, counting goes on from here. */
  confirmed: Checkpoint;
  /** Of an independent count: where it stood before a recent fall or leap, in case it comes back there. */
  beforeSurprise?: Checkpoint;
  /** The board will add a count that is no pulse: if it boots, or with its next report. */
  falseCount?: FalseCount;
}

export function startingAt(checkpoint: Checkpoint): AcceptedCounts {
  return { latest: checkpoint, confirmed: checkpoint };
}

/** The last accepted state of a device, which the next report is judged against. */
export interface LastAccepted {
  /** The accepted counts of each counter, by id. */
  tallies: Record<string, AcceptedCounts>;
  message?: { id: number; idBefore?: number; at: Moment; pace?: MessagePace };
  clockSet?: boolean;
  board?: string;
  /** The last counts of the boards that had other ids, in case one comes back. Oldest first. */
  earlierBoards?: { id: string; counts: Record<string, number> }[];
}

/** Readings not yet accepted. Without a checksum, a surprising one counts once the next reading agrees. */
export interface Unconfirmed {
  counts: Record<string, { raw: number; at: Moment; risesInARow?: number; booted?: boolean }>;
  message?: { id: number; at: Moment };
  /** The report was confirmed earlier, and is only being judged against another last accepted state. */
  alreadyConfirmed?: boolean;
}

export const ALREADY_CONFIRMED: Unconfirmed = { counts: {}, alreadyConfirmed: true };

/** What is known of the meters on a board's inputs. */
export interface MeterFacts {
  /** By counter: the most pulses a second that its meter can make, where that is known. */
  meterLimits?: Record<string, number | undefined>;
  /** The pulses a second that a counter has had of late. This reads the record, so it is asked only after a gap. */
  usualRateOf?(id: string): number | undefined;
}

/** The judge's whole input. */
export interface Evidence extends MeterFacts {
  lastAccepted: LastAccepted;
  unconfirmed: Unconfirmed;
  report: TimedReport;
  rules: Rules;
  /** The watch with which this run of the gateway began. A gap after that is the board's absence. */
  firstWatch?: number;
}
