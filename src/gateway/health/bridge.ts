import { VERSION } from '../../common/index.ts';
import type { BridgeHealth, BridgeInfo, BridgePoints } from '../../outputs/mqtt/index.ts';
import type { History } from '../../storage/index.ts';
import type { Device } from '../device.ts';
import type { Services } from '../surroundings.ts';

type Publishers = ReadonlyMap<string, { droppedBatches: number }>;

const MOST_UNECHOED = 256;
export const HEALTH_INTERVAL_MS = 60_000;

/** What the gateway says of itself, under `bridge/`. */
export class Bridge {
  readonly #services: Services;
  readonly #history: History;
  readonly #publishers: Publishers;
  /** Its own recent health messages. Any other on that topic comes from a gateway with the same base topic. */
  readonly #said: string[] = [];

  constructor(services: Services, history: History, publishers: Publishers) {
    const { uplink, changes } = services;
    const problems = services.problems.of(null);
    const healthTopic = uplink.topics.bridge('health');
    this.#services = services;
    this.#history = history;
    this.#publishers = publishers;
    changes.watch(() => {
      uplink.retained.contested = problems.get('twin') !== undefined;
      this.publish();
    });
    uplink.on('subscribed', () => this.publish());
    uplink.on('message', (topic, payload, isOld) => {
      if (topic !== healthTopic || isOld || !payload.includes('"uptime_s"') || this.#said.includes(payload.toString()))
        return;
      const message = `Another gateway publishes under ${uplink.topics.base}/ too. Give each its own mqtt.base_topic.`;
      problems.set('twin', { code: 'second_gateway', message }, 1.5 * HEALTH_INTERVAL_MS);
    });
  }

  publish(): void {
    const { uplink, store, problems } = this.#services;
    const history = this.#history;
    const info: BridgeInfo = {
      version: VERSION,
      devices: this.#byDevice(({ config, firmware }) => ({ type: config.type, port: config.port, firmware })),
    };
    const points: BridgePoints = this.#byDevice((device) =>
      device.points
        .filter((point) => point.kind !== 'setting' && point.kind !== 'action' && !('minor' in point && point.minor))
        .map((point) => ({
          kind: point.kind,
          id: point.id,
          label: point.label,
          unit: 'unit' in point ? point.unit : undefined,
        })),
    );
    const health: BridgeHealth = {
      problems: problems.list,
      uptime_s: Math.round(process.uptime()),
      rss_mb: Math.round(process.memoryUsage.rss() / 2 ** 20),
      storage_error: store.error,
      history_bytes: history.bytes,
      history_dropped: history.dropped,
      dropped_messages: uplink.dropped,
      devices: this.#byDevice(({ name, health }) => ({
        ...health.figures,
        dropped_batches: this.#publishers.get(name)?.droppedBatches || undefined,
      })),
    };
    const healthText = JSON.stringify(health);
    if (this.#said.push(healthText) > MOST_UNECHOED) this.#said.shift();
    uplink.setState(uplink.topics.bridge('info'), info);
    uplink.setState(uplink.topics.bridge('points'), points);
    uplink.setState(uplink.topics.bridge('health'), healthText);
  }

  #byDevice<Value>(describe: (device: Device) => Value): Record<string, Value> {
    return Object.fromEntries([...this.#services.devices.values()].map((device) => [device.name, describe(device)]));
  }
}
