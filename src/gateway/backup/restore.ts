import { mapValues } from '../../common/index.ts';
import { afterBoardRestart } from '../../devices/index.ts';
import { mergeWithBackup } from '../../metering/index.ts';
import { type DeviceRecord, type DeviceState, openSealed, type RelayRecord } from '../../storage/index.ts';
import type { Device } from '../device.ts';

/** The state that a device is to go on from, if the broker's copy is a later one than the disk's. */
export function stateFromBackup(device: Device, sealed: string): DeviceState | undefined {
  const later = openSealed(sealed);
  if (typeof later === 'string') device.log.warn(`The broker's copy of its state is not used, because ${later}.`);
  if (typeof later === 'string' || later.revision <= device.stored.revision) return undefined;
  device.log.warn(
    'The broker knows a later state than the state folder, and the gateway goes on from that: totals, settings and relays.',
  );
  return joined(device, later);
}

/** The broker's state, with all that has happened since this start. */
function joined({ stored, totals, relays: { configs } }: Device, later: DeviceRecord): DeviceState {
  const { ledger, restarted } = mergeWithBackup(stored, totals.firstReports, later);
  const relays = mapValues({ ...stored.relays, ...later.relays }, (inBackup, id): RelayRecord => {
    const local = stored.relays[id];
    // The broker came too late, and an old state folder has switched on a relay that was last told to be off.
    if (local?.owes === 'off' || (local?.restored && !inBackup.latched))
      return { on: local.on, latched: false, owes: 'off' };
    if (local?.restored) return local;
    return restarted ? afterBoardRestart(inBackup, configs[id] ?? {}) : inBackup;
  });
  const { revision, identity = stored.identity, firstUnits, overrides, lights } = later;
  return { ...ledger, revision, identity, firstUnits, overrides, lights, relays, memory: stored.memory };
}
