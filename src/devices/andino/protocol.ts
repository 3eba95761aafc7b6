import type { Scalar } from '../../common/index.ts';
import type { Rgb } from '../contract/index.ts';

/** Both the message id and the counters have 16 bits. */
export const MODULUS = 0x10000;

export interface StatusMessage {
  kind: 'status';
  id: number;
  /** Empty if `CNTR 0` has turned the counters off in status messages. */
  counts: number[];
  states: boolean[];
  relays?: boolean[];
}

export type Message =
  | StatusMessage
  | { kind: 'boot' }
  | { kind: 'defaults' }
  | { kind: 'ok' }
  | { kind: 'error'; text: string }
  | { kind: 'relay'; id: string; on: boolean }
  | { kind: 'pulse'; id: string }
  | { kind: 'setting'; key: string; value: Scalar }
  | { kind: 'temperature'; celsius: number }
  /** An X1's temperatures on one bus. Null is a sensor that failed. */
  | { kind: 'temperatures'; bus: number; celsius: (number | null)[] }
  | { kind: 'remark' };

const SETTING_WORDS: Record<string, string> = {
  poll_interval_ms: 'POLL',
  debounce_polls: 'DEBO',
  skip_polls: 'SKIP',
  edge: 'EDGE',
  send_interval_ms: 'SEND',
  shield: 'HARD',
  send_on_change: 'CHNG',
  temperature_buses: 'TBUS',
  // Users do not set these.
  shows_counters: 'CNTR',
  shows_relays: 'REL?',
  temperature_interval_ms: 'SENDT',
  ports: 'COMX',
};
const SWITCHES = ['send_on_change', 'shows_counters', 'shows_relays'];
const EDGES = ['falling', 'rising'];

type Decoder = (...groups: string[]) => Message | undefined;

const relayId = (digit: string | undefined): string => (digit === undefined || digit === '4' ? 'power' : digit);

const LINES: [RegExp, Decoder][] = [
  [
    /^:([\dA-F]{4})(?:\{([\dA-F]{4}(?:,[\dA-F]{4}){0,8})\})?\{([01](?:,[01]){0,8})\}(?:\{([01],[01](?:,[01],[01])?)\})?$/,
    decodeStatus,
  ],
  [/^(?:REL([1-4])|POWR) ([01])$/, (digit, state) => ({ kind: 'relay', id: relayId(digit), on: state === '1' })],
  [/^(?:RPU([1-4])|PPWR) \d{1,3}$/, (digit) => ({ kind: 'pulse', id: relayId(digit) })],
  [/^VERS (\d{6,8})$/, (value) => ({ kind: 'setting', key: 'version', value })],
  [
    /^(HELP|POLLT|RESET|ADDRT \d|HARD \d \(.+\)|(:[\dA-F]{4}@T|\?)\{\d\}(\{\d+\*[\dA-F-]+\})*)$/,
    () => ({ kind: 'remark' }),
  ],
  [/^([A-Z?]{4,5}) (-?\d{1,5})$/, decodeSetting],
  [/^(?::[\dA-F]{4}@T|![\dA-F]{4})\{([12])\}\{((?:(?:-?\d{1,3}\.\d\d|E),?)*)\}$/, decodeTemperatures],
  [/^TEMP:(-?\d{1,3}\.\d\d)$/, (celsius) => ({ kind: 'temperature', celsius: Number(celsius) })],
  [
    /^(SYNTAX|INVALID\. MIN=\d+ MAX=\d+|NOT IMPLEMENTED ERROR|ERROR\. SENDT NOT 0)$/,
    (text) => ({ kind: 'error', text }),
  ],
  [/^OK$/, () => ({ kind: 'ok' })],
  [/^ERROR CONFIG SET TO DEFAULT$/, () => ({ kind: 'defaults' })],
  // A restart can cut the previous line short, or put a stray byte first.
  [/STRT$/, () => ({ kind: 'boot' })],
];

/** Undefined for a damaged line. */
export function decode(line: string): Message | undefined {
  for (const [pattern, decoder] of LINES) {
    const match = pattern.exec(line);
    if (match) return decoder(...match.slice(1));
  }
  return undefined;
}

function decodeStatus(
  id: string,
  countList: string | undefined,
  stateList: string,
  relayList: string | undefined,
): Message | undefined {
  const flags = (list: string): boolean[] => list.split(',').map((digit) => digit === '1');
  const counts = countList?.split(',').map((digits) => Number.parseInt(digits, 16)) ?? [];
  const states = flags(stateList);
  if (countList && counts.length !== states.length) return undefined;
  return {
    kind: 'status',
    id: Number.parseInt(id, 16),
    counts,
    states,
    relays: relayList ? flags(relayList) : undefined,
  };
}

function decodeTemperatures(bus: string, list: string): Message {
  const celsius = list
    .split(',')
    .filter(Boolean)
    .map((value) => (value === 'E' ? null : Number(value)));
  return { kind: 'temperatures', bus: Number(bus), celsius };
}

function decodeSetting(word: string, digits: string): Message | undefined {
  const key = Object.keys(SETTING_WORDS).find((each) => SETTING_WORDS[each] === word);
  if (!key) return undefined;
  // The echo is a signed 16-bit number: SEND 50000 comes back as -15536.
  const value = Number(digits) & 0xffff;
  const meanings: Scalar[] = key === 'edge' ? EDGES : SWITCHES.includes(key) ? [false, true] : [];
  return { kind: 'setting', key, value: meanings[value] ?? value };
}

export function settingCommand(key: string, value: Scalar): string {
  return `${SETTING_WORDS[key]} ${key === 'edge' ? EDGES.indexOf(String(value)) : Number(value)}`;
}

export function relayCommand(id: string, action: 'switch' | 'pulse', value: number, powerIsRelay4: boolean): string {
  if (id === 'power' && !powerIsRelay4) return `${action === 'switch' ? 'POWR' : 'PPWR'} ${value}`;
  return `${action === 'switch' ? 'REL' : 'RPU'}${id === 'power' ? 4 : id} ${value}`;
}

/** Each colour has ten steps. A dim light keeps its strongest colour, so that it is not dark while it reads ON. */
export function colorCommand(id: string, { r, g, b }: Rgb): string {
  const strongest = Math.max(r, g, b, 1);
  const digit = (level: number): number => Math.max(Math.round((level * 9) / 255), level === strongest ? 1 : 0);
  return `LED${id} ${digit(r) * 100 + digit(g) * 10 + digit(b)}`;
}
