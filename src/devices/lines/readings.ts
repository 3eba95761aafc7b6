import { significant } from '../../common/index.ts';
import { tidyCount } from '../../metering/index.ts';
import {
  type CounterConfig,
  type FieldValue,
  factorBetween,
  isKnownUnit,
  type SensorConfig,
} from '../contract/index.ts';

/** A field's number in the terms of the config, or else what is wrong with the field. */
export type Reading = number | string;

/** Fewer than a float has, so that 23150 times 0.01 comes out round. */
const KEPT_DIGITS = 15;
export const BELOW_ZERO =
  'is below 0. If it can fall, list it under sensors. If it has overflowed, let the sketch count in an unsigned long.';
const HOLDS_NO_NUMBER =
  'holds no number. Check its sensor, and that a line has the field once, with no comma or space in the number.';
/** What OpenEnergyMonitor's boards and the usual DS18B20 library print for a thermometer that is absent or has failed. */
const EMON_FAULTS = [300, 302, 304];
const DS18B20_FAULT = -127;

/** `isEmonThermometer`: the field is named as one, in a line of such a board. */
export function measurementIn(printed: FieldValue, config: SensorConfig, isEmonThermometer: boolean): Reading {
  const value = inConfiguredUnit(printed, config);
  const isFault = value === DS18B20_FAULT || (isEmonThermometer && EMON_FAULTS.includes(value as number));
  return config.unit === '°C' && isFault
    ? `shows ${value}, which means that its thermometer is absent or has failed.`
    : value;
}

function inConfiguredUnit({ value, unit: printed }: FieldValue, { unit, scale }: SensorConfig): Reading {
  if (value === null) return HOLDS_NO_NUMBER;
  const factor = scale ?? (printed && unit && printed !== unit ? factorBetween(printed, unit) : 1);
  if (factor) return factor === 1 ? value : significant(value * factor, KEPT_DIGITS);
  // A word that is no known unit may be just another spelling.
  const differs = isKnownUnit(printed as string) && isKnownUnit(unit as string);
  return differs ? `comes in ${printed}, and not in ${unit}. Correct its unit, or give it a scale.` : value;
}

/** A count is never converted, as an edit of the config would then look like a leap or a restart. */
export function countIn({ value, unit: printed }: FieldValue, config: CounterConfig): Reading {
  if (value === null) return HOLDS_NO_NUMBER;
  if (Math.abs(value) > Number.MAX_SAFE_INTEGER) return 'is too large for a count. Correct the sketch.';
  if (value < 0 && (config.counts === 'per_line' || !Number.isInteger(value) || value < -(2 ** 31))) return BELOW_ZERO;
  const { unit, pulses_per_unit: pulsesPerUnit = 1 } = config;
  const needed = printed && unit && factorBetween(unit, printed);
  // A small difference may be a calibration.
  if (needed && (pulsesPerUnit > 2 * needed || pulsesPerUnit < needed / 2))
    return `comes in ${printed}, so with unit: ${unit} it needs pulses_per_unit: ${significant(needed, 6)}.`;
  return tidyCount(value);
}
