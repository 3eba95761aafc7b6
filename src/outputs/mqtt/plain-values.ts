import { plainDigits, type Timers, valueAt } from '../../common/index.ts';
import { findPoint, type Point, watchesForLeak } from '../../devices/index.ts';
import type { CounterValues, DeviceSnapshot, DeviceValues, Gateway, GatewayEvent } from '../../gateway/index.ts';
import { PERIOD_NAMES } from '../../metering/index.ts';
import { type DeviceFollower, followDevices } from '../output.ts';
import { isMoving } from '../values.ts';
import type { BrokerClient } from './broker-client.ts';

/** evcc treats a value that is not repeated as a fault. */
const REPEAT_MS = 60_000;
const COUNTER_FIELDS = ['pulses', 'total', 'reading', 'held', 'rate', ...PERIOD_NAMES] as const;

type PointRef = Pick<Point, 'kind' | 'id'>;
/** Tells whether the value has gone out. */
type Publish = (name: string, text: string) => boolean;

/**
 * Publishes each value as a bare number under `<device>/value/`. None is retained, because the broker would hand a
 * new subscriber an old value as if it were new, and clearing one sends an empty text, which some read as 0.
 */
export function publishPlainValues(
  gateway: Pick<Gateway, 'snapshot' | 'subscribe'>,
  client: BrokerClient,
  timers: Timers,
): void {
  const publishFor = (device: string): Publish => {
    return (name, text) => {
      if (client.connected) client.send(client.topics.plainValue(device, name), text, { qos: 0 });
      return client.connected;
    };
  };
  const valuesOf = (device: string): DeviceValues | undefined =>
    gateway.snapshot().devices.find(({ name }) => name === device)?.values;
  const devices = followDevices(
    gateway,
    (device) => new PlainValues(device, publishFor(device.name), () => valuesOf(device.name)),
  );
  const repeatAll = (): void => {
    for (const { name, values } of gateway.snapshot().devices) devices.get(name)?.repeat(values);
  };
  timers.checkEvery(REPEAT_MS, repeatAll);
  client.on('connected', repeatAll);
}

interface PlainValue {
  point: PointRef;
  text: string;
  sentText?: string;
}

/** The known values of one device. */
class PlainValues implements DeviceFollower {
  readonly #publish: Publish;
  readonly #presentValues: () => DeviceValues | undefined;
  readonly #values = new Map<string, PlainValue>();
  /** The names whose new values are yet to be sent. */
  readonly #changed = new Set<string>();
  #points: readonly Point[];
  #isOnline: boolean;

  constructor({ points, health }: DeviceSnapshot, publish: Publish, presentValues: () => DeviceValues | undefined) {
    this.#publish = publish;
    this.#presentValues = presentValues;
    this.#points = points;
    this.#isOnline = health.online;
  }

  /** Repeats use the snapshot, because `publish_interval_s` delays events. */
  repeat(fromSnapshot?: DeviceValues): void {
    const present = this.#isOnline && (fromSnapshot ?? this.#presentValues());
    if (!present) return;
    for (const { kind, id } of this.#points) {
      if (kind === 'counter' && present.counters[id]) this.#setCounter(id, present.counters[id]);
      if (kind === 'input') this.#set(`input_${id}`, { kind, id }, present.inputs[id]);
      if (kind === 'sensor') this.#setSensor(id, present.sensors[id]);
    }
    this.#changed.clear();
    for (const name of this.#values.keys()) this.#send(name);
  }

  onEvent(event: GatewayEvent): void {
    this.#apply(event);
    for (const name of this.#changed) this.#send(name);
    this.#changed.clear();
  }

  #apply(event: GatewayEvent): unknown {
    switch (event.kind) {
      case 'counter':
        return this.#setCounter(event.id, event.values);
      case 'input':
      case 'relay':
        return this.#set(`${event.kind}_${event.id}`, event, event.on);
      case 'cover':
        this.#set(`cover_${event.id}_moving`, event, isMoving(event.values));
        return this.#set(`cover_${event.id}_position`, event, event.values.position);
      case 'light':
        return this.#set(`led_${event.id}`, event, event.state.on);
      case 'sensor':
        return this.#setSensor(event.id, event.value);
      case 'measurement':
        return this.#setFigures(event.values, false);
      case 'no_measurement':
        return this.#setFigures({}, false);
      case 'energy':
        return this.#setFigures(event.values, true);
      case 'points':
        return this.#setPoints(event.points);
      case 'availability':
        this.#isOnline = event.online;
        return this.repeat();
      case 'totals_withheld':
        return this.#forgetTotals();
      default:
        return undefined;
    }
  }

  #setCounter(id: string, values: CounterValues): void {
    const point = findPoint(this.#points, 'counter', id);
    if (!point) return;
    for (const key of COUNTER_FIELDS) this.#set(`counter_${id}_${key}`, point, values[key]);
    this.#set(`counter_${id}_leak`, point, watchesForLeak(point.config) ? values.leak : undefined);
  }

  #setSensor(id: string, value: number | null | undefined): void {
    const name = findPoint(this.#points, 'sensor', id)?.topic?.replaceAll('/', '_') ?? id;
    this.#set(name, { kind: 'sensor', id }, value);
  }

  #setFigures(figures: object, areTotals: boolean): void {
    for (const point of this.#points) {
      if (point.kind === 'measurement' && (point.lifetimeTotal ?? false) === areTotals)
        this.#set(point.id.replaceAll('.', '_'), point, valueAt(figures, point.id.split('.')));
    }
  }

  /** The gateway emits them again once they are no longer withheld. */
  #forgetTotals(): void {
    this.#setFigures({}, true);
    for (const [name, { point }] of this.#values) if (point.kind === 'counter') this.#values.delete(name);
  }

  #setPoints(points: readonly Point[]): void {
    this.#points = points;
    for (const [name, { point }] of this.#values)
      if (!findPoint(points, point.kind, point.id)) this.#values.delete(name);
  }

  #set(name: string, { kind, id }: PointRef, given: unknown): void {
    const number = typeof given === 'boolean' ? Number(given) : given;
    if (!Number.isFinite(number)) {
      this.#values.delete(name);
      return;
    }
    const { sentText } = this.#values.get(name) ?? {};
    const value = { point: { kind, id }, text: plainDigits(number as number), sentText };
    this.#values.set(name, value);
    // The last pulses before a device goes offline reach the disk after that, and still go out.
    if (value.text !== sentText && (this.#isOnline || sentText !== undefined)) this.#changed.add(name);
  }

  #send(name: string): void {
    const value = this.#values.get(name);
    if (value && this.#publish(name, value.text)) value.sentText = value.text;
  }
}
