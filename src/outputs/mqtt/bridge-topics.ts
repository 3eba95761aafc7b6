import { type Timers, VERSION } from '../../common/index.ts';
import type { DeviceSnapshot, Gateway } from '../../gateway/index.ts';
import type { History } from '../../storage/index.ts';
import { describePoint, isShown } from '../values.ts';
import type { BrokerClient } from './broker-client.ts';
import type { DevicePublisher } from './device-publisher.ts';
import type { BridgeHealth, BridgeInfo, BridgePoints } from './payloads.ts';

const MOST_UNECHOED = 256;
const HEALTH_INTERVAL_MS = 60_000;

type BridgeGateway = Pick<Gateway, 'snapshot' | 'subscribe'>;

/** Publishes `bridge/info`, `bridge/points` and `bridge/health` from the gateway's snapshot. */
export class BridgeTopics {
  readonly #gateway: BridgeGateway;
  readonly #client: BrokerClient;
  readonly #history: History;
  /** The recent health messages. Any other on that topic comes from a gateway with the same base topic. */
  readonly #sentHealth: string[] = [];
  /** The last health of another writer. One alone may be from an earlier run, which a bridge has kept. */
  #foreignHealth: string | undefined;

  constructor(gateway: BridgeGateway, client: BrokerClient, history: History) {
    this.#gateway = gateway;
    this.#client = client;
    this.#history = history;
  }

  start(publishers: ReadonlyMap<string, DevicePublisher>, timers: Timers): void {
    const publish = (): void => this.#publish(publishers);
    publish();
    timers.checkEvery(HEALTH_INTERVAL_MS, publish);
    this.#gateway.subscribe(({ kind }) => kind === 'changed' && publish());
    this.#client.on('retainedRead', () => {
      this.#foreignHealth = undefined;
      publish();
    });
    this.#client.on('rollCallAnswered', () => this.#onSecondGateway());
    this.#client.on('message', (topic, payload) => {
      const { topics, connected } = this.#client;
      if (connected && topic === topics.bridge('health')) this.#checkForSecondGateway(payload.toString());
      if (connected && topic === topics.bridge('state') && payload.toString() === 'offline') this.#onOtherGone();
    });
  }

  #publish(publishers: ReadonlyMap<string, DevicePublisher>): void {
    const client = this.#client;
    const { devices, problems, storageError, timeZone } = this.#gateway.snapshot();
    const byDevice = <Value>(describe: (device: DeviceSnapshot) => Value): Record<string, Value> =>
      Object.fromEntries(devices.map((device) => [device.name, describe(device)]));
    const info: BridgeInfo = {
      version: VERSION,
      time_zone: timeZone,
      devices: byDevice(({ config, firmware }) => ({
        name: config.name,
        type: config.type,
        port: config.port,
        firmware,
      })),
    };
    const health: BridgeHealth = {
      problems,
      uptime_s: Math.round(process.uptime()),
      rss_mb: Math.round(process.memoryUsage.rss() / 2 ** 20),
      storage_error: storageError,
      history_bytes: this.#history.bytes,
      history_dropped: this.#history.dropped,
      dropped_messages: client.dropped,
      devices: byDevice((device) => ({
        ...device.health,
        dropped_batches: publishers.get(device.name)?.droppedBatches || undefined,
      })),
    };
    const healthText = JSON.stringify(health);
    if (this.#sentHealth.push(healthText) > MOST_UNECHOED) this.#sentHealth.shift();
    client.setState(client.topics.bridge('info'), info);
    client.setState(client.topics.bridge('points'), byDevice(shownPoints));
    client.setState(client.topics.bridge('health'), healthText);
  }

  #checkForSecondGateway(healthText: string): void {
    if (!healthText.includes('"uptime_s"') || this.#sentHealth.includes(healthText)) return;
    if ((this.#foreignHealth ?? healthText) !== healthText) this.#onSecondGateway();
    this.#foreignHealth = healthText;
  }

  /** Ending the sign lets the topics be put right. If a gateway is still there, it answers the roll call. */
  #onOtherGone(): void {
    this.#foreignHealth = undefined;
    this.#client.otherGateway.end('messages');
    this.#client.callRoll();
  }

  #onSecondGateway(): void {
    const message = `Another gateway publishes under ${this.#client.topics.base}/ too. Give each its own mqtt.base_topic.`;
    this.#client.otherGateway.note('messages', { code: 'second_gateway', message }, 1.5 * HEALTH_INTERVAL_MS);
  }
}

function shownPoints({ points }: DeviceSnapshot): BridgePoints[string] {
  return points.filter(isShown).map(describePoint);
}
