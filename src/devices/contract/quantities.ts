import { own, significant } from '../../common/index.ts';
import { canonicalUnit, conversionFactor, type Scale, unitNamed } from '../../metering/index.ts';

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

const PREFIXES = Object.entries({ '': 1, µ: 1e-6, u: 1e-6, m: 1e-3, c: 1e-2, h: 1e2, k: 1e3, K: 1e3, M: 1e6 });
/** The units beyond those of Home Assistant's classes that take a prefix. */
const OTHER_UNITS = ['m', 'g', 's', 'Ah', 'Ohm', 'Ω', 'Sv'];
const SECONDS_IN: Record<string, number> = { s: 1, sec: 1, min: 60, minute: 60, h: 3600, hr: 3600, hour: 3600 };

export function isKnownUnit(unit: string): boolean {
  return withoutPrefixes(unit).length > 0;
}

/** How many of `to` make one of `from`, for the units of sensors and of meters. Undefined if they do not convert. */
export function factorBetween(from: string, to: string): number | undefined {
  const [fromAmount = '', fromTime = ''] = from.split('/');
  const [toAmount = '', toTime = ''] = to.split('/');
  const secondsIn = (time: string): number => own(SECONDS_IN, time.toLowerCase()) ?? Number.NaN;
  const byTime = fromTime === toTime ? 1 : secondsIn(toTime) / secondsIn(fromTime);
  for (const [fromBase, fromSize] of withoutPrefixes(fromAmount))
    for (const [toBase, toSize] of withoutPrefixes(toAmount)) {
      const factor = (byTime * (conversionFactor(fromBase, toBase) ?? 0) * fromSize) / toSize;
      if (factor) return factor;
    }
  return undefined;
}

/** Each way to read a unit as a multiple of a known one: `kWh` is one kWh, or a thousand Wh. */
function withoutPrefixes(unit: string): [base: string, size: number][] {
  return PREFIXES.filter(([prefix]) => unit.startsWith(prefix))
    .map(([prefix, size]): [string, number] => [canonicalSensorUnit(unit.slice(prefix.length)), size])
    .filter(([base]) => quantityOf(base) || unitNamed(base).kinds.length > 0 || OTHER_UNITS.includes(base));
}

/** The pulse value of a count that comes in a meter's unit. Undefined for any other unit. */
export function scaleOfPrinted(printed = ''): Scale | undefined {
  const unit = factorBetween(printed, 'kWh') ? 'kWh' : printed === 'mL' ? 'L' : printed;
  const pulsesPerUnit = unitNamed(unit).kinds.length > 0 && factorBetween(unit, printed);
  return pulsesPerUnit ? { unit, pulsesPerUnit: significant(pulsesPerUnit, 6) } : undefined;
}

/** Undefined for a unit that several quantities share, such as %. */
export function quantityOf(unit: string | undefined): Quantity | undefined {
  return (Object.keys(UNITS_BY_QUANTITY) as Quantity[]).find((quantity) =>
    UNITS_BY_QUANTITY[quantity].includes(unit ?? ''),
  );
}
