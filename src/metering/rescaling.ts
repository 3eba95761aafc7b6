import {
  appendBounded,
  type Base,
  type Dial,
  type Held,
  type MeterRecord,
  ownBaseOf,
  type Scale,
  type UnitTotal,
  valuesOf,
} from './meter.ts';
import { conversionFactor, familyOf, PLAIN_PULSES } from './units.ts';

const MOST_OTHER_UNITS = 8;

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

/** A new base, where the total stands now. */
function rebased(record: MeterRecord): Pick<UnitTotal, 'base' | 'earlierBases'> {
  const { pulses, total } = valuesOf(record);
  const before = ownBaseOf(record);
  return {
    base: { pulses, total },
    earlierBases: before.pulses > 0 ? appendBounded(record.earlierBases, before) : undefined,
  };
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
