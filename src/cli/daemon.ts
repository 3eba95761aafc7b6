import {
  type Logger,
  type Machine,
  messageOf,
  type OwnProblems,
  Problems,
  sameJson,
  timeZoneInForce,
} from '../common/index.ts';
import { type Config, ConfigError, isPageUnguarded } from '../config/index.ts';
import { Gateway } from '../gateway/index.ts';
import { homeAssistantOutput } from '../outputs/homeassistant/index.ts';
import type { Ingress } from '../outputs/http/index.ts';
import type { Output } from '../outputs/index.ts';
import { type FindLogin, MqttOutput } from '../outputs/mqtt/index.ts';
import { identityOf, SocketOutput } from '../outputs/socket/index.ts';
import { isVolatile, StateStore } from '../storage/index.ts';

const LONGEST_PLACES = 2000;
const NEED_A_RESTART = [
  'mqtt',
  'broker',
  'homeassistant',
  'http',
  'state_dir',
  'history_max_mb',
  'log_format',
] as const;

export interface DaemonOptions {
  /** Lets `status` and `send` recognise this gateway, also after the file is edited. */
  configFile?: string;
  /** Such a gateway, as the demo's, may keep its state in memory. */
  temporary?: boolean;
  findLogin?: FindLogin;
  ingress?: Ingress;
  machine?: Machine;
}

/** Builds the gateway, its store and its outputs, and starts and stops them in order. */
export class Daemon {
  readonly #config: Config;
  readonly #log: Logger;
  readonly #problems: OwnProblems;
  readonly #store: StateStore;
  readonly #gateway: Gateway;
  readonly #options: DaemonOptions;
  #outputs: Output[] = [];

  constructor(config: Config, log: Logger, options: DaemonOptions = {}) {
    const problems = new Problems(log);
    this.#config = config;
    this.#log = log;
    this.#options = options;
    this.#problems = problems.of(null);
    this.#store = new StateStore(config.state_dir, config.commit_interval_s, log, this.#problems);
    if (!options.temporary && isVolatile(config.state_dir)) {
      const message =
        `The state folder ${config.state_dir} is in memory, so the totals are lost at the next reboot or power cut. ` +
        'Set state_dir to a folder on a disk that stays writable, or turn the overlay file system off in raspi-config.';
      this.#problems.set('volatile', { code: 'state_volatile', message });
    }
    this.#showWarnings(config);
    this.#gateway = new Gateway(config.devices, this.#store, problems, log, undefined, options.machine);
    // The zone is set after the state is read, as the days that an older release has stored are in the system's zone.
    this.#setTimeZone(config.time_zone);
  }

  /** Does not wait for a broker or a device that is away. `env` tells whether systemd has started the process. */
  async start(env: NodeJS.ProcessEnv = {}): Promise<void> {
    const gateway = this.#gateway;
    const config = this.#config;
    const problems = this.#problems;
    const log = this.#log;
    const { configFile, findLogin, ingress } = this.#options;
    const mqtt = new MqttOutput(gateway, config, problems, log, findLogin);
    const servesPage = !!config.http.port && !isPageUnguarded(config.http);
    // One line for each output. An optional one is imported in its line, so that it costs no memory when unused.
    this.#outputs = [
      mqtt,
      homeAssistantOutput(gateway, mqtt.client, this.#store, config.homeassistant),
      new SocketOutput(gateway, identityOf(config, configFile), env, problems),
      // The app's own port goes first: if `http.port` took it, the Supervisor's watchdog could be refused.
      !!ingress && (await import('../outputs/http/index.ts')).httpOutput(gateway, config, problems, log, ingress),
      servesPage && (await import('../outputs/http/index.ts')).httpOutput(gateway, config, problems, log),
      !!env.NOTIFY_SOCKET && new (await import('../outputs/systemd/index.ts')).SystemdOutput(gateway, env, problems),
    ].filter((output) => output !== false);
    await Promise.all(this.#outputs.map((output) => output.start()));
    await gateway.start();
  }

  /** Applies the config that `read` gives. If that throws, the old one stays in force. */
  async reload(read: () => Config): Promise<void> {
    let config: Config;
    try {
      config = read();
    } catch (error) {
      for (const line of messageOf(error).split('\n')) this.#log.warn(line);
      // Ending the problem first has each failed reload logged.
      this.#problems.set('config', undefined);
      const places = error instanceof ConfigError ? error.places : [];
      this.#showFaults('The new config is not applied, and the old one stays in force.', places);
      return;
    }
    this.#showWarnings(config);
    const stale = NEED_A_RESTART.filter((key) => !sameJson(config[key], this.#config[key]));
    const message = `The change to ${stale.join(' and ')} needs a restart: "sudo systemctl restart tty2mqtt". The rest is applied.`;
    this.#problems.set('restart', stale.length > 0 ? { code: 'restart_needed', message } : undefined);
    this.#log.level = config.log_level;
    this.#store.commitIntervalS = config.commit_interval_s;
    if (config.time_zone !== timeZoneInForce()) this.#setTimeZone(config.time_zone);
    await this.#gateway.configure(config.devices);
    this.#log.info('The config is reloaded.');
  }

  /** The gateway stops first, so that the outputs still pass its last totals on. */
  async stop(): Promise<void> {
    await this.#gateway.stop();
    await Promise.all(this.#outputs.map((output) => output.stop?.()));
    await this.#store.close();
  }

  #showWarnings({ warnings }: Config): void {
    this.#problems.set('config', undefined);
    if (warnings.length === 0) return;
    for (const { text } of warnings) this.#log.warn(text);
    this.#showFaults(
      'The config has faults, but the gateway runs with it.',
      warnings.map(({ place }) => place),
    );
  }

  /** A problem leaves the machine, so it has only the places of the faults. The log has their causes. */
  #showFaults(outcome: string, places: string[]): void {
    const where = [...new Set(places)].join('; ').slice(0, LONGEST_PLACES) || 'the config';
    const message = `${outcome} Correct ${where}, and reload. The log says what is wrong.`;
    this.#problems.set('config', { code: 'config_invalid', message });
  }

  #setTimeZone(zone: string): void {
    this.#gateway.setTimeZone(zone);
    const hint = zone === 'UTC' ? ' For your own, set time_zone in the config.' : '';
    this.#log.info(`Days, months and years go by the time zone ${zone}.${hint}`);
  }
}
