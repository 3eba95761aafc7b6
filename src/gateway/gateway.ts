import {
  type Cancel,
  Changes,
  ClockWatcher,
  ExplainedError,
  type Logger,
  type Machine,
  monotonicMs,
  own,
  type Problems,
  sameJson,
  Timers,
  thisMachine,
  timeZoneInForce,
} from '../common/index.ts';
import type { DeviceConfig } from '../devices/index.ts';
import { type DeviceState, type StateStore, splitStateKey, stateKeyOf } from '../storage/index.ts';
import { Supervisor } from './boards/supervisor.ts';
import { Broker, type BrokerConnection, type BrokerFindings } from './broker.ts';
import { Commands, type Request } from './commands.ts';
import { Device, type Shared } from './device.ts';
import { retireRelays, statesOf } from './device-state.ts';
import type { GatewayEvent } from './events.ts';
import { type RecordedTotal, recordedTotals } from './meters/recorded-totals.ts';
import type { Result } from './result.ts';
import type { Snapshot } from './snapshot.ts';
import { type Subscriber, Subscribers } from './subscribers.ts';
import { Interlocks } from './switches/interlocks.ts';
import type { Switch } from './switches/switch.ts';

/** Longer than the longest silence that a driver puts up with, unless it gives its own. */
const STALLED_MS = 150_000;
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
  readonly #shared: Shared;
  readonly #subscribers: Subscribers;
  readonly #devices = new Map<string, Device>();
  readonly #commands: Commands;
  readonly #changes = new Changes(() => this.#subscribers.send({ kind: 'changed' }));
  /** Checks the interlocks once, after a reload has added all of its devices. */
  readonly #relayChanges = new Changes(() => this.#shared.interlocks.showProblems());
  readonly #life = new AbortController();
  #isRunning = false;
  /** One change of the devices ends before the next begins. */
  #turn: Promise<void> = Promise.resolve();

  /** No port is opened before `start`. A test may give its own `supervise`, to connect the boards itself, and its own `machine`. */
  constructor(
    configs: Record<string, DeviceConfig>,
    store: StateStore,
    problems: Problems,
    log: Logger,
    supervise: Shared['supervise'] = (board) => new Supervisor(board),
    machine: Machine = thisMachine(),
  ) {
    const clock = new ClockWatcher(machine);
    const allSwitches = (): Switch[] => this.#allDevices.flatMap(({ switches }) => [...switches.values()]);
    this.#subscribers = new Subscribers(log);
    this.#shared = {
      store,
      problems,
      log,
      clock,
      broker: new Broker(store.state, log),
      interlocks: new Interlocks(allSwitches, new Timers(this.#life.signal)),
      devices: this.#devices,
      supervise,
      emit: (event) => this.#emit(event),
      execute: (request) => this.execute(request),
      rebuild: (name, state) => this.#rebuild(name, state),
    };
    this.#commands = new Commands(this.#devices, () => this.#turn, log);
    store.onCommit = () => this.#commit();
    problems.on('change', () => this.#changes.announce());
    // A write works the periods out again, so a new day asks for one.
    clock.on('newDay', () => void store.saveNow());
    clock.on('synchronised', () => this.#onClockCorrected(false));
    clock.on('clockSet', (stepMs) => {
      this.#onClockCorrected(true);
      problems.shiftTimes(stepMs);
      this.#subscribers.send({ kind: 'clock_set' });
    });
    for (const [name, config] of Object.entries(configs)) this.#add(name, config);
    for (const key of Object.keys(store.state.devices))
      if (!this.#devices.has(splitStateKey(key).name))
        log.info(`${key} has left the config. Its stored state is kept.`);
    this.#retireRelays();
  }

  // For every output.

  snapshot(): Snapshot {
    const { problems, store, broker } = this.#shared;
    return {
      devices: this.#allDevices.map((device) => device.snapshot()),
      problems: problems.list,
      timeZone: timeZoneInForce(),
      storageError: store.error,
      brokerConnected: broker.connection.connected,
      brokerCountsAsAway: broker.connection.awaySinceMs !== undefined,
      makesProgress: this.#allDevices.every(
        ({ supervisor }) => monotonicMs() - supervisor.progressDueAtMs < STALLED_MS,
      ),
    };
  }

  /** The use by period, as it is now. Later readings do not change it. */
  recordedTotals(): RecordedTotal[] {
    const { state, recordFiles } = this.#shared.store;
    const configs = Object.fromEntries([...this.#devices].map(([name, { board }]) => [name, board.config]));
    return recordedTotals(structuredClone(state.devices), configs, recordFiles);
  }

  /** `subscriber` is called at once with each event, so it must not block. */
  subscribe(subscriber: Subscriber): Cancel {
    return this.#subscribers.add(subscriber);
  }

  /** Never rejects: a refusal is a result too. */
  execute(request: Request): Promise<Result> {
    return this.#commands.execute(request);
  }

  // For the output that speaks to the broker. A gateway that is never told of a broker waits for no copy.

  setBrokerConnection(connection: BrokerConnection): void {
    const { broker } = this.#shared;
    if (connection.connected !== broker.connection.connected) this.#changes.announce();
    broker.setConnection(connection);
    for (const device of this.#allDevices) device.review();
  }

  /** Called once a connection has read the broker's retained messages, and again at each change while it lasts. */
  setBrokerFindings(findings: BrokerFindings): void {
    this.#shared.broker.setFindings(findings);
    for (const device of this.#allDevices) device.review();
  }

  // For the daemon.

  /** Does not wait for the devices to answer. */
  async start(): Promise<void> {
    await this.#inTurn(async () => {
      // The first reading ends the gap since the last run, and only a synchronised clock can prove its length.
      await this.#shared.clock.start(new Timers(this.#life.signal));
      this.#isRunning = true;
      for (const { supervisor } of this.#allDevices) supervisor.start();
    });
    this.#subscribers.send({ kind: 'started' });
  }

  /** The zone applies backwards: the periods are worked out again from the record. */
  setTimeZone(zone: string): void {
    this.#shared.clock.setTimeZone(zone);
    this.#changes.announce();
  }

  /** A device keeps its connection, unless its board changes or it takes over the state of a former key. */
  async configure(configs: Record<string, DeviceConfig>): Promise<void> {
    if (this.#life.signal.aborted) return;
    const { store } = this.#shared;
    const mustGo = ([name, { board }]: [string, Device]): boolean => {
      const config = own(configs, name);
      return !config || !board.canKeepConnection(config) || statesOf(store.state.devices, config.formerly).length > 0;
    };
    await this.#inTurn(async () => {
      const going = [...this.#devices].filter(mustGo);
      await Promise.all(going.map(([, device]) => device.stop()));
      if (going.length > 0) await store.saveNow();
      for (const [name, device] of going) {
        device.close();
        this.#devices.delete(name);
      }
      for (const [name, config] of Object.entries(configs)) {
        const device = this.#devices.get(name);
        if (!device) this.#add(name, config);
        else if (!sameJson(config, device.board.config)) device.configure(config);
      }
      this.#retireRelays();
      this.#changes.announce();
      this.#relayChanges.announce();
      await store.saveNow();
    });
  }

  /** Resolves when the ports are closed and the last totals are written. */
  async stop(): Promise<void> {
    this.#life.abort(new ExplainedError('The gateway is stopping.'));
    await this.#inTurn(async () => {
      this.#isRunning = false;
      await Promise.all(this.#allDevices.map((device) => device.stop()));
    });
    await this.#shared.store.saveNow();
  }

  get #allDevices(): Device[] {
    return [...this.#devices.values()];
  }

  #add(name: string, config: DeviceConfig): void {
    const device = new Device(name, config, this.#shared);
    this.#devices.set(name, device);
    this.#emit({ kind: 'added', device: name, snapshot: device.snapshot() });
    // The clock may have been synchronised while the gateway was stopped.
    device.onClockCorrected(false);
    if (this.#isRunning) device.supervisor.start();
  }

  /** Deals with the relays of the devices that have left the config. */
  #retireRelays(): void {
    const { store, problems } = this.#shared;
    const inUse = this.#allDevices.map(({ context }) => context.stored);
    const owed = Object.entries(store.state.devices)
      .filter(([, state]) => !inUse.includes(state))
      .flatMap(([key, state]) => retireRelays(state).map((id) => `relay ${id} of ${splitStateKey(key).name}`));
    const message =
      `The OFF of ${owed.join(' and ')} was not confirmed before its device left the config, so the load may still be on. ` +
      'Switch it off under its new key or by hand, and reload.';
    problems.of(null).set('off', owed.length > 0 ? { code: 'off_owed', message } : undefined);
  }

  /** The old device is closed at once, so that no event tells of the old state. */
  #rebuild(name: string, state: DeviceState): Promise<void> {
    const device = this.#devices.get(name) as Device;
    device.close();
    // The old device may yet owe an OFF while it stops, so the two share the relays' state.
    const { relays } = device.context.stored;
    this.#shared.store.state.devices[stateKeyOf(name, device.board.config.type)] = {
      ...structuredClone(state),
      relays,
    };
    return this.#inTurn(async () => {
      if (this.#devices.get(name) !== device) return;
      await device.stop();
      this.#add(name, device.board.config);
    });
  }

  /** One commit for all devices, and then its events. */
  #commit(): (written: boolean) => void {
    const devices = this.#allDevices.filter(({ isClosed }) => !isClosed);
    for (const device of devices) device.beforeWrite();
    return (written) => {
      for (const device of devices.filter(({ isClosed }) => !isClosed))
        for (const event of device.afterWrite(written)) device.context.emit(event);
    };
  }

  #onClockCorrected(wasSet: boolean): void {
    for (const device of this.#allDevices) device.onClockCorrected(wasSet);
  }

  #emit(event: GatewayEvent): void {
    if (KINDS_THAT_CAUSE_CHANGED.has(event.kind)) this.#changes.announce();
    if (KINDS_THAT_CONCERN_INTERLOCKS.has(event.kind)) this.#relayChanges.announce();
    this.#subscribers.send(event);
  }

  #inTurn(work: () => Promise<void>): Promise<void> {
    const done = this.#turn.then(work);
    this.#turn = done.catch(() => {});
    return done;
  }
}
