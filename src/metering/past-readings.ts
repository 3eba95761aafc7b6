import { tidy } from '../common/index.ts';
import { type Base, ownBaseOf, type UnitTotal } from './meter.ts';
import type { TotalAt } from './periods.ts';

/** Each count at the `pulses_per_unit` of its time. */
export function totalsOf(meter: UnitTotal): TotalAt {
  const present = ownBaseOf(meter);
  const bases: Base[] = [{ pulses: 0, total: 0 }, ...(meter.earlierBases ?? []), present];
  return (count) => {
    if (count >= present.pulses) return present.total + (count - present.pulses) / meter.pulsesPerUnit;
    const next = bases.findIndex(({ pulses }) => pulses > count);
    const from = bases[next - 1];
    const to = bases[next] as Base;
    return from ? from.total + ((to.total - from.total) * (count - from.pulses)) / (to.pulses - from.pulses) : 0;
  };
}

/**
 * Gives a function for the dial at a past moment, by the setting that it had then. The first setting also applies
 * backwards, as far as that gives no reading below 0.
 */
export function readingsOf(meter: UnitTotal): (total: number, atMs: number) => number | undefined {
  const totalAt = totalsOf(meter);
  const { earlierDials = [], dial } = meter;
  const earlier = earlierDials.map(({ reading, pulses, untilMs }, index) => ({
    offset: reading - totalAt(pulses),
    untilTotal: totalAt((earlierDials[index + 1] ?? dial)?.pulses ?? 0),
    untilMs,
  }));
  return (total, atMs) => {
    // The clock may have been wrong at a setting, so the time decides only while the meter stood still.
    const { offset } =
      earlier.find(({ untilTotal, untilMs }) => total < untilTotal || (total === untilTotal && atMs <= untilMs)) ??
      meter;
    const reading = tidy(total + offset, Math.max(total, Math.abs(offset)));
    return reading < 0 ? undefined : reading;
  };
}
