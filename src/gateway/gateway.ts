import {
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
import { MqttOutput } from '../outputs/mqtt/index.ts';
import { StateStore } from '../storage/index.ts';
import { stateFromBackup } from './backup/restore.ts';
import { type BrokerConnection, BrokerStatus } from './broker-status.ts';
import { Dispatcher } from './commands/dispatcher.ts';
import { Interlocks } from './commands/interlocks.ts';
import type { Request, Result } from './commands/request.ts';
import type { Snapshot } from './snapshot.ts';
import { type Subscriber, Subscribers } from './subscribers.ts';
import { Fleet } from './supervision/fleet.ts';
import type { Services } from './surroundings.ts';

const NEED_A_RESTART = ['mqtt', 'broker', 'homeassistant', 'state_dir', 'history_max_mb', 'log_format'] as const;

/** The daemon: joins the devices, the disk and the broker. */
export class Gateway {
  readonly changes = new Changes();
  readonly problems: Problems;
  readonly #config: Config;
  readonly #services: Services;
  readonly #fleet = new Fleet(() => this.#services);
  readonly #subscribers: Subscribers;
  readonly #dispatcher: Dispatcher;
  readonly #mqtt: MqttOutput;
  readonly #life = new AbortController();
  readonly #broker = new BrokerStatus();

  constructor(config: Config, log: Logger) {
    const { changes } = this;
    const { devices } = this.#fleet;
    const problems = new Problems(log, changes);
    const store = new StateStore(config.state_dir, config.commit_interval_s, log, problems.of(null));
    this.#subscribers = new Subscribers(log);
    this.problems = problems;
    this.#config = config;
    this.#services = {
      ...{ store, log, problems, changes, devices, broker: this.#broker },
      clock: new ClockWatcher(),
      interlocks: new Interlocks(devices),
      emit: (event) => this.#subscribers.send(event),
      replace: (device, state) => this.#fleet.replace(device, state),
    };
    this.#dispatcher = new Dispatcher(devices, log);
    changes.watch(() => this.#subscribers.send({ kind: 'changed' }));
    this.#mqtt = new MqttOutput(this, config, problems.of(null), log);
    const uplink = this.#mqtt.client;
    new DiscoveryPublisher({ uplink, store, changes, problems, devices }, config.homeassistant);
  }

  setBrokerConnection(connection: BrokerConnection): void {
    if (connection.connected !== this.#broker.connection.connected) this.changes.announce();
    this.#broker.connection = connection;
  }

  offerBackup(name: string, sealed: string): boolean {
    const device = this.#fleet.devices.get(name);
    const state = device && stateFromBackup(device, sealed);
    if (state)
      this.#fleet.replace(device, state).catch((error) => device.log.error(error, 'A fault in taking up the state.'));
    return state !== undefined;
  }

  noteBackupsCompared(): void {
    this.#broker.backupsCompared = true;
    void this.#services.store.saveNow();
  }

  snapshot(): Snapshot {
    const { devices, store } = this.#services;
    return {
      devices: [...devices.values()].map((device) => device.snapshot()),
      problems: this.problems.list.map((problem) => ({ ...problem })),
      storageError: store.error,
      brokerConnected: this.#broker.connection.connected,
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
    const { devices } = this.#services;
    const online = [...devices.values()].filter(({ health }) => health.figures.online).length;
    const [first, ...others] = this.problems.list;
    const trouble =
      first &&
      `. Problem${others.length > 0 ? ` 1 of ${others.length + 1}` : ''}: ${first.device ? `${first.device}: ` : ''}${first.message}`;
    return `${online} of ${devices.size} devices online, broker ${this.#broker.connection.connected ? 'connected' : 'away'}${trouble?.replaceAll('\n', ' ') ?? ''}`;
  }

  get makesProgress(): boolean {
    return this.#fleet.makesProgress;
  }

  /** It does not wait for a broker or a device that is away. */
  async start(): Promise<void> {
    const { store, log, clock, devices } = this.#services;
    await this.#fleet.configure(this.#config.devices);
    for (const key of Object.keys(store.state.devices)) {
      if (![...devices.values()].some(({ stateKey }) => stateKey === key))
        log.info(`${key} has left the config. Its stored state is kept.`);
    }
    const timers = new Timers(this.#life.signal);
    clock.start(timers);
    clock.on('clockSet', (stepMs) => {
      this.problems.shiftTimes(stepMs);
      this.#subscribers.send({ kind: 'clock_set' });
    });
    const started = this.#mqtt.start();
    if (this.#config.homeassistant.enabled)
      followDevices(this, (device) => new ThrottledTopics(this.#mqtt.client, device));
    await started;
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
    const { store } = this.#services;
    this.#life.abort();
    await this.#fleet.stop();
    await store.saveNow();
    await this.#mqtt.stop();
    await store.close();
  }
}
