import { ExplainedError, flatten, isRecord, own, type Scalar, tryJson, tryRead } from '../common/index.ts';
import { type Fields, field, parseOrThrow, quote, type ScalarField } from '../schema/index.ts';
import {
  type ActionPoint,
  type Command,
  findPoint,
  LONGEST_PULSE_S,
  type Point,
  type RelayPoint,
  type Rgb,
  SHORTEST_PULSE_S,
} from './contract/index.ts';

const LARGEST_COMMAND_BYTES = 4096;

export interface LightChange {
  on: boolean;
  brightness?: number;
  color?: Rgb;
}

/** A position is 0 for closed, and 100 for open. */
export type CoverOrder = number | 'stop' | 'step';

export type ParsedCommand =
  | Extract<Command, { kind: 'settings' | 'action' }>
  | { kind: 'switch'; id: string; to: 'on' | 'off' | 'toggle' }
  | { kind: 'pulse'; id: string; seconds: number }
  | { kind: 'cover'; id: string; to: CoverOrder }
  | { kind: 'clear_leak'; id: string }
  | { kind: 'held'; id: string; choice: 'book' | 'discard' }
  | { kind: 'recompute'; id: string }
  | { kind: 'light'; id: string; change: LightChange }
  | { kind: 'dial'; id: string; reading: number };

/** A command's payload. `body` is its bare text, or the keys of its JSON object other than `id`. */
export interface Payload {
  id?: unknown;
  body: string | Record<string, unknown>;
}

export interface CommandTarget {
  name: string;
  points: readonly Point[];
  settings: Fields;
}

const HELD_CHOICE = field.choice('', ['book', 'discard']);
const LEAK_CHOICE = field.choice('', ['clear']);
const POSITION = field.number('', 0, 100);
const COVER_WORDS: Record<string, CoverOrder> = { open: 100, close: 0, stop: 'stop', step: 'step' };
const SECONDS = field.number('', SHORTEST_PULSE_S, LONGEST_PULSE_S);
const DIAL = field.number('', 0, 1e12, { required: true });
const LEVEL = field.integer('', 0, 255, { required: true });
const COLOR = field.group('', { r: LEVEL, g: LEVEL, b: LEVEL });
const LIGHT = field.group('', {
  state: field.boolean(''),
  brightness: { ...LEVEL, required: false },
  color_mode: field.choice('', ['rgb']),
  transition: field.number('Ignored: these LEDs cannot fade', 0, 1e6),
});

export function readPayload(payload: string | Buffer): Payload {
  const bytes = Buffer.byteLength(payload);
  if (bytes > LARGEST_COMMAND_BYTES) {
    throw new ExplainedError(
      `The payload has ${bytes} bytes, and a command may have 4 KiB (${LARGEST_COMMAND_BYTES}).`,
    );
  }
  const text = payload.toString().trim();
  if (text[0] !== '{') return { body: unquoted(text) };
  const json = tryJson(text);
  if (!isRecord(json)) throw new ExplainedError('The payload begins like JSON, but is not valid JSON.');
  const { id, ...body } = json;
  return { id, body };
}

function unquoted(text: string): string {
  const isQuoted = text.length > 1 && (text[0] === '"' || text[0] === "'") && text.at(-1) === text[0];
  return isQuoted ? text.slice(1, -1).trim() : text;
}

export function isOff(body: Payload['body']): boolean {
  return tryRead(() => parseSwitch(unwrap(body, 'state'))) === 'off';
}

export function isStop(body: Payload['body']): boolean {
  return tryRead(() => parseCoverOrder(body)) === 'stop';
}

/** `path` is such as `['relay', '1', 'set']`. Throws the reason for a refusal. */
export function parseCommand(device: CommandTarget, path: string[], body: Payload['body']): ParsedCommand {
  const [kind = '', id = ''] = path;
  const need = <Kind extends Point['kind']>(pointKind: Kind): Extract<Point, { kind: Kind }> => {
    const point = findPoint(device.points, pointKind, id);
    if (point) return point;
    const ids = device.points.filter((each) => each.kind === pointKind).map((each) => each.id);
    throw new ExplainedError(`${device.name} has no ${kind} ${quote(id)}. It has: ${ids.join(', ') || 'none'}.`);
  };
  const shape = kind === 'config' ? path : path.toSpliced(1, 1);
  switch (shape.join('/')) {
    case 'relay/set':
      if (!isOff(body)) refuseCoverRelay(need('relay'), device.name);
      return { kind: 'switch', id: need('relay').id, to: parseSwitch(unwrap(body, 'state')) };
    case 'relay/pulse': {
      refuseCoverRelay(need('relay'), device.name);
      const { max_on_s: maxOnS = LONGEST_PULSE_S } = need('relay').config;
      const seconds = parseValue(SECONDS, body, 'seconds') as number;
      if (seconds > maxOnS)
        throw new ExplainedError(`This relay's max_on_s allows a pulse of ${maxOnS} s at the most.`);
      return { kind: 'pulse', id, seconds };
    }
    case 'cover/set':
      return { kind: 'cover', id: need('cover').id, to: parseCoverOrder(body) };
    case 'counter/leak':
      parseValue(LEAK_CHOICE, body, 'choice');
      return { kind: 'clear_leak', id: need('counter').id };
    case 'counter/held':
      return {
        kind: 'held',
        id: need('counter').id,
        choice: parseValue(HELD_CHOICE, body, 'choice') as 'book' | 'discard',
      };
    case 'counter/recompute':
      requireConfirmation(device.name, body);
      return { kind: 'recompute', id: need('counter').id };
    case 'led/set':
      return { kind: 'light', id: need('light').id, change: parseLight(body) };
    case 'counter/set':
      return { kind: 'dial', id: need('counter').id, reading: parseValue(DIAL, body, 'reading') as number };
    case 'config/set':
      if (Object.keys(device.settings).length === 0) throw new ExplainedError(`${device.name} has no settings.`);
      return parseSettings(device.settings, body);
    case 'action':
      return parseAction(need('action'), device.name, body);
    default:
      throw new ExplainedError(
        'Unknown command. There are relay/<n>/set, relay/<n>/pulse, cover/<key>/set, led/<n>/set, counter/<n>/set, counter/<n>/held, counter/<n>/leak, counter/<n>/recompute, config/set and action/<name>.',
      );
  }
}

/** A lone value comes bare, or in JSON under its own name or as `value`. */
function unwrap(body: Payload['body'], name: string): unknown {
  if (typeof body === 'string') return body;
  const [key, ...others] = Object.keys(body);
  if ((key === name || key === 'value') && others.length === 0) return body[key];
  throw new ExplainedError(`A JSON payload must be {"${name}": …}, and may have an "id".`);
}

function parseValue(declared: ScalarField, body: Payload['body'], name: string): Scalar {
  const value = unwrap(body, name);
  // Programs print 5 as 5.000, and never mean five thousand by it, as a person writing a file might.
  const plain = typeof value === 'string' && declared.kind === 'number' ? value.replace(/\.000$/, '') : value;
  const group = field.group('', { [name]: { ...declared, required: true } });
  return (parseOrThrow(group, { [name]: plain }) as Record<string, Scalar>)[name] as Scalar;
}

function wordOf(value: unknown): string {
  return typeof value === 'object' ? '' : String(value).trim().toLowerCase();
}

function parseSwitch(value: unknown): 'on' | 'off' | 'toggle' {
  const word = wordOf(value);
  if (['on', '1', 'true'].includes(word)) return 'on';
  if (['off', '0', 'false'].includes(word)) return 'off';
  if (word === 'toggle') return word;
  throw new ExplainedError(`Found ${quote(value)}, allowed is ON, OFF or TOGGLE.`);
}

function refuseCoverRelay({ id, cover }: RelayPoint, deviceName: string): void {
  if (cover !== undefined)
    throw new ExplainedError(
      `Relay ${id} moves the cover ${cover}, and takes only OFF. Send OPEN or CLOSE to ${deviceName}/cover/${cover}/set.`,
    );
}

function parseCoverOrder(body: Payload['body']): CoverOrder {
  const name = typeof body !== 'string' && 'position' in body ? 'position' : 'state';
  const value = unwrap(body, name);
  const order = own(COVER_WORDS, wordOf(value)) ?? tryRead(() => parseValue(POSITION, body, name) as number);
  if (order !== undefined) return order;
  throw new ExplainedError(`Found ${quote(value)}, allowed is OPEN, CLOSE, STOP, STEP, or a position from 0 to 100.`);
}

function parseLight(body: Payload['body']): LightChange {
  if (typeof body !== 'string') {
    const { color, ...rest } = body;
    const { state, brightness } = parseOrThrow(LIGHT, rest) as { state?: boolean; brightness?: number };
    if ((state ?? brightness ?? color) === undefined) throw new ExplainedError('Give state, brightness or color.');
    const rgb = color === undefined ? undefined : (parseOrThrow(COLOR, color) as Rgb);
    return { on: state !== false && brightness !== 0, brightness: brightness || undefined, color: rgb };
  }
  if (/^(on|off)$/i.test(body)) return { on: body.toLowerCase() === 'on' };
  const inHex = /^#([\da-f]{2})([\da-f]{2})([\da-f]{2})$/i.exec(body)?.slice(1);
  const levels = inHex?.map((digits) => Number.parseInt(digits, 16)) ?? body.split(',');
  if (levels.length !== 3)
    throw new ExplainedError(`Found ${quote(body)}, allowed is ON, OFF, #rrggbb, r,g,b or a JSON light.`);
  const [r, g, b] = levels;
  // A plain colour is meant as it stands, whatever brightness the light had.
  return { on: true, brightness: 255, color: parseOrThrow(COLOR, { r, g, b }) as Rgb };
}

function parseSettings(settings: Fields, body: Payload['body']): ParsedCommand {
  const changes = typeof body === 'string' ? {} : flatten(parseOrThrow(field.group('', settings), body) as object);
  if (Object.keys(changes).length > 0) return { kind: 'settings', changes };
  throw new ExplainedError(`The payload must be a JSON object with some of: ${Object.keys(settings).join(', ')}.`);
}

function parseAction(
  { id, argument, destructive, dropsRelays }: ActionPoint,
  deviceName: string,
  body: Payload['body'],
): ParsedCommand {
  if (destructive) requireConfirmation(deviceName, body);
  if (dropsRelays && wordOf(tryRead(() => unwrap(body, 'value'))) !== 'press')
    throw new ExplainedError('This drops all relays, so the payload must be PRESS, or {"value": "PRESS"}.');
  return { kind: 'action', id, argument: argument && parseValue(argument.field, body, argument.name) };
}

function requireConfirmation(deviceName: string, body: Payload['body']): void {
  if (unwrap(body, 'device') === deviceName) return;
  throw new ExplainedError(
    `This cannot be undone. To confirm it, send the device's key, ${deviceName}, as the payload.`,
  );
}
