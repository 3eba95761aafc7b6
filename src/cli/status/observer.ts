import { randomBytes } from 'node:crypto';
import type { MqttClient } from 'mqtt';
import { isRecord, keepTrying, monotonicMs, Timers, tryJson } from '../../common/index.ts';
import type { Config } from '../../config/index.ts';
import {
  type BridgeHealth,
  type BridgeInfo,
  type BridgePoints,
  connectOnce,
  Topics,
} from '../../outputs/mqtt/index.ts';

const MAX_TOPICS = 10_000;
const QUIET_MS = 150;
/** A measurement is not retained, so the next one has to be waited for. */
const LONGEST_WAIT_MS = 1500;

export type Value = BridgePoints[string][number] & {
  value: unknown;
  /** Null where a retained message does not say how old it is. */
  age_s: number | null;
};

export interface DeviceStatus {
  type: string;
  port: string;
  online: boolean;
  last_error: string | null;
  values: Value[];
}

export interface Snapshot {
  base_topic: string;
  /** `unknown`: nothing was ever published under the base topic. */
  gateway: 'online' | 'offline' | 'unknown' | 'unreachable';
  version: string | null;
  storage_error: string | null;
  problems: BridgeHealth['problems'];
  devices: Record<string, DeviceStatus>;
}

export function isHealthy({ gateway, devices, problems }: Snapshot): boolean {
  return gateway === 'online' && problems.length === 0 && Object.values(devices).every((device) => device.online);
}

/** Whether these devices have fresh readings. A value from before the start was retained from an earlier run. */
export function hasReadings({ devices }: Snapshot, names: string[], sinceStartMs: number): boolean {
  const isThere = ({ kind, value, age_s: ageS }: Value): boolean =>
    (kind !== 'counter' && kind !== 'measurement') || (value !== null && ageS !== null && ageS * 1000 <= sinceStartMs);
  return names.every((name) => devices[name]?.online && devices[name].values.every(isThere));
}

/** Listens to a gateway's topics, as any other client could. */
export class Observer {
  readonly #topics: Topics;
  readonly #timers: Timers;
  readonly #heard = new Map<string, { payload: unknown; liveAtMs: number | undefined }>();
  #lastRetainedAtMs = monotonicMs();
  #connected = false;

  private constructor(config: Config, signal: AbortSignal) {
    this.#topics = new Topics(config.mqtt.base_topic);
    this.#timers = new Timers(signal);
  }

  /** The first try must succeed. After that the observer reconnects until `signal` aborts. */
  static async connect(config: Config, signal: AbortSignal): Promise<Observer> {
    const observer = new Observer(config, signal);
    const open = (): Promise<MqttClient> =>
      connectOnce(config, { clientId: `tty2mqtt-status-${randomBytes(3).toString('hex')}` }, signal).then(
        ({ client }) => client,
      );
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
    const startedMs = monotonicMs();
    const complete = (): boolean => {
      const { gateway, devices } = this.snapshot();
      const awaited = Object.values(devices).some(
        ({ online, values }) => online && values.some(({ kind, value }) => kind === 'measurement' && value === null),
      );
      return (
        gateway !== 'unknown' &&
        gateway !== 'unreachable' &&
        !awaited &&
        monotonicMs() - this.#lastRetainedAtMs > QUIET_MS
      );
    };
    while (!complete() && monotonicMs() - startedMs < LONGEST_WAIT_MS && !this.#timers.signal.aborted)
      await this.#timers.sleep(25).catch(() => {});
  }

  snapshot(): Snapshot {
    const topics = this.#topics;
    const bridge = <Payload>(leaf: 'info' | 'health' | 'points'): Partial<Payload> => {
      const payload = this.#heard.get(topics.bridge(leaf))?.payload;
      return isRecord(payload) ? (payload as Partial<Payload>) : {};
    };
    const [info, health, points] = [
      bridge<BridgeInfo>('info'),
      bridge<BridgeHealth>('health'),
      bridge<BridgePoints>('points'),
    ];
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
      version: info.version ?? null,
      storage_error: health.storage_error ?? null,
      problems: gateway === 'online' && Array.isArray(health.problems) ? health.problems : [],
      devices: Object.fromEntries(devices),
    };
  }

  #valueOf(name: string, point: BridgePoints[string][number]): Value {
    const { payload = null, liveAtMs } = this.#heard.get(this.#topics.state(name, point)) ?? {};
    const fields = isRecord(payload) ? payload : {};
    const ageMs = liveAtMs === undefined ? Date.now() - Date.parse(String(fields.time)) : monotonicMs() - liveAtMs;
    const value = point.kind === 'measurement' ? (fields[point.id] ?? null) : payload === 'None' ? null : payload;
    return { ...point, value, age_s: Number.isNaN(ageMs) ? null : Math.max(0, Math.floor(ageMs / 1000)) };
  }

  async #listen(client: MqttClient, signal: AbortSignal): Promise<void> {
    const end = (): unknown => client.end(true);
    signal.addEventListener('abort', end);
    client.on('message', (topic, bytes, { retain }) => {
      if (
        /\/(samples|history|result|event)$/.test(topic) ||
        (this.#heard.size >= MAX_TOPICS && !this.#heard.has(topic))
      )
        return;
      if (retain) this.#lastRetainedAtMs = monotonicMs();
      const text = bytes.toString();
      this.#heard.set(topic, {
        payload: tryJson(text) ?? (text || null),
        liveAtMs: retain ? undefined : monotonicMs(),
      });
    });
    client.subscribe(`${this.#topics.base}/#`);
    this.#connected = true;
    await new Promise<void>((closed) => client.once('close', closed));
    signal.removeEventListener('abort', end);
    // When stopped by the signal, keep the last snapshot as it was, because it decides the exit code.
    this.#connected = signal.aborted;
    end();
  }
}
