import { sum, tidy } from '../common/index.ts';
import { type Periods, scaledPeriods } from './periods.ts';

export interface Scale {
  unit: string;
  pulsesPerUnit: number;
}

/** A step too large for the time that the clock shows: neither booked nor thrown away. */
export interface Held {
  pulses: number;
  /** The gap in which the step happened, by the wall clock. */
  fromMs: number;
  toMs: number;
  /** Setting the clock forward this much before a reboot shows that the time did pass. Null: the gap is certain. */
  lacksMs: number | null;
  boot: string;
}

/** A pulse counter's lifetime total in the user's unit. */
export interface MeterRecord extends Scale {
  /** Lifetime pulses: the highest sum of the accepted count and `added` at any commit. */
  pulses: number;
  /** Pulses beyond the accepted count: held ones that were booked, and those that only the broker's copy had. */
  added: number;
  /** Where the present `pulsesPerUnit` began to apply. */
  base: { pulses: number; total: number };
  /** What the meter's dial shows beyond the total. */
  offset: number;
  held: Held[];
  periods?: Periods;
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

/** A new `pulsesPerUnit` applies from now on. A new unit works everything out afresh. */
export function rescaled(record: MeterRecord, scale: Scale): MeterRecord {
  if (record.unit !== scale.unit) {
    const periods = record.periods && scaledPeriods(record.periods, record.pulsesPerUnit / scale.pulsesPerUnit);
    return { ...record, ...scale, base: { pulses: 0, total: 0 }, offset: 0, periods };
  }
  if (record.pulsesPerUnit === scale.pulsesPerUnit) return record;
  return { ...record, ...scale, base: { pulses: record.pulses, total: valuesOf(record).total } };
}

export function valuesOf({ pulses, base, pulsesPerUnit, offset, unit, held }: MeterRecord): MeterValues {
  const total = tidy(base.total + (pulses - base.pulses) / pulsesPerUnit);
  const reading = tidy(total + offset, Math.max(total, Math.abs(offset)));
  return { pulses, total, reading, unit, held: sum(held.map((step) => step.pulses)) };
}
