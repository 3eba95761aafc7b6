import type { MqttClient } from 'mqtt';
import { isRecord, keepTrying, monotonicMs, Timers, tryJson } from '../../common/index.ts';
import type { Config } from '../../config/index.ts';
import { ageSOf, type DeviceStatus, type Status, type ValueStatus } from '../../outputs/index.ts';
import {
  BRIDGE_LEAVES,
  type BridgeHealth,
  type BridgeInfo,
  type BridgePoints,
  connectAs,
  isCleared,
  Topics,
} from '../../outputs/mqtt/index.ts';
import type { Observer } from './observer.ts';

const MAX_TOPICS = 10_000;
/** A measurement is not retained, and some topics have no value. This is the wait after the last one that has come. */
const LONGEST_WAIT_MS = 1500;

/** Listens to a gateway's topics, as any other client could. */
export class BrokerObserver implements Observer {
  readonly #topics: Topics;
  readonly #timers: Timers;
  readonly #heard = new Map<string, { payload: unknown; liveAtMs: number | undefined }>();
  #lastNewTopicAtMs = monotonicMs();
  #connected = false;

  private constructor(config: Config, signal: AbortSignal) {
    this.#topics = new Topics(config.mqtt.base_topic);
    this.#timers = new Timers(signal);
  }

  /** The first try must succeed. After that the observer reconnects until `signal` aborts. */
  static async connect(config: Config, signal: AbortSignal): Promise<BrokerObserver> {
    const observer = new BrokerObserver(config, signal);
    const open = (): Promise<MqttClient> => connectAs('status', config, signal);
    let first: MqttClient | undefined = await open();
    void keepTrying(async () => {
      const client = first ?? (await open());
      first = undefined;
      await observer.#listen(client, signal);
    }, signal);
    return observer;
  }

  /** Waits for the retained messages and a measurement from each monitor, but only for a moment. */
  async waitForValues(): Promise<void> {
    const isComplete = (): boolean => this.#connected && this.#wantedTopics().every((topic) => this.#heard.has(topic));
    while (!isComplete() && monotonicMs() - this.#lastNewTopicAtMs < LONGEST_WAIT_MS && !this.#timers.signal.aborted)
      await this.#timers.sleep(25).catch(() => {});
  }

  status(): Status {
    const topics = this.#topics;
    const info = this.#bridge<BridgeInfo>('info');
    const health = this.#bridge<BridgeHealth>('health');
    const points = this.#bridge<BridgePoints>('points');
    const state = this.#heard.get(topics.bridge('state'))?.payload;
    const gateway = !this.#connected ? 'unreachable' : state === 'online' || state === 'offline' ? state : 'unknown';
    const devices = Object.entries(info.devices ?? {}).map(([name, { type, port }]): [string, DeviceStatus] => {
      const online = gateway === 'online' && this.#heard.get(topics.device(name, 'availability'))?.payload === 'online';
      const values = (points[name] ?? []).map((point) => this.#valueOf(name, point));
      return [name, { type, port, online, last_error: health.devices?.[name]?.last_error ?? null, values }];
    });
    return {
      base_topic: topics.base,
      gateway,
      broker_connected: gateway === 'online',
      version: info.version ?? null,
      time_zone: info.time_zone ?? null,
      storage_error: health.storage_error ?? null,
      problems: gateway === 'online' && Array.isArray(health.problems) ? health.problems : [],
      devices: Object.fromEntries(devices),
    };
  }

  #bridge<Payload>(leaf: 'info' | 'health' | 'points'): Partial<Payload> {
    const payload = this.#heard.get(this.#topics.bridge(leaf))?.payload;
    return isRecord(payload) ? (payload as Partial<Payload>) : {};
  }

  /** Each topic by its name, because RabbitMQ sends no retained message to a wildcard. */
  #wantedTopics(): string[] {
    const topics = this.#topics;
    const ofDevices = Object.entries(this.#bridge<BridgePoints>('points')).flatMap(([name, points = []]) => [
      topics.device(name, 'availability'),
      ...points.map((point) => topics.state(name, point)),
    ]);
    return [...BRIDGE_LEAVES.map((leaf) => topics.bridge(leaf)), ...ofDevices];
  }

  #valueOf(name: string, point: BridgePoints[string][number]): ValueStatus {
    const { payload = null, liveAtMs } = this.#heard.get(this.#topics.state(name, point)) ?? {};
    const fields = isRecord(payload) ? payload : {};
    const ageS = liveAtMs === undefined ? ageSOf(payload) : Math.floor((monotonicMs() - liveAtMs) / 1000);
    const value = point.kind === 'measurement' ? (fields[point.id] ?? null) : payload === 'None' ? null : payload;
    return { ...point, value, age_s: ageS };
  }

  async #listen(client: MqttClient, signal: AbortSignal): Promise<void> {
    const end = (): unknown => client.end(true);
    signal.addEventListener('abort', end);
    const subscribed = new Set<string>();
    const subscribeToNew = (): void => {
      for (const topic of this.#wantedTopics()) {
        if (subscribed.has(topic) || subscribed.size >= MAX_TOPICS) continue;
        subscribed.add(topic);
        client.subscribe(topic);
      }
    };
    client.on('message', (topic, bytes, { retain }) => {
      if (!this.#heard.has(topic)) this.#lastNewTopicAtMs = monotonicMs();
      const text = bytes.toString();
      const payload = isCleared(text) ? null : (tryJson(text) ?? text);
      this.#heard.set(topic, { payload, liveAtMs: retain ? undefined : monotonicMs() });
      if (topic === this.#topics.bridge('points')) subscribeToNew();
    });
    this.#lastNewTopicAtMs = monotonicMs();
    subscribeToNew();
    this.#connected = true;
    await new Promise<void>((closed) => client.once('close', closed));
    signal.removeEventListener('abort', end);
    // When stopped by the signal, keep the last status as it was, because it decides the exit code.
    this.#connected = signal.aborted;
    end();
  }
}
