import type { Status, ValueStatus } from '../../outputs/index.ts';

/** Keeps a gateway's status up to date, over its socket or over the broker. */
export interface Observer {
  status(): Status;
  /** Gives values that are about to come a moment to do so. */
  waitForValues(): Promise<void>;
}

export function isHealthy({ broker_connected: isConnected, devices, problems }: Status): boolean {
  return isConnected && problems.length === 0 && Object.values(devices).every((device) => device.online);
}

/** Whether these devices have fresh readings. A value from before the start was retained from an earlier run. */
export function hasReadings({ devices }: Status, names: string[], sinceStartMs: number): boolean {
  const isThere = ({ kind, value, age_s: ageS }: ValueStatus): boolean =>
    (kind !== 'counter' && kind !== 'measurement') || (value !== null && ageS !== null && ageS * 1000 <= sinceStartMs);
  return names.every((name) => devices[name]?.online && devices[name].values.every(isThere));
}
