import { plainDigits, significant } from '../../common/index.ts';
import { canonicalUnit, conversionFactor, type Scale, unitNamed } from '../../metering/index.ts';
import { numbersMeantBy } from './numbers.ts';

// A meter's pulse value as it is printed on the meter: `1000 imp/kWh`, `1 imp = 0.01 m³`, `0,5 Wh/Imp`.

/** Fewer than a float has, so that 1 / 0.01 and its like come out round. */
const KEPT_DIGITS = 12;
const SHOWN_DIGITS = 6;
const EQUALS = /\^?=\^?|[≙≘≜≅:]|\s(?:is|are)\s/i;
const PER = /\/|\s(?:per|pro|par|je|for)\s/i;
const BETWEEN_SIDES = new RegExp(`${EQUALS.source}|${PER.source}`, 'i');
const AMOUNT = /^([\d.,\s'’]*)(?:([\p{L}°%][\p{L}\p{N}^·.]*))?$/u;
const PULSE_WORD = /^(i|p|imp|(im)?puls(e|es|en|ion|ions)?)\.?$/i;
/** Matches what some meters print first: `RA=` for the output, and `RL=` for the light. */
const NAME_OF_OUTPUT = /^\s*R[AL]\s*=/i;

interface Quantity {
  numbers: number[];
  /** Undefined for pulses. */
  unit?: string;
}

/** One side of the text. */
interface Amount extends Quantity {
  hasDigits: boolean;
  hasPulseWord: boolean;
}

/** Every pulse value that the text can mean, each in the unit that it names. A bare number may be of any of `usualUnits`. */
export function pulseValuesMeantBy(text: string, usualUnits: string[]): Scale[] {
  const value = text.replace(NAME_OF_OUTPUT, '');
  const sides = value.split(BETWEEN_SIDES).map(amountIn);
  const [first, second] = sides;
  if (!first || sides.includes(undefined) || sides.length > 2) return [];
  if (!first.hasDigits || (second && !isComplete(first, second, PER.test(value)))) return [];
  if (second) return first.unit ? scalesOf(second, first) : scalesOf(first, second);
  // An amount alone may mean pulses per unit, or units per pulse.
  const { numbers } = first;
  return (first.unit ? [first.unit] : usualUnits).flatMap((unit) => [
    ...scalesOf({ numbers }, { numbers: [1], unit }),
    ...scalesOf({ numbers: [1] }, { numbers, unit }),
  ]);
}

/** The same pulse value in another unit. Undefined if the units do not convert. */
export function inUnit({ unit: from, pulsesPerUnit }: Scale, unit: string): Scale | undefined {
  const factor = conversionFactor(from, unit);
  return factor ? { unit, pulsesPerUnit: significant(pulsesPerUnit / factor, KEPT_DIGITS) } : undefined;
}

/** In Wh or in litres. Undefined for a unit that does not convert. */
export function sizeOfPulse({ unit, pulsesPerUnit }: Scale): number | undefined {
  const { size } = unitNamed(unit);
  return size && size / pulsesPerUnit;
}

/** Both ways round, as in "1 pulse is 0.01 m³ (10 L), so 100 pulses are 1 m³". */
export function describePulseValue(scale: Scale): string {
  const { unit, pulsesPerUnit } = scale;
  const size = sizeOfPulse(scale);
  const smallUnit = unitNamed(unit).kinds.includes('energy') ? 'Wh' : 'L';
  const small = size && unit !== smallUnit ? ` (${shown(size)} ${smallUnit})` : '';
  const reverse = pulsesPerUnit > 1 ? `, so ${shown(pulsesPerUnit)} pulses are 1 ${unit}` : '';
  return `1 pulse is ${shown(1 / pulsesPerUnit)} ${unit}${small}${reverse}`;
}

export function shown(value: number): string {
  return plainDigits(significant(value, SHOWN_DIGITS));
}

/** Only "per" may have no number behind it. Two numbers with no word for pulses may be a fraction, as in `1/2 L`. */
function isComplete(first: Amount, second: Amount, isPer: boolean): boolean {
  return second.hasDigits ? first.hasPulseWord || second.hasPulseWord : isPer;
}

function amountIn(side: string): Amount | undefined {
  const [match, digits = '', word] = AMOUNT.exec(side.trim()) ?? [];
  if (!match) return undefined;
  const numbers = digits === '' ? [1] : numbersMeantBy(digits).filter((number) => number > 0);
  const hasPulseWord = PULSE_WORD.test(word ?? '');
  const unit = word === undefined || hasPulseWord ? undefined : unitSpelt(word);
  return { numbers, unit, hasDigits: digits !== '', hasPulseWord };
}

function unitSpelt(word: string): string {
  return /^dm\^?[3³]$/i.test(word) ? 'L' : canonicalUnit(word.replace(/[·.]/g, ''));
}

function scalesOf(pulses: Quantity, { numbers, unit }: Quantity): Scale[] {
  if (pulses.unit || !unit) return [];
  return pulses.numbers.flatMap((count) =>
    numbers.map((amount) => ({ unit, pulsesPerUnit: significant(count / amount, KEPT_DIGITS) })),
  );
}
