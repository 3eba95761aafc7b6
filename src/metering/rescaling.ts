import { tidyCount } from './decimals.ts';
import {
  appendBounded,
  type Base,
  type Dial,
  type Held,
  ownBaseOf,
  type Scale,
  type StoredMeter,
  type UnitTotal,
  valuesOf,
} from './meter.ts';
import { conversionFactor, familyOf, PLAIN_PULSES } from './units.ts';

const MOST_OTHER_UNITS = 8;

/** The meter under the config's scale. A new `pulsesPerUnit` applies from now on, and a first unit to all pulses. */
export function rescaled(meter: StoredMeter, scale: Scale): StoredMeter {
  if (meter.unit === scale.unit) {
    if (meter.pulsesPerUnit === scale.pulsesPerUnit) return meter;
    const held = meter.held.map((step) => ({ pulsesPerUnit: meter.pulsesPerUnit, ...step }));
    // The highest rate is in pulses, which may now be of another size.
    return { ...meter, ...scale, ...rebased(meter), held, topRate: undefined };
  }
  if (scale.unit === PLAIN_PULSES) return meter;
  if (meter.unit === PLAIN_PULSES) return withFirstUnit(meter, scale);
  const factor = conversionFactor(meter.unit, scale.unit);
  return rescaled(factor ? converted(meter, scale.unit, factor) : withOtherUnit(meter, scale), scale);
}

/** The meter as if the present `pulsesPerUnit` had always applied. */
export function recomputed(meter: StoredMeter): StoredMeter {
  const { dial, skipped = 0, pulsesPerUnit } = meter;
  const base = { pulses: skipped, total: 0 };
  const afresh = { ...meter, base, earlierBases: undefined, held: atPresentScale(meter.held) };
  const change = valuesOf(afresh).total - valuesOf(meter).total;
  if (change === 0) return afresh;
  // An offset that is stored without its setting cannot be worked out again, so that dial keeps its reading.
  const offset = dial ? dial.reading - dial.pulses / pulsesPerUnit : meter.offset && meter.offset - change;
  return { ...afresh, offset };
}

/** A new base, where the total stands now. */
function rebased(meter: StoredMeter): Pick<UnitTotal, 'base' | 'earlierBases'> {
  const { pulses, total } = valuesOf(meter);
  const before = ownBaseOf(meter);
  return {
    base: { pulses, total },
    earlierBases: before.pulses > 0 ? appendBounded(meter.earlierBases, before) : undefined,
  };
}

function withFirstUnit(meter: StoredMeter, scale: Scale): StoredMeter {
  const { earlierBases: _bases, dial: _dial, earlierDials: _dials, ...rest } = meter;
  const plainOffset = meter.offset || undefined;
  return {
    ...rest,
    ...scale,
    base: { pulses: 0, total: 0 },
    offset: 0,
    plainOffset,
    held: atPresentScale(meter.held),
  };
}

function converted(meter: StoredMeter, unit: string, factor: number): StoredMeter {
  const { pulsesPerUnit, base, earlierBases, offset, dial, earlierDials } = meter;
  const convertBase = ({ pulses, total }: Base): Base => ({ pulses, total: total * factor });
  const convertDial = <Setting extends Dial>(setting: Setting): Setting => ({
    ...setting,
    reading: setting.reading * factor,
  });
  return {
    ...meter,
    unit,
    pulsesPerUnit: pulsesPerUnit / factor,
    base: convertBase(base),
    earlierBases: earlierBases?.map(convertBase),
    offset: offset * factor,
    held: meter.held.map((step) =>
      step.pulsesPerUnit ? { ...step, pulsesPerUnit: step.pulsesPerUnit / factor } : step,
    ),
    dial: dial && convertDial(dial),
    earlierDials: earlierDials?.map(convertDial),
  };
}

/** Puts the present total aside, and goes on with the one that the unit had, or with one that begins at 0. */
function withOtherUnit(meter: StoredMeter, scale: Scale): StoredMeter {
  const { unit, pulsesPerUnit, offset, dial, earlierDials, skipped, use, held, ...others } = meter;
  const { base: _base, earlierBases: _bases, otherUnits = [], ...rest } = others;
  const { pulses } = meter;
  const paused = { unit, pulsesPerUnit, ...rebased(meter), offset, dial, earlierDials, skipped, use, held };
  const resumed = otherUnits.find((other) => familyOf(other.unit) === familyOf(scale.unit));
  const { base, ...next }: UnitTotal = resumed ?? { ...scale, base: { pulses: 0, total: 0 }, offset: 0 };
  return {
    ...rest,
    ...next,
    held: next.held ?? [],
    base: { pulses, total: base.total },
    skipped: tidyCount((next.skipped ?? 0) + pulses - base.pulses),
    otherUnits: [...otherUnits.filter((other) => other !== resumed), paused].slice(-MOST_OTHER_UNITS),
  };
}

function atPresentScale(held: Held[]): Held[] {
  return held.map(({ pulsesPerUnit: _, ...step }) => step);
}
