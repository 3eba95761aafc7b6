import { plainDigits, type Timers, valueAt } from '../../common/index.ts';
import { findPoint, type Point } from '../../devices/index.ts';
import type { DeviceSnapshot, Gateway, GatewayEvent, Withheld } from '../../gateway/index.ts';
import { PERIOD_NAMES } from '../../metering/index.ts';
import { type DeviceFollower, followDevices } from '../output.ts';
import type { BrokerClient } from './broker-client.ts';

/** evcc takes an old value for a fault. */
const REPEAT_MS = 60_000;
const COUNTER_TOTALS = ['pulses', 'total', 'reading', 'held', ...PERIOD_NAMES] as const;
const COUNTER_OTHERS = ['rate', 'leak'] as const;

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
  const devices = followDevices(gateway, (device) => new PlainValues(device, publishFor(device.name)));
  const repeatAll = (): void => {
    for (const values of devices.values()) values.repeat();
  };
  timers.every(REPEAT_MS, repeatAll);
  client.on('connected', repeatAll);
}

interface PlainValue {
  point: PointRef;
  /** Such a value waits while the device's totals are withheld. */
  isTotal: boolean;
  text: string;
  sentText?: string;
}

/** The known values of one device. */
class PlainValues implements DeviceFollower {
  readonly #publish: Publish;
  readonly #values = new Map<string, PlainValue>();
  #points: readonly Point[];
  #isOnline: boolean;
  #withheld: Withheld;

  constructor({ points, health, totalsWithheld }: DeviceSnapshot, publish: Publish) {
    this.#publish = publish;
    this.#points = points;
    this.#isOnline = health.online;
    this.#withheld = totalsWithheld;
  }

  repeat(): void {
    if (this.#isOnline) for (const [name, value] of this.#values) this.#send(name, value);
  }

  onEvent(event: GatewayEvent): unknown {
    switch (event.kind) {
      case 'counter':
        for (const key of COUNTER_TOTALS) this.#set(`counter_${event.id}_${key}`, event, event.values[key], true);
        for (const key of COUNTER_OTHERS) this.#set(`counter_${event.id}_${key}`, event, event.values[key]);
        return undefined;
      case 'input':
      case 'relay':
        return this.#set(`${event.kind}_${event.id}`, event, event.on);
      case 'light':
        return this.#set(`led_${event.id}`, event, event.state.on);
      case 'sensor':
        return this.#set(event.id, event, event.value);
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
        this.#withheld = event.withheld;
        return this.repeat();
      default:
        return undefined;
    }
  }

  #setFigures(figures: object, areTotals: boolean): void {
    for (const point of this.#points) {
      if (point.kind === 'measurement' && (point.lifetimeTotal ?? false) === areTotals)
        this.#set(point.id.replaceAll('.', '_'), point, valueAt(figures, point.id.split('.')), areTotals);
    }
  }

  #setPoints(points: readonly Point[]): void {
    this.#points = points;
    for (const [name, { point }] of this.#values)
      if (!findPoint(points, point.kind, point.id)) this.#values.delete(name);
  }

  #set(name: string, { kind, id }: PointRef, given: unknown, isTotal = false): void {
    const number = typeof given === 'boolean' ? Number(given) : given;
    if (!Number.isFinite(number)) {
      this.#values.delete(name);
      return;
    }
    const { sentText } = this.#values.get(name) ?? {};
    const value = { point: { kind, id }, isTotal, text: plainDigits(number as number), sentText };
    this.#values.set(name, value);
    // The last pulses before a device goes offline reach the disk after that, and still go out.
    if (value.text !== sentText && (this.#isOnline || sentText !== undefined)) this.#send(name, value);
  }

  #send(name: string, value: PlainValue): void {
    if (!(value.isTotal && this.#withheld) && this.#publish(name, value.text)) value.sentText = value.text;
  }
}
