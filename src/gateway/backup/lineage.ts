import { countOf } from '../../metering/index.ts';
import type { DeviceRecord, DeviceState, OtherTotals } from '../../storage/index.ts';

/** Whose a copy is: this folder's own, that of the device's former key, or another folder's. */
export type Origin = 'own' | 'former_key' | 'other';

export function originOf({ record, name }: OtherTotals, stored: DeviceState, formerly: string | undefined): Origin {
  if (isOwn(record, stored)) return 'own';
  // Once the device has its former key's totals, any further copy under that key is somebody else's.
  const hasInherited = stored.published && stored.identity === (record.identity ?? name);
  return name === formerly && !hasInherited ? 'former_key' : 'other';
}

/** A backup from before the upgrade gets a new id each time, so all that went on from its format 2 is its own. */
export function isOwn(record: DeviceRecord, { id, migratedId }: DeviceState): boolean {
  return record.id === id || record.id === migratedId || descendsFrom(record, migratedId);
}

/** The record's folder has taken the totals of this id, and has gone on from them. */
export function descendsFrom({ answeredCopies }: DeviceRecord, id: string | undefined): boolean {
  return answeredCopies.some((answered) => answered.taken && answered.id === id);
}

/** The copy has gone on from this folder's totals, under its id or another. */
export function isLaterState(record: DeviceRecord, stored: DeviceState): boolean {
  return isOwn(record, stored) || descendsFrom(record, stored.id);
}

/** Publishing the folder's totals would make one fall from the copy's. */
export function isBehind(stored: DeviceState, record: DeviceRecord): boolean {
  const hasLessEnergy = (stored.energy?.forwardWh ?? 0) < (record.energy?.forwardWh ?? 0);
  return hasLessEnergy || Object.entries(record.counters).some(([id, { pulses }]) => countOf(stored, id) < pulses);
}
