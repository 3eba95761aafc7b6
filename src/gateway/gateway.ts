import {
  atMost,
  type Cancel,
  Changes,
  ClockWatcher,
  type Logger,
  messageOf,
  Problems,
  sameJson,
  Timers,
} from '../common/index.ts';
import type { Config } from '../config/index.ts';
import { DiscoveryPublisher, ThrottledTopics } from '../outputs/homeassistant/index.ts';
import { followDevices } from '../outputs/index.ts';
import {
  BrokerClient,
  DevicePublisher,
  type EmbeddedBroker,
  runCommand,
  startEmbeddedBroker,
} from '../outputs/mqtt/index.ts';
import { History, StateStore } from '../storage/index.ts';
import { Dispatcher } from './commands/dispatcher.ts';
import { Interlocks } from './commands/interlocks.ts';
import type { Request, Result } from './commands/request.ts';
import { Bridge, HEALTH_INTERVAL_MS } from './health/bridge.ts';
import type { Snapshot } from './snapshot.ts';
import { type Subscriber, Subscribers } from './subscribers.ts';
import { Fleet } from './supervision/fleet.ts';
import type { Services } from './surroundings.ts';
import { Witness } from './witness/witness.ts';

/** A broker that is there answers sooner, and the first readings then need not go through the history. */
const BROKER_HEAD_START_MS = 500;
const NEED_A_RESTART = ['mqtt', 'broker', 'homeassistant', 'state_dir', 'history_max_mb', 'log_format'] as const;

/** The daemon: joins the devices, the disk and the broker. */
export class Gateway {
  readonly changes = new Changes();
  readonly problems: Problems;
  readonly #config: Config;
  readonly #services: Services;
  readonly #history: History;
  readonly #fleet = new Fleet(() => this.#services);
  readonly #subscribers: Subscribers;
  readonly #dispatcher: Dispatcher;
  readonly #bridge: Bridge;
  readonly #life = new AbortController();
  #broker: EmbeddedBroker | undefined;

  constructor(config: Config, log: Logger) {
    const { changes } = this;
    const { devices } = this.#fleet;
    const problems = new Problems(log, changes);
    const store = new StateStore(config.state_dir, config.commit_interval_s, log, problems.of(null));
    const history = new History(config.state_dir, config.history_max_mb * 2 ** 20, log, problems.of(null));
    const uplink = new BrokerClient(config, history, log, problems.of(null), changes);
    const witness = new Witness(history);
    this.#subscribers = new Subscribers(log);
    this.problems = problems;
    this.#config = config;
    this.#history = history;
    this.#services = {
      ...{ store, uplink, log, problems, changes, devices, witness },
      clock: new ClockWatcher(),
      interlocks: new Interlocks(devices),
      emit: (event) => this.#subscribers.send(event),
      replace: (device, state) => this.#fleet.replace(device, state),
    };
    witness.listen(this.#services);
    const publishers = followDevices(this, (device) => new DevicePublisher(uplink, device));
    if (config.homeassistant.enabled) followDevices(this, (device) => new ThrottledTopics(uplink, device));
    this.#bridge = new Bridge(this.#services, history, publishers);
    this.#dispatcher = new Dispatcher(devices, log);
    uplink.on('command', (incoming) => void runCommand(this, uplink, incoming));
    new DiscoveryPublisher({ uplink, store, changes, problems, devices }, config.homeassistant);
    uplink.retained.isExpected = (topic) => {
      const device = devices.get(uplink.topics.split(topic)?.name ?? '');
      return device?.points.some((point) => uplink.topics.state(device.name, point) === topic) ?? false;
    };
  }

  snapshot(): Snapshot {
    const { devices, store, uplink } = this.#services;
    return {
      devices: [...devices.values()].map((device) => device.snapshot()),
      problems: this.problems.list.map((problem) => ({ ...problem })),
      storageError: store.error,
      brokerConnected: uplink.connected,
      makesProgress: this.#fleet.makesProgress,
    };
  }

  subscribe(subscriber: Subscriber): Cancel {
    return this.#subscribers.add(subscriber);
  }

  execute(request: Request): Promise<Result> {
    return this.#dispatcher.execute(request);
  }

  get summary(): string {
    const { devices, uplink } = this.#services;
    const online = [...devices.values()].filter(({ health }) => health.figures.online).length;
    const [first, ...others] = this.problems.list;
    const trouble =
      first &&
      `. Problem${others.length > 0 ? ` 1 of ${others.length + 1}` : ''}: ${first.device ? `${first.device}: ` : ''}${first.message}`;
    return `${online} of ${devices.size} devices online, broker ${uplink.connected ? 'connected' : 'away'}${trouble?.replaceAll('\n', ' ') ?? ''}`;
  }

  get makesProgress(): boolean {
    return this.#fleet.makesProgress;
  }

  /** It does not wait for a broker or a device that is away. */
  async start(): Promise<void> {
    const { mqtt, broker } = this.#config;
    const { store, uplink, log, clock, devices } = this.#services;
    await this.#fleet.configure(this.#config.devices);
    for (const key of Object.keys(store.state.devices)) {
      if (![...devices.values()].some(({ stateKey }) => stateKey === key))
        log.info(`${key} has left the config. Its stored state is kept.`);
    }
    if (mqtt.url === undefined) {
      this.#broker = await startEmbeddedBroker(broker, mqtt, log);
      log.info(`mqtt.url is not set, so the embedded broker is started on ${broker.host}:${broker.port}.`);
    }
    const timers = new Timers(this.#life.signal);
    clock.start(timers);
    clock.on('clockSet', (stepMs) => {
      this.problems.shiftTimes(stepMs);
      this.#history.followClock();
    });
    timers.every(HEALTH_INTERVAL_MS, () => this.#bridge.publish());
    await atMost(BROKER_HEAD_START_MS, uplink.start());
    await this.#fleet.start();
  }

  /** Applies the config that `read` gives. If that throws, the old one stays in force. */
  async reload(read: () => Config): Promise<void> {
    const { log, store } = this.#services;
    const problems = this.problems.of(null);
    let config: Config;
    try {
      config = read();
    } catch (error) {
      const message = `The new config is not applied, and the old one stays in force. Correct it, and reload again. ${messageOf(error)}`;
      problems.set('config', undefined);
      problems.set('config', { code: 'config_invalid', message: message.slice(0, 2000) });
      return;
    }
    problems.set('config', undefined);
    const stale = NEED_A_RESTART.filter((key) => !sameJson(config[key], this.#config[key]));
    const message = `The change to ${stale.join(' and ')} needs a restart: "sudo systemctl restart tty2mqtt". The rest is applied.`;
    problems.set('restart', stale.length > 0 ? { code: 'restart_needed', message } : undefined);
    log.level = config.log_level;
    store.commitIntervalS = config.commit_interval_s;
    if (!this.#life.signal.aborted) await this.#fleet.configure(config.devices);
    log.info('The config is reloaded.');
  }

  /** In this order, so that the last readings are saved, and what is saved is published or kept. */
  async stop(): Promise<void> {
    const { store, uplink } = this.#services;
    this.#life.abort();
    await this.#fleet.stop();
    await store.saveNow();
    await uplink.stop();
    await this.#history.flush();
    await store.close();
    await this.#broker?.close();
  }
}
