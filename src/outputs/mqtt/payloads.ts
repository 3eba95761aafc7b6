import type { Problem } from '../../common/index.ts';
import type { Point, Rgb } from '../../devices/index.ts';
import type { MeterValues, PeriodValues } from '../../metering/index.ts';

export interface CounterPayload extends MeterValues, PeriodValues {
  rate: number | null;
  rate_unit: string;
  time: string;
}

/** Home Assistant's JSON light. */
export interface LightPayload {
  state: 'ON' | 'OFF';
  brightness: number;
  color_mode: 'rgb';
  color: Rgb;
}

export interface BridgeInfo {
  version: string;
  devices: Record<string, { type: string; port: string; firmware: string | null }>;
}

/** By device: what its values are called, for whoever shows them. */
export type BridgePoints = Record<string, (Pick<Point, 'kind' | 'id' | 'label'> & { unit?: string })[]>;

export interface DeviceHealth {
  online: boolean;
  last_error: string | null;
  reconnects: number;
  bad_frames: number;
  lost_frames: number;
  /** What the device says of itself. */
  stats?: Record<string, number>;
}

export interface BridgeHealth {
  problems: Problem[];
  uptime_s: number;
  rss_mb: number;
  storage_error: string | null;
  history_bytes: number;
  history_dropped: number;
  dropped_messages: number;
  devices: Record<string, DeviceHealth>;
}
