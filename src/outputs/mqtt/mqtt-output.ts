import { atMost, type Logger, monotonicMs, type OwnProblems, Timers } from '../../common/index.ts';
import type { Config } from '../../config/index.ts';
import type { Gateway } from '../../gateway/index.ts';
import { History } from '../../storage/index.ts';
import { followDevices, type Output } from '../output.ts';
import { BridgeTopics } from './bridge-topics.ts';
import { BrokerClient } from './broker-client.ts';
import { serveCommands } from './command-topics.ts';
import { Connector, type FindLogin } from './connector.ts';
import { CopyTopics } from './copy-topics.ts';
import { DevicePublisher } from './device-publisher.ts';
import { type EmbeddedBroker, startEmbeddedBroker } from './embedded-broker.ts';
import { publishPlainValues } from './plain-values.ts';

/** A broker that is there answers sooner, and the first readings then need not go through the history. */
const BROKER_HEAD_START_MS = 500;

/** Publishes the gateway's events and health, and brings it the broker's commands and copies. */
export class MqttOutput implements Output {
  /** Home Assistant's topics go over the same connection. */
  readonly client: BrokerClient;
  readonly #gateway: Gateway;
  readonly #config: Config;
  readonly #log: Logger;
  readonly #history: History;
  readonly #copyTopics: CopyTopics;
  readonly #bridgeTopics: BridgeTopics;
  readonly #life = new AbortController();
  readonly #usesEmbeddedBroker: boolean;
  #embeddedBroker: EmbeddedBroker | undefined;

  constructor(gateway: Gateway, config: Config, problems: OwnProblems, log: Logger, findLogin?: FindLogin) {
    const history = new History(config.state_dir, config.history_max_mb * 2 ** 20, log, problems);
    this.client = new BrokerClient(new Connector(config, findLogin), history, gateway, log, problems);
    this.#usesEmbeddedBroker = config.mqtt.url === undefined && !findLogin;
    this.#gateway = gateway;
    this.#config = config;
    this.#log = log;
    this.#history = history;
    this.#copyTopics = new CopyTopics(gateway, this.client, this.#usesEmbeddedBroker);
    this.#bridgeTopics = new BridgeTopics(gateway, this.client, history);
  }

  /** Does not wait for a broker that is away. */
  async start(): Promise<void> {
    const gateway = this.#gateway;
    const { client } = this;
    const publishers = followDevices(gateway, (device) => new DevicePublisher(client, device));
    this.#copyTopics.start();
    client.withheld.start(this.#history, (isReleased) => client.sendStates(isReleased));
    const timers = new Timers(this.#life.signal);
    this.#bridgeTopics.start(publishers, timers);
    if (this.#config.mqtt.plain_values) publishPlainValues(gateway, client, timers);
    gateway.subscribe(({ kind }) => kind === 'clock_set' && this.#history.followClock());
    serveCommands(gateway, client);
    client.on('status', (connection) => gateway.setBrokerConnection(connection));
    gateway.setBrokerConnection({ connected: false, isFirstTry: true, awaySinceMs: monotonicMs() });

    const { mqtt, broker } = this.#config;
    if (this.#usesEmbeddedBroker) {
      this.#embeddedBroker = await startEmbeddedBroker(broker, mqtt, this.#log);
      this.#log.info(`mqtt.url is not set, so the embedded broker is started on ${broker.host}:${broker.port}.`);
    }
    await atMost(BROKER_HEAD_START_MS, client.start());
  }

  /** What the broker has not taken by the end goes into the history. */
  async stop(): Promise<void> {
    this.#life.abort();
    await this.client.stop();
    await this.#history.flush();
    await this.#embeddedBroker?.close();
  }
}
