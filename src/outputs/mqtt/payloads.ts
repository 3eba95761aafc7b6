import type { Problem } from '../../common/index.ts';
import type { Point, Rgb } from '../../devices/index.ts';
import type { CounterValues, DeviceHealth } from '../../gateway/index.ts';

export type CounterPayload = CounterValues;

/** Home Assistant's JSON light. */
export interface LightPayload {
  state: 'ON' | 'OFF';
  brightness: number;
  color_mode: 'rgb';
  color: Rgb;
}

export interface BridgeInfo {
  version: string;
  time_zone: string;
  devices: Record<string, { type: string; port: string; firmware: string | null }>;
}

/** By device: the label and unit of each value, for a program that shows them. */
export type BridgePoints = Record<string, (Pick<Point, 'kind' | 'id' | 'label'> & { unit?: string })[]>;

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
