import { isoNow, nest } from '../../common/index.ts';
import { findPoint, type Point, type SampleBatch } from '../../devices/index.ts';
import type { DeviceSnapshot, GatewayEvent } from '../../gateway/index.ts';
import type { DeviceFollower } from '../output.ts';
import { lightPayloadOf, onOff } from '../values.ts';
import type { BrokerClient } from './broker-client.ts';
import type { Topics } from './topics.ts';

/** Publishes the events of one device, each on its topic and in that topic's form. */
export class DevicePublisher implements DeviceFollower {
  /** Batches of raw samples that the broker could not take in time. */
  droppedBatches = 0;
  readonly #client: BrokerClient;
  readonly #topics: Topics;
  readonly #name: string;
  #points: readonly Point[];
  #unsentSamples = 0;

  constructor(client: BrokerClient, { name, points, health }: DeviceSnapshot) {
    this.#client = client;
    this.#topics = client.topics;
    this.#name = name;
    this.#points = points;
    this.#publishAvailability(health.online);
  }

  onEvent(event: GatewayEvent): unknown {
    const client = this.#client;
    switch (event.kind) {
      case 'availability':
        return this.#publishAvailability(event.online);
      case 'counter':
        return client.setState(this.#topicOf(event), event.values, { history: true });
      case 'input':
        return client.setState(this.#topicOf(event), onOff(event.on), { history: true });
      case 'press':
        return this.#publishPress(event.id, event.count, event.seenAtMs);
      case 'relay':
        return client.setState(this.#topicOf(event), event.on === null ? 'None' : onOff(event.on));
      case 'cover':
        return client.setState(this.#topicOf(event), event.values);
      case 'result': {
        const { command, result, cause } = event;
        const payload = { topic: `${this.#topics.base}/${this.#name}/${command}`, ...result, cause };
        return client.send(this.#topics.device(this.#name, 'result'), payload, { qos: 1 });
      }
      case 'light':
        return client.setState(this.#topicOf(event), lightPayloadOf(event.state));
      case 'sensor': {
        const topic = this.#topicOf(findPoint(this.#points, 'sensor', event.id) ?? event);
        return client.setState(topic, event.value ?? '', { history: event.value !== null });
      }
      case 'settings':
        return client.setState(this.#topics.device(this.#name, 'config'), nest(event.inForce));
      case 'measurement':
        return client.send(this.#topicOf({ kind: 'measurement', id: '' }), event.values, { qos: 0, history: true });
      case 'event': {
        const payload = { type: event.type, time: isoNow(), ...event.details };
        return client.send(this.#topics.device(this.#name, 'event'), payload, { qos: 1, history: true });
      }
      case 'samples':
        return this.#publishSamples(event.batch);
      case 'points':
        return this.#clearLostPoints(event.points);
      case 'removed':
        return client.retained.forget((topic) => this.#topics.split(topic)?.name === this.#name);
      default:
        return undefined;
    }
  }

  #publishAvailability(online: boolean): void {
    this.#client.setState(this.#topics.device(this.#name, 'availability'), online ? 'online' : 'offline');
  }

  /** A press that came late or twice could switch something, so it goes at QoS 0, and only over the connection of its time. */
  #publishPress(input: string, count: number, seenAtMs: number): void {
    const payload = { event_type: 'press', count, time: isoNow() };
    const { connectedAtMs = Number.POSITIVE_INFINITY } = this.#client;
    if (connectedAtMs <= seenAtMs) this.#client.send(this.#topics.press(this.#name, input), payload, { qos: 0 });
  }

  /** The samples of a batch that is dropped count as lost in the next one. */
  #publishSamples(batch: SampleBatch): void {
    const lost = batch.lost + this.#unsentSamples;
    const sent = this.#client.offer(this.#topics.device(this.#name, 'samples'), { ...batch, lost });
    this.#unsentSamples = sent ? 0 : lost + batch.offset_us.length;
    if (!sent) this.droppedBatches++;
  }

  #clearLostPoints(points: readonly Point[]): void {
    for (const lost of this.#points.filter(({ kind, id }) => !findPoint(points, kind, id))) {
      const lostTopic = this.#topicOf(lost);
      if (lost.kind !== 'setting') this.#client.retained.forget((topic) => topic === lostTopic);
      if (lost.kind === 'sensor') this.#client.setState(lostTopic, '');
    }
    this.#points = points;
  }

  #topicOf(point: Pick<Point, 'kind' | 'id'>): string {
    return this.#topics.state(this.#name, point);
  }
}
