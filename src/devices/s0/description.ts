import { numberedIds } from '../../common/index.ts';
import { type Fault, type Fields, field, matching } from '../../schema/index.ts';
import { type CountersConfig, counterPoint, type DeviceConfig, type Point } from '../contract/index.ts';
import type { ChannelSettings } from './protocol.ts';

export const CHANNELS = numberedIds(0, 7);
const WIRED_CHANNELS = numberedIds(0, 2);

export const FACTORY_LIMITS = { min_pulse_ms: 25, max_pulse_ms: 35 };
export const WIDE_LIMITS = { min_pulse_ms: 20, max_pulse_ms: 250 };

export interface S0Options {
  counters: CountersConfig;
}

export interface S0Memory {
  /** The board has the published firmware's `channel` commands. */
  hasChannels: boolean;
  /** The board has the documented firmware's colour commands. */
  hasColor: boolean;
  /** Channels that have counted, beyond those that are always in use. */
  counted: string[];
  /** Channels that were last seen with other than the factory limits. A board without FRAM forgets those in a restart. */
  adjusted: string[];
}

const CHANNEL_FIELDS = {
  enabled: field.boolean('enabled'),
  min_pulse_ms: field.integer('shortest pulse', 0, 255, { unit: 'ms' }),
  max_pulse_ms: field.integer('longest pulse', 0, 255, { unit: 'ms' }),
};

export const SETTINGS: Fields = {
  channels: field.map(
    'Settings by channel',
    CHANNELS,
    field.group('A pulse counts if it lies between the limits', CHANNEL_FIELDS),
  ),
};

export function channelsInUse(config: DeviceConfig<S0Options>, memory: Partial<S0Memory>): string[] {
  const wired = memory.hasChannels ? WIRED_CHANNELS : [];
  const listed = memory.hasChannels === false ? [] : Object.keys(config.counters);
  return CHANNELS.filter((id) => [wired, listed, memory.counted].some((ids) => ids?.includes(id)));
}

export function pointsOf(config: DeviceConfig<S0Options>, memory: Partial<S0Memory>): Point[] {
  const points: Point[] = [];
  for (const id of channelsInUse(config, memory)) {
    const counter = counterPoint(id, config.counters, 'Channel');
    const { label, disabledAtFirst } = counter;
    points.push(counter);
    if (!memory.hasChannels) continue;
    for (const [key, setting] of Object.entries(CHANNEL_FIELDS)) {
      points.push({
        kind: 'setting',
        id: `channels.${id}.${key}`,
        label: `${label} ${setting.title}`,
        field: setting,
        disabledAtFirst: disabledAtFirst || key === 'enabled',
      });
    }
  }
  if (memory.hasColor) points.push({ kind: 'light', id: '1', label: 'LED' });
  const letter = field.text('The command', { allowed: 'one letter', normalise: matching(/^[A-Za-z]$/) });
  points.push(
    { kind: 'action', id: 'ping', label: 'Ping', disabledAtFirst: true },
    { kind: 'action', id: 'user_command', label: 'User command', argument: { name: 'letter', field: letter } },
    { kind: 'action', id: 'factory_reset', label: 'Factory reset', destructive: true },
  );
  return points;
}

/** The firmware counts whole milliseconds strictly between the limits, yet accepts limits with none between. */
export function whyNothingCounts({
  min_pulse_ms: min,
  max_pulse_ms: max,
}: Partial<ChannelSettings>): string | undefined {
  if (min === undefined || max === undefined || min + 1 < max) return undefined;
  return `min_pulse_ms (${min}) must be below max_pulse_ms (${max}) by 2 or more, or no pulse counts`;
}

export function checkLimits(config: DeviceConfig<S0Options>): Fault[] {
  const { channels } = config.settings as { channels: Record<string, Partial<ChannelSettings>> };
  return Object.entries(channels).flatMap(([id, limits]) => {
    // Limits that are 1 apart raise a problem at run time instead, so that such a config still starts.
    const message = (limits.min_pulse_ms ?? 0) >= (limits.max_pulse_ms ?? Number.NaN) && whyNothingCounts(limits);
    return message ? [{ path: ['settings', 'channels', id], message }] : [];
  });
}

export function hasFactoryLimits(settings: ChannelSettings | undefined): boolean {
  return (
    settings?.min_pulse_ms === FACTORY_LIMITS.min_pulse_ms && settings.max_pulse_ms === FACTORY_LIMITS.max_pulse_ms
  );
}
