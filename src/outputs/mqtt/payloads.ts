import type { Problem } from '../../common/index.ts';
import type { DeviceHealth } from '../../gateway/index.ts';
import type { ShownPoint } from '../values.ts';

export interface BridgeInfo {
  version: string;
  time_zone: string;
  devices: Record<string, { name?: string; type: string; port: string; firmware: string | null }>;
}

/** By device: the label and unit of each value, for a program that shows them. */
export type BridgePoints = Record<string, ShownPoint[]>;

export interface BridgeHealth {
  problems: Problem[];
  uptime_s: number;
  rss_mb: number;
  storage_error: string | null;
  history_bytes: number;
  history_dropped: number;
  dropped_messages: number;
  devices: Record<string, DeviceHealth & { dropped_batches?: number }>;
}
