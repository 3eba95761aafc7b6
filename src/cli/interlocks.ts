import type { DeviceConfig, RelayConfig } from '../devices/index.ts';

export interface InterlockedRelay {
  key: string;
  id: string;
  relay: RelayConfig;
}

/** The config's relays by interlock. As in the gateway, a group reaches across devices, and its case does not count. */
export function interlocksIn(devices: Record<string, DeviceConfig>): Map<string, InterlockedRelay[]> {
  const groups = new Map<string, InterlockedRelay[]>();
  for (const [key, device] of Object.entries(devices)) {
    const { relays = {} } = device as { relays?: Record<string, RelayConfig> };
    for (const [id, relay] of Object.entries(relays)) {
      const name = relay.interlock?.trim().normalize().toLowerCase();
      if (name !== undefined) groups.set(name, [...(groups.get(name) ?? []), { key, id, relay }]);
    }
  }
  return groups;
}
