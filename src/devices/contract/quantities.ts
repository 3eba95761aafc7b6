import { canonicalUnit, conversionFactor, unitNamed } from '../../metering/index.ts';

/** The units of each quantity, both spelt as Home Assistant's sensor classes are. */
export const UNITS_BY_QUANTITY = {
  voltage: ['V', 'mV', 'kV'],
  current: ['A', 'mA'],
  power: ['W', 'mW', 'kW'],
  apparent_power: ['VA'],
  reactive_power: ['var'],
  energy: ['Wh', 'kWh', 'MWh'],
  frequency: ['Hz', 'kHz'],
  temperature: ['°C', '°F', 'K'],
  pressure: ['Pa', 'hPa', 'kPa', 'bar', 'mbar', 'psi'],
  illuminance: ['lx'],
  signal_strength: ['dBm'],
  volume_flow_rate: ['L/min', 'm³/h'],
};
export type Quantity = keyof typeof UNITS_BY_QUANTITY;

/** Only the case tells milli from mega, so a unit that begins with either is never corrected. */
const SPELLINGS = new Map<string, string>([
  ...Object.values(UNITS_BY_QUANTITY)
    .flat()
    .filter((unit) => !/^m/i.test(unit))
    .map((unit): [string, string] => [unit.toLowerCase(), unit]),
  ...Object.entries({ c: '°C', degc: '°C', ºc: '°C', degf: '°F', 'm3/h': 'm³/h' }),
]);

export function canonicalSensorUnit(spelling: string): string {
  // A small letter before a capital is a prefix that was chosen with care: pA is not Pa.
  const meant = /^[a-z][A-Z]$/.test(spelling) ? undefined : SPELLINGS.get(spelling.toLowerCase());
  return meant ?? canonicalUnit(spelling);
}

const PREFIXED = /^([mhkM]?)(V|A|W|Wh|VA|var|Hz|Pa|bar|L|L\/min)$/;
const PREFIXES: Record<string, number> = { m: 1e-3, h: 1e2, k: 1e3, M: 1e6 };

export function isKnownUnit(unit: string): boolean {
  return quantityOf(unit) !== undefined || unitNamed(unit).kinds.length > 0 || PREFIXED.test(unit);
}

/** How many of `to` make one of `from`, for the units of sensors and of meters. Undefined if they do not convert. */
export function factorBetween(from: string, to: string): number | undefined {
  const [, fromPrefix = '', fromBase = from] = PREFIXED.exec(from) ?? [];
  const [, toPrefix = '', toBase = to] = PREFIXED.exec(to) ?? [];
  const factor = conversionFactor(fromBase, toBase);
  return factor && (factor * (PREFIXES[fromPrefix] ?? 1)) / (PREFIXES[toPrefix] ?? 1);
}

/** Undefined for a unit that several quantities share, such as %. */
export function quantityOf(unit: string | undefined): Quantity | undefined {
  return (Object.keys(UNITS_BY_QUANTITY) as Quantity[]).find((quantity) =>
    UNITS_BY_QUANTITY[quantity].includes(unit ?? ''),
  );
}
