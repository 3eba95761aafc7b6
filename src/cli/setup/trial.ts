import { atMost, type Logger, Timers, whenAborted } from '../../common/index.ts';
import {
  COMMAND_LIFE_MS,
  type DeviceConfig,
  type DeviceType,
  type Driver,
  type Link,
  type Settings,
} from '../../devices/index.ts';
import type { BoardView } from '../../outputs/socket/index.ts';
import { openPort, type Port } from '../../transport/index.ts';

const CLOSE_MS = 5000;

/** A short connection to a device through its driver, with no totals and no broker. `close` undoes its settings. */
export class Trial {
  /** The first count of each counter. A driver may hand over its first report late, together with the second. */
  readonly firstCounts: Record<string, number> = {};
  /** The counters as the device shows them. */
  readonly #counts: Record<string, number> = {};
  readonly #relays: BoardView['relays'] = {};
  readonly #type: DeviceType;
  readonly #config: DeviceConfig;
  readonly #memory = {};
  readonly #ending = new AbortController();
  #settings: Settings = {};
  #toPutBack: Settings = {};
  #port: Port | undefined;
  #driver: Driver | undefined;

  constructor(type: DeviceType, config: DeviceConfig) {
    this.#type = type;
    this.#config = config;
  }

  get view(): BoardView {
    return {
      config: this.#config,
      online: !this.#ending.signal.aborted,
      points: this.#type.points(this.#config, this.#memory),
      settings: this.#settings,
      pulses: { ...this.#counts },
      relays: { ...this.#relays },
    };
  }

  async open(log: Logger, stopped: AbortSignal): Promise<void> {
    const { signal } = this.#ending;
    const fail = (error: unknown): void => this.#ending.abort(error);
    const onData = (bytes: Buffer): void => {
      try {
        this.#driver?.receive(bytes);
      } catch (error) {
        fail(error);
      }
    };
    this.#port = await openPort(this.#config.port, { baud: this.#config.baud, signal, onData, onLost: fail });
    const link: Link = {
      config: this.#config,
      port: this.#port,
      timers: new Timers(signal, fail),
      log,
      memory: this.#memory,
      fail,
      problems: { set() {} },
      remember() {},
      addToFigure() {},
      wanted: () => ({}),
      knownRelay: (id) => ({
        on: this.#relays[id] ?? null,
        mayRenew: false,
        wasSwitchedOn: false,
        isAlwaysTimed: false,
      }),
      report: (reading) => {
        if (reading.kind === 'settings') this.#settings = reading.inForce;
        if (reading.kind === 'relay') this.#relays[reading.id] = reading.on ?? null;
      },
      reportCounts: ({ counts }) => {
        for (const [id, count] of Object.entries(counts)) this.firstCounts[id] ??= count;
        Object.assign(this.#counts, counts);
        return { conclusion: 'ran_on', accepted: true };
      },
    };
    this.#driver = this.#type.connect(link);
    await Promise.race([this.#driver.start(), whenAborted(signal), whenAborted(stopped)]);
    stopped.throwIfAborted();
    signal.throwIfAborted();
  }

  async set(changes: Settings): Promise<void> {
    const before = Object.entries(this.#settings).filter(([key]) => key in changes);
    this.#toPutBack = { ...Object.fromEntries(before), ...this.#toPutBack };
    await this.#execute(changes);
  }

  async close(): Promise<void> {
    await atMost(CLOSE_MS, this.#execute(this.#toPutBack));
    this.#ending.abort();
    await this.#port?.close();
  }

  async #execute(changes: Settings): Promise<void> {
    if (Object.keys(changes).length > 0)
      await this.#driver?.execute?.({ kind: 'settings', changes }, performance.now() + COMMAND_LIFE_MS);
  }
}
