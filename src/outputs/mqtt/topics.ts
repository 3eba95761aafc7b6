import { createHash } from 'node:crypto';
import type { Point } from '../../devices/index.ts';

type PointRef = Pick<Point, 'kind' | 'id'> & { topic?: string };
type Verb = 'set' | 'pulse' | 'held' | 'leak' | 'recompute';

export const BRIDGE_LEAVES = ['state', 'info', 'health', 'points'] as const;
export const DEVICE_LEAVES = ['availability', 'config', 'result', 'event', 'samples', 'history'] as const;

const VERBS: Partial<Record<Point['kind'], Verb[]>> = {
  relay: ['set', 'pulse'],
  cover: ['set'],
  counter: ['set', 'held', 'leak', 'recompute'],
  light: ['set'],
  setting: ['set'],
  action: ['set'],
};

/** The retained topics below a device's name. The pattern is strict, as another gateway's base topic may lie below ours. */
const STATES =
  /^(availability|config|temperature\w*|calm\/(counter_[\w.-]+|measurement)|(input|relay|led)\/(\d+|lid|power))$/;
/** The states under names that users choose. A name such as `config` is left out: the topic may be another gateway's, for its device `sensor`. */
const FIELD_STATES =
  /^(counter|cover|sensor)\/(?!(availability|config|measurement|samples|result|event|history)$)[\w.-]+$/;
const TRANSIENT = /^(measurement|samples|result|event|history|press\/\d+)$/;

/** The name of every topic of one gateway. */
export class Topics {
  readonly base: string;

  /** The test topics look like commands, so an access list that lets commands through lets them through. */
  readonly probe: string;
  readonly canary: string;
  readonly rollCall: string;
  /** These match the states, `config/set` and the actions. */
  readonly shortFilters: string[];
  /** This matches the other commands (also misspelt ones), the test topics and the copies. */
  readonly longFilter: string;

  constructor(base: string) {
    this.base = base;
    this.probe = `${base}/bridge/probe/round/trip`;
    this.canary = `${base}/bridge/probe/before/subscribing`;
    this.rollCall = `${base}/bridge/probe/roll/call`;
    this.shortFilters = [`${base}/+/+`, `${base}/+/+/+`];
    this.longFilter = `${base}/+/+/+/+`;
  }

  bridge(leaf: (typeof BRIDGE_LEAVES)[number]): string {
    return `${this.base}/bridge/${leaf}`;
  }

  device(name: string, leaf: (typeof DEVICE_LEAVES)[number]): string {
    return `${this.base}/${name}/${leaf}`;
  }

  /** The broker's copy of what a device has stored. */
  copy(name: string, type: string): string {
    return `${this.base}/bridge/memory/${name}/${type}`;
  }

  /** The `<name>/<type>` of a copy's topic. Undefined for any other topic. */
  copyKeyOf(topic: string): string | undefined {
    const prefix = `${this.base}/bridge/memory/`;
    return topic.startsWith(prefix) && /^[^/]+\/[^/]+$/.test(topic.slice(prefix.length))
      ? topic.slice(prefix.length)
      : undefined;
  }

  isProbe(topic: string): boolean {
    return topic === this.probe || topic === this.canary || topic === this.rollCall;
  }

  /** A copy of a value that changes less often, for Home Assistant. */
  throttled(name: string, leaf: string): string {
    return `${this.base}/${name}/calm/${leaf}`;
  }

  press(name: string, input: string): string {
    return `${this.base}/${name}/press/${input}`;
  }

  /** One value as a bare number. */
  plainValue(name: string, leaf: string): string {
    return `${this.base}/${name}/value/${leaf}`;
  }

  state(name: string, point: PointRef): string {
    return `${this.base}/${name}/${pathOf(point)}`;
  }

  command(name: string, point: PointRef, verb: Verb = 'set'): string {
    return point.kind === 'action' ? this.state(name, point) : `${this.state(name, point)}/${verb}`;
  }

  /** The topics on which a point takes commands. */
  commandsOf(name: string, point: PointRef): string[] {
    return (VERBS[point.kind] ?? []).map((verb) => this.command(name, point, verb));
  }

  /** Whether one of `shortFilters` matches the topic. */
  isShort(topic: string): boolean {
    return (this.split(topic)?.path.length ?? 0) < 3;
  }

  isCommand(topic: string): boolean {
    const { name, path = [] } = this.split(topic) ?? {};
    return (
      name !== 'bridge' && (path.length === 3 || (path.length === 2 && (path[0] === 'action' || path[1] === 'set')))
    );
  }

  isState(topic: string): boolean {
    const path = this.#belowName(topic);
    return STATES.test(path) || FIELD_STATES.test(path);
  }

  /** One of the gateway's topics that is never retained. */
  isTransient(topic: string): boolean {
    return TRANSIENT.test(this.#belowName(topic));
  }

  /** The state of a relay or of a cover. */
  isRelayState(topic: string): boolean {
    return /^((relay|cover)\/|value\/(relay|cover)_)[\w-]+$/.test(this.#belowName(topic));
  }

  isSensor(topic: string): boolean {
    return /^(sensor\/|temperature)/.test(this.#belowName(topic));
  }

  isEvent(topic: string): boolean {
    return /^(event|press\/\d+)$/.test(this.#belowName(topic));
  }

  isUnretainedValue(topic: string): boolean {
    return /^(measurement$|value\/)/.test(this.#belowName(topic));
  }

  isAvailability(topic: string): boolean {
    return topic.endsWith('/availability');
  }

  /** The device's name and the levels below it, for a topic under the base. */
  split(topic: string): { name: string; path: string[] } | undefined {
    if (!topic.startsWith(`${this.base}/`)) return undefined;
    const [name = '', ...path] = topic.slice(this.base.length + 1).split('/');
    return { name, path };
  }

  #belowName(topic: string): string {
    return this.split(topic)?.path.join('/') ?? '';
  }
}

function pathOf({ kind, id, topic }: PointRef): string {
  switch (kind) {
    case 'counter':
    case 'input':
    case 'relay':
    case 'cover':
    case 'action':
      return `${kind}/${id}`;
    case 'light':
      return `led/${id}`;
    case 'sensor':
      return topic ?? id;
    case 'measurement':
      return 'measurement';
    case 'setting':
      return 'config';
  }
}

/** The base topic in the characters that ids allow. The hash keeps `a/b` and `a_b` apart. */
export function gatewayIdOf(base: string): string {
  if (/^[A-Za-z0-9-]+$/.test(base)) return base;
  return `${base.replace(/[^A-Za-z0-9-]/g, '_')}_${createHash('sha256').update(base).digest('hex').slice(0, 6)}`;
}
