import { createHash } from 'node:crypto';
import { isRecord, tryJson } from '../common/index.ts';
import { type DeviceRecord, FORMAT } from './state.ts';

const LARGEST_TEXT = 64 * 1024;

type Check = (value: unknown) => boolean;

const number: Check = Number.isFinite;
const amount: Check = (value) =>
  number(value) && (value as number) >= 0 && (value as number) <= Number.MAX_SAFE_INTEGER;
const level: Check = (value) => Number.isInteger(value) && amount(value) && (value as number) <= 255;
const flag: Check = (value) => typeof value === 'boolean';
const text: Check = (value) => typeof value === 'string';
const key: Check = (value) => text(value) && /^[\w.-]{1,64}$/.test(value as string) && value !== '__proto__';
const scalar: Check = (value) => number(value) || flag(value) || text(value);
const optional =
  (check: Check): Check =>
  (value) =>
    value === undefined || check(value);
const nullable =
  (check: Check): Check =>
  (value) =>
    value === null || check(value);
const listOf =
  (check: Check): Check =>
  (value) =>
    Array.isArray(value) && value.every(check);
const mapOf =
  (check: Check): Check =>
  (value) =>
    isRecord(value) && Object.entries(value).every(([name, entry]) => key(name) && check(entry));
const shape =
  (checks: Record<string, Check>): Check =>
  (value) =>
    isRecord(value) && Object.entries(checks).every(([name, check]) => check(value[name]));

const moment = shape({ wallMs: number, monotonicMs: number, process: number, watch: number });
const checkpoint = shape({ raw: amount, count: number, at: optional(moment) });
const pace = shape({ intervalMs: optional(amount), perSecond: amount, perPulse: amount });
const used = nullable(amount);

const isDeviceRecord = shape({
  revision: amount,
  identity: optional(key),
  trail: shape({
    tallies: mapOf(shape({ latest: checkpoint, confirmed: checkpoint })),
    message: optional(shape({ id: amount, idBefore: optional(amount), at: moment, pace: optional(pace) })),
    clockSet: optional(flag),
  }),
  counters: mapOf(
    shape({
      ...{ unit: text, pulses: amount, added: number, offset: number },
      pulsesPerUnit: (value) => amount(value) && value !== 0,
      base: shape({ pulses: amount, total: amount }),
      held: listOf(shape({ pulses: amount, fromMs: number, toMs: number, lacksMs: nullable(number), boot: text })),
      periods: optional(
        shape({
          ...{ day: number, untilMs: number, undated: amount },
          values: shape({ today: used, yesterday: used, this_month: used, last_month: used }),
        }),
      ),
    }),
  ),
  energy: optional(
    shape({
      ...{ bookedCount: amount, bookedCharge: number, volts: optional(number) },
      ...{ forwardWh: amount, reverseWh: amount, chargeAh: number },
    }),
  ),
  firstUnits: mapOf(text),
  overrides: mapOf(shape({ value: scalar, inFile: optional(scalar) })),
  lights: mapOf(shape({ on: flag, brightness: level, color: shape({ r: level, g: level, b: level }) })),
  relays: mapOf(
    shape({
      ...{ on: nullable(flag), latched: flag, timerS: optional(amount), restored: optional(flag) },
      owes: optional((value) => value === 'on' || value === 'off'),
    }),
  ),
});

export function checksum(json: string): string {
  return createHash('sha256').update(json).digest('hex');
}

/** A device's record as JSON with a format number, and a checksum that reveals any change. */
export function seal(record: DeviceRecord): string {
  const json = JSON.stringify(record);
  return `{"format":${FORMAT},"sha256":"${checksum(json)}","record":${json}}`;
}

/** The record in the sealed text, or the reason why the text is refused. */
export function openSealed(sealed: string): DeviceRecord | string {
  const outer = sealed.length <= LARGEST_TEXT ? tryJson(sealed) : undefined;
  if (!isRecord(outer)) return 'it is not a record';
  if (outer.format !== FORMAT) return `it is not of format ${FORMAT}`;
  if (!isDeviceRecord(outer.record)) return 'it holds impossible values';
  return outer.sha256 === checksum(JSON.stringify(outer.record)) ? (outer.record as DeviceRecord) : 'it was changed';
}
