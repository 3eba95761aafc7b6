import { hex } from '../../common/index.ts';
import type { Rgb } from '../contract/index.ts';
import { isText } from '../text/index.ts';

export const COUNT_MODULUS = 2 ** 32;

export interface ChannelSettings {
  enabled: boolean;
  min_pulse_ms: number;
  max_pulse_ms: number;
}

export type Message =
  | { kind: 'ok' }
  | { kind: 'error' }
  | { kind: 'info'; version: string; channels: number }
  | { kind: 'version'; version: string }
  | { kind: 'color'; color: Rgb }
  | { kind: 'memory' }
  | { kind: 'channel'; settings: ChannelSettings; count: number }
  | { kind: 'pulse'; channel: string; count: number }
  | { kind: 'debug' };

type Decoder = (...groups: string[]) => Message | undefined;

const fromHex = (digits: string): number => Number.parseInt(digits, 16);

const LINES: [RegExp, Decoder][] = [
  [/^LOG: S0: channel: ([0-7]), count: (0|[1-9]\d{0,9})$/, decodePulse],
  [/^>OK$/, () => ({ kind: 'ok' })],
  [/^>ERR(?:OR)?$/, () => ({ kind: 'error' })],
  [/^>enabled: (true|false), min: (\d{1,3}), max: (\d{1,3}), count: (0|[1-9]\d{0,9})$/, decodeChannel],
  [
    /^>version: (\d+), channels: (\d+)$/,
    (version, channels) => ({ kind: 'info', version, channels: Number(channels) }),
  ],
  [/^>cur: \d+, min: \d+$/, () => ({ kind: 'memory' })],
  [
    /^>([\da-f]{2}) ([\da-f]{2})$/,
    (major, minor) => ({ kind: 'version', version: `${fromHex(major)}.${fromHex(minor)}` }),
  ],
  [
    /^>([\da-f]{2}) ([\da-f]{2}) ([\da-f]{2})$/,
    (r, g, b) => ({ kind: 'color', color: { r: fromHex(r), g: fromHex(g), b: fromHex(b) } }),
  ],
];

/** Undefined for a damaged line. */
export function decode(line: string): Message | undefined {
  // The firmware prints a ~ for each byte that its input buffer has lost.
  const text = line.replace(/^~+/, '');
  for (const [pattern, decoder] of LINES) {
    const match = pattern.exec(text);
    if (match) return decoder(...match.slice(1));
  }
  // The counter's document says to ignore what lacks the prefix of a reply.
  return isText(text) && !/^(>|LOG: S0: channel: \S*,? ?count)/.test(text) ? { kind: 'debug' } : undefined;
}

function decodePulse(channel: string, count: string): Message | undefined {
  return Number(count) < COUNT_MODULUS ? { kind: 'pulse', channel, count: Number(count) } : undefined;
}

function decodeChannel(enabled: string, min: string, max: string, count: string): Message | undefined {
  if (Number(min) > 255 || Number(max) > 255 || Number(count) >= COUNT_MODULUS) return undefined;
  const settings = { enabled: enabled === 'true', min_pulse_ms: Number(min), max_pulse_ms: Number(max) };
  return { kind: 'channel', settings, count: Number(count) };
}

const WIRE_NAMES = { enabled: 'enabled', min_pulse_ms: 'min', max_pulse_ms: 'max' };

export function setChannelCommand(channel: string, key: keyof ChannelSettings, value: number | boolean): string {
  return `channel ${channel} set ${WIRE_NAMES[key]} ${value}`;
}

export function setColorCommand({ r, g, b }: Rgb): string {
  return `cw ${hex(r, 2)} ${hex(g, 2)} ${hex(b, 2)}`;
}
