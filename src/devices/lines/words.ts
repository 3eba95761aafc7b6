import { canonicalSensorUnit, type FieldValue } from '../contract/index.ts';

// The words of a line: a name, a number and a unit.

export const NO_NUMBER: FieldValue = { value: null };

const NUMBER = /^[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?/;
/** Digits stand only in a power, as in m3. `0xee` and `1.2k` are numbers in another form, and have no unit. */
const UNIT = /^(?!x|k$)[\p{L}%°](?:[\p{L}%°/²³]|(?<=[m^]|\/s|ft)[23]|\^){0,15}$/u;
/** Sketches print the degree sign in many ways, some of which are not UTF-8. */
const DEGREES = /^(?:[*'º˚\ufffd]|deg ?)(?=[CF]$)/;
const IN_BRACKETS = /[([]([^()[\]]+)[)\]]$/;
const SPELT_OUT: [RegExp, string][] = [
  [/^volts?$/i, 'V'],
  [/^amp(ere)?s?$/i, 'A'],
  [/^watts?$/i, 'W'],
  [/^celsius$/i, '°C'],
  [/^(F|[Ff]ahrenheit)$/, '°F'],
  [/^lux$/i, 'lx'],
  [/^l\/min$/i, 'L/min'],
  [/^ml$/, 'mL'],
];

/** The name that a label has in the config and in topics: `Flow_rate` for "Flow rate", and `P_W` for "P(W)". */
export function nameOf(label: string): string {
  if (/^[\w.-]+$/.test(label)) return label;
  const plain = label.normalize('NFKD').replace(/\p{M}/gu, '').replaceAll('ß', 'ss').replaceAll('μ', 'u');
  // A name that has lost letters may be another field's too, so that label stays as it is, and cannot be listed.
  return /(?![a-zA-Z])\p{L}/u.test(plain) ? label : (plain.match(/[\w.-]+/g)?.join('_') ?? label);
}

/** Reads `231.4`, `231.4V` and `231.4 V`. With no unit there, the field's label may give one, as "Power (W)" does. */
export function valueIn(text: string, label: string): FieldValue {
  const [digits = ''] = NUMBER.exec(text) ?? [];
  const value = Number.parseFloat(digits);
  const rest = text.slice(digits.length).trim();
  const word = rest || IN_BRACKETS.exec(label)?.[1];
  const unit = word ? unitIn(word) : undefined;
  return Number.isFinite(value) && (unit || !rest) ? { value, unit } : NO_NUMBER;
}

/** The unit that a word may be, as the config spells it. */
export function unitIn(word: string): string | undefined {
  const unit = word.replace(DEGREES, '°');
  if (!UNIT.test(unit)) return undefined;
  return SPELT_OUT.find(([pattern]) => pattern.test(unit))?.[1] ?? canonicalSensorUnit(unit);
}
