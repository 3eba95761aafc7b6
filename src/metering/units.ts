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
}

const UNITS = new Map<string, Unit>([
  [PLAIN_PULSES, { kinds: [], rateUnit: 'Hz', rateFactor: 1 }],
  ['Wh', { kinds: ['energy'], rateUnit: 'W', rateFactor: 3600 }],
  ['kWh', { kinds: ['energy'], rateUnit: 'W', rateFactor: 3600e3 }],
  ['MWh', { kinds: ['energy'], rateUnit: 'W', rateFactor: 3600e6 }],
  ['L', { kinds: ['water', 'gas'], rateUnit: 'L/min', rateFactor: 60 }],
  ['m³', { kinds: ['gas', 'water'], rateUnit: 'm³/h', rateFactor: 3600 }],
  ['ft³', { kinds: ['gas', 'water'], rateUnit: 'ft³/h', rateFactor: 3600 }],
  ['gal', { kinds: ['water'], rateUnit: 'gal/h', rateFactor: 3600 }],
]);

const SPELLINGS = new Map<string, string>([
  ...['Wh', 'kWh', 'L', 'm³', 'ft³', 'gal'].map((unit): [string, string] => [unit.toLowerCase(), unit]),
  ...['m3', 'm^3', 'cbm'].map((spelling): [string, string] => [spelling, 'm³']),
  ...['liter', 'litre', 'liters', 'litres'].map((spelling): [string, string] => [spelling, 'L']),
  ['ft3', 'ft³'],
]);

export function unitNamed(name: string): Unit {
  return UNITS.get(name) ?? { kinds: [], rateUnit: `${name}/h`, rateFactor: 3600 };
}

export function canonicalUnit(spelling: string): string {
  return SPELLINGS.get(spelling.toLowerCase()) ?? spelling;
}

/** The same for all units that convert into each other, and fit for an id. */
export function familyOf(unit: string): string {
  const { kinds } = unitNamed(unit);
  if (kinds.length > 0) return kinds.includes('energy') ? 'energy' : 'volume';
  return unit.replace(/[^A-Za-z0-9]/gu, (character) => `x${character.codePointAt(0)?.toString(16)}`);
}
