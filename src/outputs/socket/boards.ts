import { mapValues } from '../../common/index.ts';
import type { DeviceConfig, Point, Settings } from '../../devices/index.ts';
import type { DeviceSnapshot, Snapshot } from '../../gateway/index.ts';
import type { Identity } from './identity.ts';

/** What `setup` needs to know of a device whose port the gateway holds. */
export interface BoardView {
  config: DeviceConfig;
  online: boolean;
  points: readonly Point[];
  settings: Settings;
  /** By counter: a count that grows with each pulse. A gateway's lags by up to `commit_interval_s`. */
  pulses: Record<string, number>;
  relays: Record<string, boolean | null>;
}

export interface Boards extends Pick<Identity, 'embeddedPort'> {
  devices: Record<string, BoardView>;
}

export function boardsOf({ devices }: Snapshot, { embeddedPort }: Identity): Boards {
  return { embeddedPort, devices: Object.fromEntries(devices.map((device) => [device.name, viewOf(device)])) };
}

function viewOf({ config, health, points, countersEvenIfWithheld, values }: DeviceSnapshot): BoardView {
  const { settings, relays } = values;
  const pulses = mapValues(countersEvenIfWithheld, (counter) => counter.pulses);
  return { config, online: health.online, points, settings, pulses, relays };
}
