import { type AnyDeviceConfig, interlockOf, type RelayConfig } from '../devices/index.ts';

export interface InterlockedRelay {
  key: string;
  id: string;
  relay: RelayConfig;
}

/** The config's relays by interlock. A group reaches across devices. */
export function interlocksIn(devices: Record<string, AnyDeviceConfig>): Map<string, InterlockedRelay[]> {
  const groups = new Map<string, InterlockedRelay[]>();
  for (const [key, { relays = {} }] of Object.entries(devices)) {
    for (const [id, relay] of Object.entries(relays)) {
      const name = interlockOf(relay);
      if (name !== undefined) groups.set(name, [...(groups.get(name) ?? []), { key, id, relay }]);
    }
  }
  return groups;
}
