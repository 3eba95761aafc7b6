export const METER_KINDS = ['energy', 'gas', 'water'] as const;
export type MeterKind = (typeof METER_KINDS)[number];

/** The unit of a counter that has none. */
export const PLAIN_PULSES = 'pulses';

export interface Unit {
  /** What it can measure. Where that is one kind, the config need not say so. */
  kinds: readonly MeterKind[];
  rateUnit: string;
  /** The rate at one unit a second. */
  rateFactor: number;
  /** In Wh or in litres, for a unit that converts. */
  size?: number;
}

/** The most that a household's meter passes, in Wh and in litres an hour. */
const USUAL_MAX_PER_HOUR = { energy: 45_000, volume: 16_000 };

const UNITS = new Map<string, Unit>([
  [PLAIN_PULSES, { kinds: [], rateUnit: 'Hz', rateFactor: 1 }],
  ['Wh', { kinds: ['energy'], rateUnit: 'W', rateFactor: 3600, size: 1 }],
  ['kWh', { kinds: ['energy'], rateUnit: 'W', rateFactor: 3600e3, size: 1e3 }],
  ['MWh', { kinds: ['energy'], rateUnit: 'W', rateFactor: 3600e6, size: 1e6 }],
  ['L', { kinds: ['water', 'gas'], rateUnit: 'L/min', rateFactor: 60, size: 1 }],
  ['m³', { kinds: ['gas', 'water'], rateUnit: 'm³/h', rateFactor: 3600, size: 1000 }],
  ['ft³', { kinds: ['gas', 'water'], rateUnit: 'ft³/h', rateFactor: 3600, size: 28.316846592 }],
  ['gal', { kinds: ['water'], rateUnit: 'gal/h', rateFactor: 3600, size: 3.785411784 }],
]);

const SPELLINGS = new Map<string, string>([
  ...['Wh', 'kWh', 'L', 'm³', 'ft³', 'gal'].map((unit): [string, string] => [unit.toLowerCase(), unit]),
  ...['m3', 'm^3', 'cbm'].map((spelling): [string, string] => [spelling, 'm³']),
  ...['liter', 'litre', 'liters', 'litres'].map((spelling): [string, string] => [spelling, 'L']),
  ['ft3', 'ft³'],
]);

/** Slips that stay units of their own, as totals may be stored under them. */
const SLIPS: [RegExp, string][] = [
  [/^(imp\/)?(kw[/-]?h?|kwhr?s?|khw)$/i, 'kWh'],
  [/^w([/-]h)?$/i, 'Wh'],
  [/^(M[Ww][Hh]|mwh)$/, 'MWh'],
  [/^ltrs?$/i, 'L'],
  [/^gallons?$/i, 'gal'],
];

export function unitNamed(name: string): Unit {
  return UNITS.get(name) ?? { kinds: [], rateUnit: `${name}/h`, rateFactor: 3600 };
}

export function canonicalUnit(spelling: string): string {
  return SPELLINGS.get(spelling.toLowerCase()) ?? spelling;
}

/** The known unit that a spelling probably stands for. */
export function likelyUnit(spelling: string): string | undefined {
  return SPELLINGS.get(spelling.toLowerCase()) ?? SLIPS.find(([pattern]) => pattern.test(spelling))?.[1];
}

/** How many of `to` make one of `from`. Undefined if they do not convert. */
export function conversionFactor(from: string, to: string): number | undefined {
  return familyOf(from) === familyOf(to) ? (unitNamed(from).size ?? 1) / (unitNamed(to).size ?? 1) : undefined;
}

/** The default of `max_rate`, in units a second. Only energy and volumes have one. */
export function usualMaxPerSecond(unit: string): number | undefined {
  const { kinds, size } = unitNamed(unit);
  return size && USUAL_MAX_PER_HOUR[kinds.includes('energy') ? 'energy' : 'volume'] / 3600 / size;
}

/** The same for all units that convert into each other, and fit for an id. */
export function familyOf(unit: string): string {
  const { kinds } = unitNamed(unit);
  if (kinds.length > 0) return kinds.includes('energy') ? 'energy' : 'volume';
  return unit.replace(/[^A-Za-z0-9]/gu, (character) => `x${character.codePointAt(0)?.toString(16)}`);
}
