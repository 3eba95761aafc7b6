import { isRecord } from '../../common/index.ts';
import type { DeviceSnapshot, Gateway } from '../../gateway/index.ts';
import type { History } from '../../storage/index.ts';
import type { BrokerClient } from './broker-client.ts';

const MOST_COPIES = 256;

type BackupGateway = Pick<Gateway, 'snapshot' | 'subscribe' | 'offerBackup' | 'noteBackupsCompared'>;

/** Reads the broker's copies of the devices' states at each connection, and offers them to the gateway. */
export class BackupTopics {
  readonly #gateway: BackupGateway;
  readonly #client: BrokerClient;
  readonly #history: History;
  /** By topic, until a device of that name is offered its copy. */
  readonly #copies = new Map<string, string>();
  #compared = false;

  constructor(gateway: BackupGateway, client: BrokerClient, history: History) {
    this.#gateway = gateway;
    this.#client = client;
    this.#history = history;
  }

  start(): void {
    const client = this.#client;
    client.on('message', (topic, payload) => {
      if (!client.connected && client.topics.isBackup(topic) && payload.length > 0 && this.#copies.size < MOST_COPIES)
        this.#copies.set(topic, payload.toString());
    });
    client.on('retainedRead', (couldRead) => {
      if (!couldRead) return;
      for (const device of this.#gateway.snapshot().devices) this.#offer(device);
      this.#compared = true;
      this.#gateway.noteBackupsCompared();
    });
    // A device that a reload adds has missed the comparison at the start.
    this.#gateway.subscribe((event) => event.kind === 'added' && this.#compared && this.#offer(event.snapshot));
  }

  #offer({ name, config }: DeviceSnapshot): void {
    const { topics, retained } = this.#client;
    const [topic, formerTopic] = [topics.backup(name, config.type), topics.backup(config.formerly ?? '', config.type)];
    const sealed = this.#copies.get(topic) ?? this.#copies.get(formerTopic);
    this.#copies.delete(topic);
    // `forget` clears only a topic that has been set.
    if (this.#copies.delete(formerTopic)) retained.set(formerTopic, '');
    retained.forget((each) => each === formerTopic);
    if (sealed !== undefined && this.#gateway.offerBackup(name, sealed)) this.#dropTotalsFromHistory(name);
  }

  /** The totals that wait in the history were counted from the older state, and are too low. */
  #dropTotalsFromHistory(name: string): void {
    this.#history.correct((entry) => {
      const { name: owner, path = [] } = this.#client.topics.split(entry.topic) ?? {};
      if (owner !== name || !isRecord(entry.payload)) return entry;
      if (path[0] === 'counter') return undefined;
      return path[0] === 'measurement'
        ? { ...entry, payload: { ...entry.payload, energy: null, energy_reverse: null, charge: null } }
        : entry;
    });
  }
}
