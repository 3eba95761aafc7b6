import { HOUR_MS, sum, tidy } from '../common/index.ts';
import { tidyCount } from './decimals.ts';
import type { UnbrokenFlow } from './leak.ts';
import type { Span } from './record/marks.ts';
import type { UseRecord } from './record/use-record.ts';

const MOST_EARLIER_SETTINGS = 32;

export interface Scale {
  unit: string;
  pulsesPerUnit: number;
}

/** Pulses that are neither booked nor thrown away, and the gap in which they may have happened. */
export interface Held extends Span {
  pulses: number;
  /** The dial has been set since, and so shows them already. */
  isInDial?: boolean;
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
  held?: Held[];
}

/** A pulse counter's lifetime total. It keeps its last unit while the config gives it none. */
export interface StoredMeter extends UnitTotal {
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

export function newMeter(scale: Scale): StoredMeter {
  return { ...scale, pulses: 0, added: 0, base: { pulses: 0, total: 0 }, offset: 0, held: [] };
}

/** What is published under the config's `scale`. */
export function valuesOf(meter: StoredMeter, scale: Scale = meter): MeterValues {
  const { pulses, held, plainOffset = 0 } = meter;
  const { base, pulsesPerUnit, offset } =
    scale.unit === meter.unit ? meter : { ...newMeter(scale), offset: plainOffset };
  const total = tidy(base.total + tidyCount(pulses - base.pulses) / pulsesPerUnit);
  const reading = tidy(total + offset, Math.max(total, Math.abs(offset)));
  return { pulses, total, reading, unit: scale.unit, held: pulsesIn(held) };
}

/** The base, without the pulses that belong to the totals of other units. */
export function ownBaseOf({ base, skipped = 0 }: UnitTotal): Base {
  return { pulses: tidyCount(base.pulses - skipped), total: base.total };
}

export function pulsesIn(held: Held[]): number {
  return tidyCount(sum(held.map(({ pulses }) => pulses)));
}

/** Adds held pulses to the meter, at the scale of their time. */
export function addHeld(meter: StoredMeter, { pulses, pulsesPerUnit, isInDial }: Held): void {
  const { base, dial } = meter;
  meter.added += pulses;
  if (pulsesPerUnit) meter.base = { pulses: base.pulses + pulses, total: base.total + pulses / pulsesPerUnit };
  if (!isInDial || !dial) return;
  meter.offset -= pulses / (pulsesPerUnit ?? meter.pulsesPerUnit);
  meter.dial = { ...dial, pulses: dial.pulses + pulses };
}

/** The fields that make the dial show `reading`. */
export function dialSetTo(reading: number, meter: StoredMeter, scale: Scale, nowMs: number): Partial<StoredMeter> {
  const values = valuesOf(meter, scale);
  const offset = reading - values.total;
  if (scale.unit !== meter.unit) return { plainOffset: offset };
  const pulses = tidyCount(meter.pulses - (meter.skipped ?? 0));
  const { sinceMs = 0, ...before } = meter.dial ?? { reading: values.reading, pulses };
  // A setting that is replaced within the hour was a slip, and no past reading should go by it.
  const hasApplied = (meter.dial !== undefined || meter.offset !== 0) && nowMs - sinceMs > HOUR_MS;
  const earlierDials = hasApplied
    ? appendBounded(meter.earlierDials, { ...before, untilMs: nowMs })
    : meter.earlierDials;
  return { offset, dial: { reading, pulses, sinceMs: nowMs }, earlierDials };
}

/** Of earlier settings, the oldest are forgotten first. */
export function appendBounded<Setting>(earlier: Setting[] = [], setting: Setting): Setting[] {
  return [...earlier, setting].slice(-MOST_EARLIER_SETTINGS);
}
