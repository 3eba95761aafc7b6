import { HOUR_MS, sum, tidy } from '../common/index.ts';
import type { UnbrokenFlow } from './leak.ts';
import type { UseRecord } from './record/use-record.ts';
import { usualMaxPerSecond } from './units.ts';

const MOST_EARLIER_SETTINGS = 32;

export interface Scale {
  unit: string;
  pulsesPerUnit: number;
}

/** Pulses that are neither booked nor thrown away. */
export interface Held {
  pulses: number;
  /** The gap in which they may have happened, by the wall clock. */
  fromMs: number;
  toMs: number;
  /** The id of that gap. While it is among the open gaps, the clock may still settle these pulses. */
  openGap?: string;
  /** The scale of their time, if that has changed since. */
  pulsesPerUnit?: number;
}

export interface Base {
  pulses: number;
  total: number;
}

/** A setting of the dial, and the total's own pulses at that time. */
export interface Dial {
  reading: number;
  pulses: number;
}

/** A counter's total in one unit, and in those that convert into it. */
export interface UnitTotal extends Scale {
  /** Where the present `pulsesPerUnit` began to apply. */
  base: Base;
  /** Where the earlier ones began, in this total's own pulses. Oldest first. */
  earlierBases?: Base[];
  /** What the meter's dial shows beyond the total. */
  offset: number;
  dial?: Dial & { sinceMs?: number };
  /** Oldest first. */
  earlierDials?: (Dial & { untilMs: number })[];
  /** The counter's pulses that belong to the totals of other units. */
  skipped?: number;
  use?: UseRecord;
}

/** A pulse counter's lifetime total. It keeps its last unit while the config gives it none. */
export interface MeterRecord extends UnitTotal {
  /** Lifetime pulses: the highest sum of the accepted count and `added` at any commit. */
  pulses: number;
  /** Pulses beyond the accepted count: held ones that were booked, and those of other boards and other cards. */
  added: number;
  held: Held[];
  /** The highest rate that has been seen, in pulses a second. */
  topRate?: number;
  /** The dial's offset while the config gives no unit. */
  plainOffset?: number;
  /** The totals of earlier units that do not convert. Each stands still at its `base`. */
  otherUnits?: UnitTotal[];
  /** Only while the config asks to watch for a leak. */
  flow?: UnbrokenFlow;
}

export interface MeterValues {
  pulses: number;
  total: number;
  reading: number;
  unit: string;
  held: number;
}

export function newMeter(scale: Scale): MeterRecord {
  return { ...scale, pulses: 0, added: 0, base: { pulses: 0, total: 0 }, offset: 0, held: [] };
}

/** What is published under the config's `scale`. */
export function valuesOf(record: MeterRecord, scale: Scale = record): MeterValues {
  const { pulses, held, plainOffset = 0 } = record;
  const { base, pulsesPerUnit, offset } =
    scale.unit === record.unit ? record : { ...newMeter(scale), offset: plainOffset };
  const total = tidy(base.total + (pulses - base.pulses) / pulsesPerUnit);
  const reading = tidy(total + offset, Math.max(total, Math.abs(offset)));
  return { pulses, total, reading, unit: scale.unit, held: pulsesIn(held) };
}

/** The base, without the pulses that belong to the totals of other units. */
export function ownBaseOf({ base, skipped = 0 }: UnitTotal): Base {
  return { pulses: base.pulses - skipped, total: base.total };
}

export function pulsesIn(held: Held[]): number {
  return sum(held.map(({ pulses }) => pulses));
}

/** Adds held pulses to the record, at the scale of their time. */
export function addHeld(record: MeterRecord, { pulses, pulsesPerUnit }: Held): void {
  const { base } = record;
  record.added += pulses;
  if (pulsesPerUnit) record.base = { pulses: base.pulses + pulses, total: base.total + pulses / pulsesPerUnit };
}

/** The fields that make the dial show `reading`. */
export function dialSetTo(reading: number, record: MeterRecord, scale: Scale, nowMs: number): Partial<MeterRecord> {
  const values = valuesOf(record, scale);
  const offset = reading - values.total;
  if (scale.unit !== record.unit) return { plainOffset: offset };
  const pulses = record.pulses - (record.skipped ?? 0);
  const { sinceMs = 0, ...before } = record.dial ?? { reading: values.reading, pulses };
  // A setting that is replaced within the hour was a slip, and no past reading should go by it.
  const hasApplied = (record.dial !== undefined || record.offset !== 0) && nowMs - sinceMs > HOUR_MS;
  const earlierDials = hasApplied
    ? appendBounded(record.earlierDials, { ...before, untilMs: nowMs })
    : record.earlierDials;
  return { offset, dial: { reading, pulses, sinceMs: nowMs }, earlierDials };
}

/** The default of `max_rate`, in pulses a second. */
export function usualLimitOf({ unit, pulsesPerUnit, topRate = 0 }: MeterRecord): number | undefined {
  const usual = usualMaxPerSecond(unit);
  return usual && Math.max(usual * pulsesPerUnit, topRate);
}

/** Of earlier settings, the oldest are forgotten first. */
export function appendBounded<Setting>(earlier: Setting[] = [], setting: Setting): Setting[] {
  return [...earlier, setting].slice(-MOST_EARLIER_SETTINGS);
}
