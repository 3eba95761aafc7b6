import { createHash } from 'node:crypto';
import { DAY_MS, isRecord, tryJson } from '../common/index.ts';
import type { Entry } from '../metering/index.ts';
import { type Copied2, copiedFromFormat2 } from './format-2.ts';
import { type CopiedState, FORMAT } from './state.ts';
import { convertStoredPeriods } from './stored-periods.ts';

const LARGEST_TEXT = 64 * 1024;

type Check = (value: unknown) => boolean;

const number: Check = Number.isFinite;
const amount: Check = (value) =>
  number(value) && (value as number) >= 0 && (value as number) <= Number.MAX_SAFE_INTEGER;
const scale: Check = (value) => amount(value) && value !== 0;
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

const moment = shape({ wallMs: number, synced: flag, boot: text, uptimeMs: number, watch: number });
const checkpoint = shape({ raw: amount, count: number, at: optional(moment) });
const pace = shape({ intervalMs: optional(amount), perSecond: amount, perPulse: amount });
const used = nullable(amount);
/** The files of the record are named by dates, so a time must be one. */
const time: Check = (value) => number(value) && Math.abs(value as number) < Date.UTC(9999, 0);
const entry: Check = (value) => Array.isArray(value) && time(value[0]) && amount(value[1]);
const rises = (entries: Entry[]): boolean =>
  entries
    .slice(1)
    .every(([atMs, count], index) => atMs > (entries[index]?.[0] ?? 0) && count >= (entries[index]?.[1] ?? 0));
const use = shape({
  recent: (value) => listOf(entry)(value) && (value as Entry[]).length > 0 && rises(value as Entry[]),
  folder: optional((value) => text(value) && /^[\w-]{1,128}$/.test(value as string)),
  first: optional(entry),
  syncedMs: optional(time),
  marks: optional(listOf(shape({ fromMs: number, toMs: number }))),
  isOutline: optional(flag),
  clock: optional(shape({ boot: text, bootedAtMs: number, fromMs: time })),
  undated: optional(
    shape({
      tookMs: amount,
      clockMs: time,
      synced: flag,
      firstOfBoot: optional(shape({ boot: text, uptimeMs: number, count: amount })),
    }),
  ),
});
const held = listOf(shape({ pulses: amount, fromMs: number, toMs: number, pulsesPerUnit: optional(scale) }));
const base = shape({ pulses: amount, total: amount });
const unitTotal = {
  unit: text,
  offset: number,
  skipped: optional(amount),
  pulsesPerUnit: scale,
  base,
  earlierBases: optional(listOf(base)),
  dial: optional(shape({ reading: amount, pulses: amount, sinceMs: optional(number) })),
  earlierDials: optional(listOf(shape({ reading: number, pulses: amount, untilMs: number }))),
  use: optional(use),
  held: optional(held),
  periods: optional(
    shape({
      day: (day) => number(day) && time((day as number) * DAY_MS),
      untilMs: time,
      undated: amount,
      values: shape({ today: used, yesterday: used, this_month: used, last_month: used }),
    }),
  ),
};

const board = {
  trail: shape({
    tallies: mapOf(shape({ latest: checkpoint, confirmed: checkpoint, beforeSurprise: optional(checkpoint) })),
    message: optional(shape({ id: amount, idBefore: optional(amount), at: moment, pace: optional(pace) })),
    clockSet: optional(flag),
    board: optional(key),
    earlierBoards: optional(listOf(shape({ id: key, counts: mapOf(amount) }))),
  }),
  energy: optional(
    shape({
      bookedCount: amount,
      bookedCharge: number,
      volts: optional(number),
      overload: optional((value) => value === 1 || value === -1),
      topVolts: optional(number),
      overloadedMs: optional(number),
      forwardWh: amount,
      reverseWh: amount,
      chargeAh: number,
      use: optional(mapOf(use)),
    }),
  ),
};

const isCopiedState = shape({
  id: text,
  revision: amount,
  answeredCopies: listOf(shape({ id: text, revision: amount, taken: optional(flag) })),
  openGaps: listOf(() => false),
  identity: optional(key),
  ...board,
  otherBoards: optional(mapOf(shape(board))),
  counters: mapOf(
    shape({
      ...unitTotal,
      pulses: amount,
      added: number,
      topRate: optional(amount),
      plainOffset: optional(number),
      held,
      otherUnits: optional(listOf(shape(unitTotal))),
      flow: optional(
        shape({
          ms: amount,
          quietMs: amount,
          earlier: optional(shape({ ms: amount, quietMs: amount, from: moment, to: moment })),
        }),
      ),
    }),
  ),
  firstUnits: mapOf(text),
  overrides: mapOf(shape({ value: scalar, inFile: optional(scalar) })),
  lights: mapOf(shape({ on: flag, brightness: level, color: shape({ r: level, g: level, b: level }) })),
  relays: mapOf(
    shape({
      on: nullable(flag),
      latched: flag,
      timerS: optional(amount),
      restored: optional(flag),
      owes: optional((value) => value === 'on' || value === 'off'),
    }),
  ),
});

export function checksum(json: string): string {
  return createHash('sha256').update(json).digest('hex');
}

/** The broker's copy of a device's state. */
export interface DecodedCopy {
  state: CopiedState;
  /** The id of the run that sent it. */
  writer: unknown;
  /** Of two related copies under different types, the one with the higher rank is later. */
  rank: number;
}

/** JSON with a format number and a checksum. Open gaps are left out, as only this boot can judge them. */
export function encodeCopy(state: CopiedState, writer: string): string {
  const json = JSON.stringify({ ...state, openGaps: [] });
  return `{"format":${FORMAT},"writer":${JSON.stringify(writer)},"sha256":"${checksum(json)}","record":${json}}`;
}

/** The copy in a text that was found under the device `name`, or the reason why the text is refused. */
export function decodeCopy(text: string, name: string): DecodedCopy | string {
  const outer = text.length <= LARGEST_TEXT ? tryJson(text) : undefined;
  if (!isRecord(outer) || !isRecord(outer.record)) return 'it is not a copy';
  if (outer.format !== FORMAT && outer.format !== 2) return `it is not of format 2 or ${FORMAT}`;
  if (outer.sha256 !== checksum(JSON.stringify(outer.record))) return 'it was changed';
  const state = (outer.format === 2 ? convertedIfWhole(outer.record, name) : outer.record) as CopiedState;
  if (!isCopiedState(state)) return 'it holds impossible values';
  convertStoredPeriods(state);
  // Format 2 counts the revisions of each type apart, so they give no order.
  return { state, writer: outer.writer, rank: outer.format === 2 ? 0 : state.revision };
}

function convertedIfWhole(copied: object, name: string): CopiedState | undefined {
  try {
    return copiedFromFormat2(copied as Copied2, name);
  } catch {
    return undefined;
  }
}
