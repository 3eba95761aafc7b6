import { HOUR_MS, sum, tidy } from '../common/index.ts';
import type { UnbrokenFlow } from './leak.ts';
import type { UseRecord } from './record/use-record.ts';
import { conversionFactor, familyOf, PLAIN_PULSES, usualMaxPerSecond } from './units.ts';

const MOST_OTHER_UNITS = 8;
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

/** The record under the config's scale. A new `pulsesPerUnit` applies from now on, and a first unit to all pulses. */
export function rescaled(record: MeterRecord, scale: Scale): MeterRecord {
  if (record.unit === scale.unit) {
    if (record.pulsesPerUnit === scale.pulsesPerUnit) return record;
    const held = record.held.map((step) => ({ pulsesPerUnit: record.pulsesPerUnit, ...step }));
    return { ...record, ...scale, ...rebased(record), held };
  }
  if (scale.unit === PLAIN_PULSES) return record;
  if (record.unit === PLAIN_PULSES) return withFirstUnit(record, scale);
  const factor = conversionFactor(record.unit, scale.unit);
  return rescaled(factor ? converted(record, scale.unit, factor) : withOtherUnit(record, scale), scale);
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

/** The record as if the present `pulsesPerUnit` had always applied. */
export function recomputed(record: MeterRecord): MeterRecord {
  const { dial, skipped = 0, pulsesPerUnit } = record;
  const base = { pulses: skipped, total: 0 };
  const afresh = { ...record, base, earlierBases: undefined, held: atPresentScale(record.held) };
  const change = valuesOf(afresh).total - valuesOf(record).total;
  if (change === 0) return afresh;
  // A dial that was set before format 3 has no record of when, and so keeps its reading.
  const offset = dial ? dial.reading - dial.pulses / pulsesPerUnit : record.offset && record.offset - change;
  return { ...afresh, offset };
}

/** The default of `max_rate`, in pulses a second. */
export function usualLimitOf({ unit, pulsesPerUnit, topRate = 0 }: MeterRecord): number | undefined {
  const usual = usualMaxPerSecond(unit);
  return usual && Math.max(usual * pulsesPerUnit, topRate);
}

/** A new base, where the total stands now. */
function rebased(record: MeterRecord): Pick<UnitTotal, 'base' | 'earlierBases'> {
  const { pulses, total } = valuesOf(record);
  const before = ownBaseOf(record);
  return {
    base: { pulses, total },
    earlierBases: before.pulses > 0 ? appendBounded(record.earlierBases, before) : undefined,
  };
}

function appendBounded<Setting>(earlier: Setting[] = [], setting: Setting): Setting[] {
  return [...earlier, setting].slice(-MOST_EARLIER_SETTINGS);
}

function withFirstUnit(record: MeterRecord, scale: Scale): MeterRecord {
  const { earlierBases: _bases, dial: _dial, earlierDials: _dials, ...rest } = record;
  const plainOffset = record.offset || undefined;
  return {
    ...rest,
    ...scale,
    base: { pulses: 0, total: 0 },
    offset: 0,
    plainOffset,
    held: atPresentScale(record.held),
  };
}

function converted(record: MeterRecord, unit: string, factor: number): MeterRecord {
  const { pulsesPerUnit, base, earlierBases, offset, dial, earlierDials } = record;
  const convertBase = ({ pulses, total }: Base): Base => ({ pulses, total: total * factor });
  const convertDial = <Setting extends Dial>(setting: Setting): Setting => ({
    ...setting,
    reading: setting.reading * factor,
  });
  return {
    ...record,
    unit,
    pulsesPerUnit: pulsesPerUnit / factor,
    base: convertBase(base),
    earlierBases: earlierBases?.map(convertBase),
    offset: offset * factor,
    held: record.held.map((step) =>
      step.pulsesPerUnit ? { ...step, pulsesPerUnit: step.pulsesPerUnit / factor } : step,
    ),
    dial: dial && convertDial(dial),
    earlierDials: earlierDials?.map(convertDial),
  };
}

/** Puts the present total aside, and goes on with the one that the unit had, or with one that begins at 0. */
function withOtherUnit(record: MeterRecord, scale: Scale): MeterRecord {
  const { unit, pulsesPerUnit, offset, dial, earlierDials, skipped, use, ...others } = record;
  const { base: _base, earlierBases: _bases, otherUnits = [], ...rest } = others;
  const { pulses } = record;
  const paused = { unit, pulsesPerUnit, ...rebased(record), offset, dial, earlierDials, skipped, use };
  const resumed = otherUnits.find((other) => familyOf(other.unit) === familyOf(scale.unit));
  const { base, ...next }: UnitTotal = resumed ?? { ...scale, base: { pulses: 0, total: 0 }, offset: 0 };
  return {
    ...rest,
    ...next,
    held: atPresentScale(record.held),
    base: { pulses, total: base.total },
    skipped: (next.skipped ?? 0) + pulses - base.pulses,
    otherUnits: [...otherUnits.filter((other) => other !== resumed), paused].slice(-MOST_OTHER_UNITS),
  };
}

function atPresentScale(held: Held[]): Held[] {
  return held.map(({ pulsesPerUnit: _, ...step }) => step);
}
