import {
  type Cancel,
  Changes,
  ClockWatcher,
  ExplainedError,
  type Logger,
  type Machine,
  type Problems,
  Timers,
  thisMachine,
  timeZoneInForce,
} from '../common/index.ts';
import type { DeviceConfig } from '../devices/index.ts';
import type { DeviceState, StateStore } from '../storage/index.ts';
import { type BrokerConnection, type BrokerFindings, BrokerStatus } from './broker-status.ts';
import { Dispatcher } from './commands/dispatcher.ts';
import type { Request, Result } from './commands/request.ts';
import { Device } from './device.ts';
import type { GatewayEvent } from './events.ts';
import { Interlocks } from './relays/interlocks.ts';
import type { Snapshot } from './snapshot.ts';
import { type Subscriber, Subscribers } from './subscribers.ts';
import { DeviceList, type Supervise } from './supervision/device-list.ts';
import { Supervisor } from './supervision/supervisor.ts';
import { type RecordedTotal, recordedTotals } from './totals/recorded-totals.ts';
import type { SwapCheck } from './totals/swap-check.ts';
import { Watches } from './totals/watches.ts';

const KINDS_THAT_CONCERN_INTERLOCKS = new Set<GatewayEvent['kind']>(['added', 'removed', 'availability', 'relay']);
const KINDS_THAT_CAUSE_CHANGED = new Set<GatewayEvent['kind']>([
  'added',
  'removed',
  'availability',
  'firmware',
  'points',
]);

/** Keeps the devices connected, books their totals and guards their relays. It knows none of its outputs. */
export class Gateway {
  readonly #store: StateStore;
  readonly #problems: Problems;
  readonly #subscribers: Subscribers;
  readonly #devices: DeviceList;
  readonly #dispatcher: Dispatcher;
  readonly #broker = new BrokerStatus();
  readonly #clock: ClockWatcher;
  readonly #changes = new Changes(() => this.#subscribers.send({ kind: 'changed' }));
  readonly #life = new AbortController();

  /** No port is opened before `start`. A test may give its own `supervise`, to connect the devices itself, and its own `machine`. */
  constructor(
    configs: Record<string, DeviceConfig>,
    store: StateStore,
    problems: Problems,
    log: Logger,
    supervise: Supervise = (device) => new Supervisor(device),
    machine: Machine = thisMachine(),
  ) {
    this.#clock = new ClockWatcher(machine);
    this.#store = store;
    this.#problems = problems;
    this.#subscribers = new Subscribers(log);
    // A reload adds its devices one by one, and the check waits for the last.
    const relayChanges = new Changes(() => interlocks.showProblems());
    const emit = (event: GatewayEvent): void => {
      if (KINDS_THAT_CAUSE_CHANGED.has(event.kind)) this.#changes.announce();
      if (KINDS_THAT_CONCERN_INTERLOCKS.has(event.kind)) relayChanges.announce();
      this.#subscribers.send(event);
    };
    const allDevices = (): Device[] => [...this.#devices.byName.values()];
    const interlocks = new Interlocks(() => allDevices().map(({ relays }) => relays), new Timers(this.#life.signal));
    const swapChecks = (): SwapCheck[] => allDevices().map(({ swap }) => swap);
    const [clock, broker, watches] = [this.#clock, this.#broker, new Watches(store.state)];
    const replace = (device: Device, state: DeviceState): Promise<void> => this.#devices.replace(device, state);
    const build = (name: string, config: DeviceConfig): Device =>
      new Device(name, config, { store, problems, log, clock, watches, broker, interlocks, swapChecks, emit, replace });
    this.#devices = new DeviceList(store, build, supervise, emit);
    this.#dispatcher = new Dispatcher(this.#devices, interlocks, log);
    this.#devices.addMissing(configs);
    for (const key of this.#devices.unusedStateKeys) log.info(`${key} has left the config. Its stored state is kept.`);
    problems.on('change', () => this.#changes.announce());
  }

  // For every output.

  snapshot(): Snapshot {
    return {
      devices: [...this.#devices.byName.values()].map((device) => device.snapshot()),
      problems: this.#problems.list,
      timeZone: timeZoneInForce(),
      storageError: this.#store.error,
      brokerConnected: this.#broker.connection.connected,
      brokerCountsAsAway: this.#broker.connection.awaySinceMs !== undefined,
      makesProgress: this.#devices.makesProgress,
    };
  }

  /** The use by period, as it is now. Later readings do not change it. */
  recordedTotals(): RecordedTotal[] {
    const configs = Object.fromEntries([...this.#devices.byName].map(([name, { config }]) => [name, config]));
    return recordedTotals(structuredClone(this.#store.state.devices), configs, this.#store.recordFiles);
  }

  /** `subscriber` is called at once with each event, so it must not block. */
  subscribe(subscriber: Subscriber): Cancel {
    return this.#subscribers.add(subscriber);
  }

  /** Never rejects: a refusal is a result too. */
  execute(request: Request): Promise<Result> {
    return this.#dispatcher.execute(request);
  }

  // For the output that speaks to the broker.

  setBrokerConnection(connection: BrokerConnection): void {
    if (connection.connected !== this.#broker.connection.connected) this.#changes.announce();
    this.#broker.connection = connection;
    this.#broker.emit('change');
  }

  /** Called once the broker's retained messages have been read, and again at each change. */
  setBrokerFindings(findings: BrokerFindings): void {
    this.#broker.findings = findings;
    this.#broker.emit('change');
  }

  // For the daemon.

  /** Does not wait for the devices to answer. */
  async start(): Promise<void> {
    this.#clock.start(new Timers(this.#life.signal));
    this.#clock.on('clockSet', (stepMs) => {
      this.#problems.shiftTimes(stepMs);
      this.#subscribers.send({ kind: 'clock_set' });
    });
    await this.#devices.start();
    this.#subscribers.send({ kind: 'started' });
  }

  /** The zone applies backwards: the periods are worked out again from the record. */
  setTimeZone(zone: string): void {
    this.#clock.setTimeZone(zone);
    this.#changes.announce();
  }

  /** A device whose config is the same is not touched. */
  async configure(configs: Record<string, DeviceConfig>): Promise<void> {
    if (!this.#life.signal.aborted) await this.#devices.configure(configs);
  }

  /** Resolves when the ports are closed and the last totals are written. */
  async stop(): Promise<void> {
    this.#life.abort(new ExplainedError('The gateway is stopping.'));
    await this.#devices.stop();
    await this.#store.saveNow();
  }
}
