import { readlinkSync } from 'node:fs';
import { tryRead } from './errors.ts';

// Local times come from Date, which follows $TZ. Intl.DateTimeFormat would cost 8 MiB of memory, and 50 ms at the start.

const TZ_AT_START: string | undefined = process.env.TZ;
/** Abbreviations and offsets are left out: CEST is unknown to Node, and it reads GMT+1 as an hour west. */
const ZONE_NAME = /^[A-Z][A-Za-z]+(\/[\w+-]+){1,2}$/;

let systemZone: string | undefined;

/** The zone's name as Node spells it, such as Europe/Berlin. Undefined if Node does not know the zone. */
export function knownTimeZone(name: string): string | undefined {
  if (/^(etc\/)?utc$/i.test(name)) return 'UTC';
  if (ZONE_NAME.test(name) && dateTextIn(name) !== dateTextIn('No/Such_Zone')) return name;
  return Intl.supportedValuesOf('timeZone').find((zone) => zone.toLowerCase() === name.toLowerCase());
}

export function systemTimeZone(): string {
  systemZone ??= findSystemZone();
  return systemZone;
}

function findSystemZone(): string {
  const name = (TZ_AT_START ?? tryRead(() => readlinkSync('/etc/localtime')) ?? '').replace(/^:|.*zoneinfo\//g, '');
  const askIntl = (): string => Intl.DateTimeFormat().resolvedOptions().timeZone ?? '';
  const known = knownTimeZone(name) ?? knownTimeZone(under(TZ_AT_START, askIntl));
  // Node also follows a plain offset in $TZ, such as JST-9, which is no zone's name.
  return known ?? (under(TZ_AT_START, () => new Date().getTimezoneOffset()) === 0 ? 'UTC' : name);
}

/** Makes this the zone of all local times in the process. */
export function useTimeZone(zone: string | undefined): void {
  if (zone === undefined) delete process.env.TZ;
  else process.env.TZ = zone;
}

export function timeZoneInForce(): string {
  return process.env.TZ ?? systemTimeZone();
}

/** The text ends in the zone's long name, which is the same for all zones that Node does not know. */
function dateTextIn(zone: string): string {
  return under(zone, () => new Date(1e12).toString());
}

function under<Result>(zone: string | undefined, work: () => Result): Result {
  const before = process.env.TZ;
  useTimeZone(zone);
  try {
    return work();
  } finally {
    useTimeZone(before);
  }
}
