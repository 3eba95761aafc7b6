import type { Logger } from '../common/index.ts';
import type { DeviceConfig } from '../devices/index.ts';
import { type DeviceState, emptyDeviceState, type State } from '../storage/index.ts';

export function stateKeyOf(name: string, { type }: DeviceConfig): string {
  return `${name}/${type}`;
}

/** A device's share of the state: its own, that of its former name, or a new one. */
export function claimState({ devices }: State, name: string, config: DeviceConfig, log: Logger): DeviceState {
  const key = stateKeyOf(name, config);
  const formerKey = stateKeyOf(config.formerly ?? '', config);
  const former = devices[formerKey];
  if (former) {
    // If the new name has run by itself for a while, the broker's copy from that time must not count as later.
    const revision = devices[key] ? Math.max(former.revision, devices[key].revision) + 1 : former.revision;
    devices[key] = { ...former, revision, identity: former.identity ?? config.formerly };
    delete devices[formerKey];
    log.info(`The device takes over the totals and settings of ${config.formerly}.`);
  }
  const isTaken = (identity: string): boolean => Object.values(devices).some((other) => other.identity === identity);
  let identity = config.formerly ?? name;
  while (!config.formerly && isTaken(identity)) identity += '_';
  devices[key] ??= { ...emptyDeviceState(), identity: identity === name ? undefined : identity };
  return devices[key];
}

/** The state for a fresh start: nothing counted and nothing set. The relays' records and the device's identity stay. */
export function withoutTotals({ revision, identity, firstUnits, relays, memory }: DeviceState): DeviceState {
  return { ...emptyDeviceState(), revision: revision + 1, identity, firstUnits, relays, memory };
}
