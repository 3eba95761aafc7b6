import { isoNow } from '../../common/index.ts';
import type { Point, SampleBatch } from '../../devices/index.ts';
import type { LightState } from '../../storage/index.ts';
import type { BrokerClient } from './broker-client.ts';
import type { CounterPayload, LightPayload } from './payloads.ts';
import type { Topics } from './topics.ts';

const onOff = (on: boolean): 'ON' | 'OFF' => (on ? 'ON' : 'OFF');

/** What one device says, in the form that each topic has. */
export class DevicePublisher {
  #uplink: BrokerClient | undefined;
  readonly #topics: Topics;
  readonly #name: string;
  #unsentSamples = 0;

  constructor(uplink: BrokerClient, name: string) {
    this.#uplink = uplink;
    this.#topics = uplink.topics;
    this.#name = name;
  }

  availability(online: boolean): void {
    this.#uplink?.setState(this.#topics.device(this.#name, 'availability'), online ? 'online' : 'offline');
  }

  /** Takes back all that the device has said, and says no more. */
  retire(): void {
    this.#uplink?.retained.forget((topic) => this.#topics.split(topic)?.name === this.#name);
    this.#uplink = undefined;
  }

  /** The device no longer has this point. */
  withdraw(point: Point): void {
    const own = this.#topics.state(this.#name, point);
    if (point.kind !== 'setting') this.#uplink?.retained.forget((topic) => topic === own);
    if (point.kind === 'sensor') this.sensor(point.id, null);
  }

  calm(leaf: string, payload: object): void {
    this.#uplink?.setState(this.#topics.throttled(this.#name, leaf), payload);
  }

  memory(stateKey: string, sealed: string): void {
    this.#uplink?.setState(this.#topics.memory(stateKey), sealed);
  }

  counter(id: string, payload: CounterPayload): void {
    this.#uplink?.setState(this.#topic('counter', id), payload, { history: true });
  }

  input(id: string, on: boolean): void {
    this.#uplink?.setState(this.#topic('input', id), onOff(on), { history: true });
  }

  relay(id: string, on: boolean | null): void {
    this.#uplink?.setState(this.#topic('relay', id), on === null ? 'None' : onOff(on));
  }

  light(id: string, { on, brightness, color }: LightState): void {
    const payload: LightPayload = { state: onOff(on), brightness, color_mode: 'rgb', color };
    this.#uplink?.setState(this.#topic('light', id), payload);
  }

  /** Null clears the topic. */
  sensor(id: string, value: number | null): void {
    this.#uplink?.setState(this.#topic('sensor', id), value ?? '', { history: value !== null });
  }

  settings(inForce: object): void {
    this.#uplink?.setState(this.#topic('setting', ''), inForce);
  }

  measurement(values: object): void {
    this.#uplink?.send(this.#topic('measurement', ''), values, { qos: 0, history: true });
  }

  event(type: string, details: object = {}): void {
    const topic = this.#topics.device(this.#name, 'event');
    this.#uplink?.send(topic, { type, time: isoNow(), ...details }, { qos: 1, history: true });
  }

  /** False where the broker cannot take the batch now. The next one then counts its samples as lost. */
  samples(batch: SampleBatch): boolean {
    const lost = batch.lost + this.#unsentSamples;
    const sent = this.#uplink?.offer(this.#topics.device(this.#name, 'samples'), { ...batch, lost }) ?? false;
    this.#unsentSamples = sent ? 0 : lost + batch.offset_us.length;
    return sent;
  }

  #topic(kind: 'counter' | 'input' | 'relay' | 'light' | 'sensor' | 'setting' | 'measurement', id: string): string {
    return this.#topics.state(this.#name, { kind, id });
  }
}
