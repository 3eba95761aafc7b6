import type { Stamp } from '../common/index.ts';

/** What a device shows at one moment. A driver reports it, and draws no conclusion. */
export interface CounterReport {
  /** Its counters as they stand, by id. */
  counts: Record<string, number>;
  /** It has more counters than these. */
  partial?: boolean;
  messageId?: number;
  /** Its boot banner was heard. */
  booted?: boolean;
  /** Its own clock, which a restart unsets. */
  clockSet?: boolean;
  /** What has become of the relays that were left on. */
  relays?: 'held' | 'dropped' | 'unread';
  /** Nobody watched the counters before this, though the connection held. */
  resumed?: boolean;
  /** The message was held up, so the time of its arrival says nothing of a rate. */
  late?: boolean;
  /** Goes with the counter `ENERGY`. */
  flow?: Flow;
}

/** The id of a power monitor's energy accumulator among the counts. */
export const ENERGY = 'energy';

/** Energy has no sign, so the charge tells which way it went. */
export interface Flow {
  charge: number;
  volts: number;
  joulesPerCount: number;
  coulombsPerCount: number;
  /** The part of the energy since the previous reading that flowed backwards, where the driver watched it flow. */
  reverseShare?: number;
}

/** What a device can and cannot do. */
export interface Rules {
  /** Where its counters and message ids wrap. */
  modulus: number;
  maxPerSecond: number;
  /** Every single count is sent as it happens, so any other step is a surprise, and silence means no pulses. */
  reportsEachPulse?: boolean;
  pace?: MessagePace;
}

/** How fast message ids grow. */
export interface MessagePace {
  /** At least one message in this time, if that is known. */
  intervalMs?: number;
  /** The most that it sends by the clock, and the most that each pulse adds. */
  perSecond: number;
  perPulse: number;
}

/** Two moments with the same `watch` have no gap between them: the device was listened to all the while. */
export type Moment = Stamp & { watch: number };

export type TimedReport = CounterReport & { at: Moment };

/** A value of the device's counter, and the lifetime count that it stands for. Format 1 stored no time. */
export interface Checkpoint {
  raw: number;
  count: number;
  at?: Moment;
}

export interface AcceptedCounts {
  latest: Checkpoint;
  /** The reading before it. If `latest` turns out to be garbled, counting goes on from here. */
  confirmed: Checkpoint;
}

/** What was last believed of a device. */
export interface LastAccepted {
  tallies: Record<string, AcceptedCounts>;
  message?: { id: number; idBefore?: number; at: Moment; pace?: MessagePace };
  clockSet?: boolean;
}

/** What was seen and not yet believed. Nothing has a checksum, so a surprise counts once the next reading agrees. */
export interface Unconfirmed {
  counts: Record<string, { raw: number; at: Moment }>;
  message?: { id: number; at: Moment };
  /** The sighting has been confirmed before, and is only judged against another trail. */
  alreadyConfirmed?: boolean;
}

/** All that the judge has to go by. */
export interface Evidence {
  lastAccepted: LastAccepted;
  unconfirmed: Unconfirmed;
  report: TimedReport;
  rules: Rules;
}
