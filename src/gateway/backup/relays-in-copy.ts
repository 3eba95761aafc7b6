import { answersOn, type Cause } from '../../common/index.ts';
import type { RelayRecord } from '../../storage/index.ts';
import type { Relays } from '../relays/relays.ts';

// A copy never switches a relay on: it may come from a trial on a desk.

type Records = Record<string, RelayRecord>;

/** Notes each relay that the copy has as last told ON, and this folder has not. */
export function noteRelaysOnInCopy(records: Records, inCopy: Records): void {
  for (const [id, { latched, onInCopy }] of Object.entries(inCopy)) {
    const record = records[id] ?? { on: null, latched: false };
    if ((latched || onInCopy) && !record.latched) records[id] = { ...record, onInCopy: true };
  }
}

/**
 * For a later copy of this folder's own state: no relay stays on, or comes on, against the copy's OFF.
 * With `folderMayBeNewer`, an ON in the folder can be later still, so only what the gateway did by itself is undone.
 */
export function followLaterCopy(records: Records, inCopy: Records, folderMayBeNewer: boolean): void {
  for (const [id, later] of Object.entries(inCopy)) {
    const record = records[id];
    if (!record || (folderMayBeNewer && !record.restored && record.owes !== 'on')) continue;
    if (record.restored && !later.latched) records[id] = { on: record.on, latched: false, owes: 'off' };
    else if (record.latched && !later.latched) records[id] = { on: later.on && null, latched: false };
    else if (record.on === false && later.on !== false) records[id] = { ...record, on: null };
  }
}

export function showUnrestoredRelays({ deviceName, configs, records, problems }: Relays): void {
  for (const [id, { restore }] of Object.entries(configs)) {
    const topic = `${deviceName}/relay/${id}/set`;
    const message =
      `The broker's copy says that relay ${id} was last told ON, and the state folder does not. A copy never switches ` +
      `a relay on, so restore leaves it alone. Send ON or OFF to ${topic}.`;
    const cause: Cause = { code: 'relay_not_restored', message, answers: answersOn(topic, 'ON', 'OFF') };
    const isUnrestored = restore && records[id]?.onInCopy;
    problems.set(`unrestored ${id}`, isUnrestored ? cause : undefined);
  }
}
