import type { Timers } from '../../common/index.ts';
import { type DeviceConfig, deviceTypes } from '../../devices/index.ts';
import type { Gateway, GatewayEvent } from '../../gateway/index.ts';
import { splitStateKey, stateKeyOf } from '../../storage/index.ts';
import type { BrokerClient } from './broker-client.ts';
import { isCleared } from './clearings.ts';

const MOST_COPIES = 256;
/** A slow copy shows within this time, and so does a gateway whose connection this one has taken over. */
const WAIT_FOR_OTHERS_MS = 3000;

type CopyGateway = Pick<Gateway, 'snapshot' | 'subscribe' | 'setBrokerFindings'>;

/** Puts the devices' copies on the broker, and tells the gateway which others it finds there. */
export class CopyTopics {
  readonly #gateway: CopyGateway;
  readonly #client: BrokerClient;
  /** By `<name>/<type>`: the last copy on each topic. */
  readonly #copies = new Map<string, string>();
  #mayRead = false;
  /** The topics of copies that the present connection has asked for, and how many requests are still open. */
  #asked = new Set<string>();
  #openRequests = 0;
  #hasWaited: boolean;

  /** The embedded broker has just been started, so nothing can come late on it. */
  constructor(gateway: CopyGateway, client: BrokerClient, isEmbedded: boolean) {
    this.#gateway = gateway;
    this.#client = client;
    this.#hasWaited = isEmbedded;
  }

  start(): void {
    this.#client.listRetained = () => {
      this.#asked = this.#topicsOfCopies();
      return [...this.#asked];
    };
    this.#client.on('message', (topic, payload) => this.#onMessage(topic, payload));
    this.#client.on('retainedRead', (couldRead) => {
      this.#mayRead = couldRead;
      void this.#askForNewDevices();
      this.#tell(true);
    });
    this.#client.otherGateway.on('change', () => this.#tell());
    this.#client.on('connected', (timers) => this.#waitForOthers(timers));
    this.#gateway.subscribe((event) => this.#onEvent(event));
  }

  /** A device's copy may be under its former key, and of a type that it has had before. */
  #topicsOfCopies(): Set<string> {
    const names = this.#gateway.snapshot().devices.flatMap(({ name, config }) => [name, config.formerly ?? name]);
    return new Set(names.flatMap((name) => deviceTypes.map((type) => this.#client.topics.copy(name, type.name))));
  }

  /** A reload may have added a device. Until its copy is read, no copy is overwritten. */
  async #askForNewDevices(): Promise<void> {
    const topics = [...this.#topicsOfCopies()].filter((topic) => !this.#asked.has(topic));
    if (topics.length === 0) return;
    for (const topic of topics) this.#asked.add(topic);
    this.#openRequests++;
    this.#tell();
    await this.#client.readRetained(topics);
    this.#openRequests--;
    this.#tell();
  }

  /** The wait starts again if the connection ends, as a takeover may have ended it. */
  #waitForOthers(timers: Timers): void {
    if (this.#hasWaited) return;
    timers.afterInput(WAIT_FOR_OTHERS_MS, () => {
      this.#hasWaited = true;
      this.#tell();
    });
  }

  #onMessage(topic: string, payload: Buffer): void {
    const key = this.#client.topics.copyKeyOf(topic);
    if (!key) return;
    const text = payload.toString();
    if (text === this.#client.retained.get(topic)) return;
    if (isCleared(text)) this.#copies.delete(key);
    else if (this.#copies.has(key) || this.#copies.size < MOST_COPIES) this.#copies.set(key, text);
    this.#tell();
  }

  #onEvent(event: GatewayEvent): void {
    const { topics, retained } = this.#client;
    if (event.kind === 'changed' && this.#client.connected) void this.#askForNewDevices();
    if (event.kind === 'removed' || event.kind === 'copy_withdrawn')
      retained.leave((topic) => splitStateKey(topics.copyKeyOf(topic) ?? '').name === event.device);
    if (event.kind === 'copy') this.#publish(event.device, event.config, event.text);
  }

  #publish(name: string, { type, formerly }: DeviceConfig, text: string): void {
    const client = this.#client;
    this.#copies.set(stateKeyOf(name, type), text);
    client.setState(client.topics.copy(name, type), text);
    // The copies under the former key are settled by now, and a new device may get that key.
    for (const key of this.#copies.keys()) {
      const former = splitStateKey(key);
      if (former.name === formerly && this.#copies.delete(key))
        client.retained.clear(client.topics.copy(former.name, former.type));
    }
  }

  /** Tells the gateway nothing until the connection has read the retained messages. */
  #tell(isConnected = this.#client.connected): void {
    if (!isConnected) return;
    const isComplete = this.#openRequests === 0;
    const ifNotAlive = this.#hasWaited && isComplete ? 'none' : 'unknown';
    this.#gateway.setBrokerFindings({
      baseTopic: this.#client.topics.base,
      copies: this.#mayRead && isComplete ? this.#copies : undefined,
      otherGateway: this.#client.otherGateway.isAlive ? 'alive' : ifNotAlive,
    });
  }
}
