import {
  type BillingDays,
  CALENDAR_DAYS,
  canonicalUnit,
  METER_KINDS,
  type MeterKind,
  PLAIN_PULSES,
  type Scale,
  unitNamed,
} from '../../metering/index.ts';
import { type Fault, type Fields, field, type MapField } from '../../schema/index.ts';

export interface CounterConfig extends BillingDays {
  name?: string;
  pulses_per_unit?: number;
  unit?: string;
  kind?: MeterKind;
  /** Only for a device that prints fields. */
  counts?: 'running' | 'per_line';
  max_rate?: number;
  rate_timeout_s: number;
  publish_interval_s: number;
  leak_after_h?: number;
  leak_pause_min: number;
  burst_after?: number;
  on_leak?: string;
}

export type CountersConfig = Record<string, CounterConfig>;

export const BURST_AFTER = field.number(
  'This much with no pause of two minutes is a leak, in its unit',
  0.000001,
  1e12,
);

const RATE_TIMEOUT_S = 3600;
const LEAK_PAUSE_MIN = 60;

/** For an input that the config does not list. */
export const PLAIN_COUNTER: CounterConfig = {
  rate_timeout_s: RATE_TIMEOUT_S,
  publish_interval_s: 0,
  leak_pause_min: LEAK_PAUSE_MIN,
  ...CALENDAR_DAYS,
};

/** The `counters` key of a device whose counters have these ids. */
export function countersField(
  ids: MapField['keys'],
  title = 'Meters, by input. Inputs that are not listed count plain pulses',
  ownFields: Fields = {},
): MapField {
  const counter = field.group(
    'A meter on this input',
    {
      name: field.text('The name that people see'),
      pulses_per_unit: field.number('Pulses for one unit, as printed on the meter', 0.000001, 1e9),
      unit: field.text('kWh, Wh, m³, L, or any other', {
        allowed: 'a unit of up to 16 characters, such as kWh, m³ or L',
        normalise: (text) => (text.length <= 16 ? canonicalUnit(text) : undefined),
      }),
      kind: field.choice('What the meter measures', METER_KINDS),
      ...ownFields,
      max_rate: field.number('The highest rate that the meter can have, in the unit of its rate', 0.000001, 1e12),
      rate_timeout_s: field.number('With no pulse for this long, the rate is 0', 1, 604_800, {
        default: RATE_TIMEOUT_S,
        unit: 's',
      }),
      publish_interval_s: field.number('The least time between two of its messages', 0, 86_400, {
        default: 0,
        unit: 's',
      }),
      month_starts_on: field.integer('The day on which its months begin', 1, 28, {
        default: CALENDAR_DAYS.month_starts_on,
      }),
      year_starts_on: field.text('The day on which its years begin, as MM-DD', {
        default: CALENDAR_DAYS.year_starts_on,
        allowed: 'a day that every year has, as MM-DD, such as "07-01" for the first of July',
        normalise: (text) => (isDayOfEveryYear(text) ? text : undefined),
      }),
      leak_after_h: field.number('Counting for this long with no pause is a leak', 0.0001, 8760, { unit: 'h' }),
      leak_pause_min: field.number('No pulse for this long is a pause', 0.001, 10_080, {
        default: LEAK_PAUSE_MIN,
        unit: 'min',
      }),
      burst_after: BURST_AFTER,
      on_leak: field.text('A command for a leak, such as cabinet/relay/3/set OFF'),
    },
    checkCounter,
  );
  return field.map(title, ids, counter);
}

export function scaleOf({ unit = PLAIN_PULSES, pulses_per_unit: pulsesPerUnit = 1 }: CounterConfig): Scale {
  return { unit, pulsesPerUnit };
}

export function watchesForLeak({ leak_after_h: afterH, burst_after: burstAfter }: CounterConfig): boolean {
  return (afterH ?? burstAfter) !== undefined;
}

export function meterKindOf({ kind, unit }: Pick<CounterConfig, 'kind' | 'unit'>): MeterKind | undefined {
  return kind ?? unitNamed(unit ?? PLAIN_PULSES).kinds[0];
}

function isDayOfEveryYear(text: string): boolean {
  const date = new Date(`2001-${text}`);
  return /^\d\d-\d\d$/.test(text) && !Number.isNaN(date.getTime()) && date.toISOString().slice(5, 10) === text;
}

function checkCounter({ unit, kind }: CounterConfig, given: string[]): Fault[] {
  const faults: Fault[] = [];
  const add = (key: string, message: string): number => faults.push({ path: [key], message });
  if (given.includes('pulses_per_unit') && !given.includes('unit'))
    add('unit', 'is missing; give one, such as kWh, m³ or L');
  if (unit === undefined || unit === PLAIN_PULSES) return faults;
  if (!given.includes('pulses_per_unit')) add('pulses_per_unit', `is missing; give the meter's pulses for one ${unit}`);
  const { kinds } = unitNamed(unit);
  if (!given.includes('kind') && unit.endsWith('³'))
    add('kind', `is missing; ${unit} can be gas or water, so say which`);
  if (kind && kinds.length > 0 && !kinds.includes(kind))
    add('kind', `found ${kind}, but ${unit} measures ${kinds.join(' or ')}`);
  return faults;
}
