import {
  AFTER_THE_WRITE_MS,
  type ClockWatcher,
  type Logger,
  type OwnProblems,
  type Problems,
  sameJson,
  Timers,
} from '../common/index.ts';
import {
  type DeviceConfig,
  type DeviceType,
  type Driver,
  deviceTypeNamed,
  type Link,
  type Point,
  type Reading,
  type RelayConfig,
  scaleOf,
} from '../devices/index.ts';
import { type BillingDays, joinRecords } from '../metering/index.ts';
import { type DeviceState, type Saver, type StateStore, stateKeyOf } from '../storage/index.ts';
import { Baselines } from './backup/baselines.ts';
import { BrokerBackup } from './backup/broker-backup.ts';
import { OTHER_TOTALS } from './backup/question.ts';
import { showUnrestoredRelays } from './backup/relays-in-copy.ts';
import type { BrokerStatus } from './broker-status.ts';
import { DriverQueue } from './commands/driver-queue.ts';
import { Lights } from './commands/lights.ts';
import { WantedSettings } from './commands/wanted-settings.ts';
import { claimState } from './device-state.ts';
import type { DeviceEvent, GatewayEvent } from './events.ts';
import { Health } from './health/health.ts';
import { PortDiagnosis } from './health/port-diagnosis.ts';
import { withReadOnlyHint } from './health/read-only-hint.ts';
import { applyEvent, copyOf, isRepeat, noValues } from './latest-values.ts';
import { Presses } from './presses.ts';
import { guardAgainstBrokerLoss } from './relays/broker-loss-guard.ts';
import type { Interlocks } from './relays/interlocks.ts';
import { OwedSwitching } from './relays/owed-switching.ts';
import { Relays } from './relays/relays.ts';
import type { DeviceSnapshot } from './snapshot.ts';
import { Counter } from './totals/counter.ts';
import { HeldProblem } from './totals/held-problem.ts';
import { Recorder } from './totals/recorder.ts';
import { Restarts } from './totals/restarts.ts';
import { StoredCounter } from './totals/stored-counter.ts';
import { SwapCheck } from './totals/swap-check.ts';
import { Totals } from './totals/totals.ts';
import type { Watches } from './totals/watches.ts';

/** A problem whose subject begins with this ends with the connection. */
const LINK_SUBJECT_PREFIX = 'link ';
export const START_AFRESH: Point = { kind: 'action', id: 'start_afresh', label: 'Start afresh', destructive: true };

/** Only the constructor sees these together. It gives each part those that the part uses. */
interface DeviceInputs {
  store: StateStore;
  problems: Problems;
  log: Logger;
  clock: ClockWatcher;
  watches: Watches;
  broker: BrokerStatus;
  interlocks: Interlocks;
  swapChecks(): SwapCheck[];
  emit(event: GatewayEvent): void;
  replace(device: Device, state: DeviceState): Promise<void>;
}

/** Builds and joins the parts of one device, which outlive its connections. No part knows the device. */
export class Device {
  readonly name: string;
  readonly config: DeviceConfig;
  readonly type: DeviceType;
  readonly log: Logger;
  /** The device's share of the store's state. */
  readonly stored: DeviceState;
  readonly health: Health;
  readonly swap: SwapCheck;
  readonly totals: Totals;
  readonly queue: DriverQueue;
  readonly relays: Relays;
  readonly lights: Lights;
  readonly settings: WantedSettings;
  readonly backup: BrokerBackup;
  points: readonly Point[] = [];
  readonly #baselines: Baselines;
  readonly #presses: Presses;
  readonly #owedSwitching: OwedSwitching;
  readonly #saver: Saver;
  readonly #problems: OwnProblems;
  readonly #linkProblems: Pick<OwnProblems, 'set'> = {
    set: (subject, cause, forMs) => this.#problems.set(LINK_SUBJECT_PREFIX + subject, cause, forMs),
  };
  /** Unset while the device is being built: the snapshot of its `added` event tells of that. */
  readonly #emitToGateway: DeviceInputs['emit'] | undefined;
  readonly #life = new AbortController();
  readonly #values = noValues();
  /** What the present connection has reported. Its first report of each value is an event, even if that is unchanged. */
  #reported = noValues();

  constructor(name: string, config: DeviceConfig, inputs: DeviceInputs) {
    const { store, clock, broker } = inputs;
    const log = inputs.log.child({ device: name });
    const stored = claimState(store, name, config, log);
    const problems = withReadOnlyHint(inputs.problems.of(name, this.#life.signal), config);
    const timers = new Timers(this.#life.signal);
    const emit = (event: DeviceEvent): void => this.#emit(event);
    const { relays: relayConfigs = {} } = config as { relays?: Record<string, RelayConfig> };
    this.name = name;
    this.config = config;
    this.type = deviceTypeNamed(config.type) as DeviceType;
    this.log = log;
    this.stored = stored;
    this.#saver = store;
    this.#problems = problems;

    const diagnosis = new PortDiagnosis(config.port, (cause, forMs) => this.#linkProblems.set('data', cause, forMs));
    this.health = new Health(diagnosis, problems, log, emit);
    this.swap = new SwapCheck({ name, type: config.type }, stored, inputs.swapChecks, this.#linkProblems);
    const buildRecorder = (id: string, billing: BillingDays): Recorder =>
      new Recorder(id, billing, { deviceName: name, ledger: stored, files: store.recordFiles, saver: store });
    this.totals = new Totals({
      ledger: stored,
      saver: store,
      clock,
      watches: inputs.watches,
      swap: this.swap,
      heldProblem: new HeldProblem(name, stored, clock, problems, timers),
      restarts: new Restarts(log, emit, problems),
      problems,
      log,
      emit,
      buildRecorder,
      buildCounter: (point) => {
        stored.firstUnits[point.id] ??= scaleOf(point.config).unit;
        const recorder = buildRecorder(point.id, point.config);
        return new Counter(point, {
          stored: new StoredCounter(point, stored),
          recorder,
          saver: store,
          problems,
          timers,
          emit,
        });
      },
      onBooked: (report, rules) => this.#baselines.onBooked(report, rules) && this.backup.onBoardRead(),
    });
    this.#presses = new Presses({ ledger: stored, figures: this.health.figures, clock, broker, emit });
    this.queue = new DriverQueue(name, this.health.figures);
    this.relays = new Relays(name, relayConfigs, stored.relays, this.queue, this.swap, problems);
    this.#owedSwitching = new OwedSwitching(this.relays, inputs.interlocks, broker, timers);
    this.lights = new Lights(stored.lights, this.queue, store, emit);
    this.settings = new WantedSettings(this.type.settings ?? {}, config.settings, stored.overrides, store);
    this.#baselines = new Baselines(stored);
    this.backup = new BrokerBackup({
      name,
      config,
      stored,
      baselines: this.#baselines,
      swap: this.swap,
      broker,
      saver: store,
      problems,
      log,
      emit,
      points: () => this.points,
      meterLimitsIn: (ledger) => this.totals.meterLimitsIn(ledger),
      onRelaysChanged: () => this.#onRelaysChanged(),
      outlineOf: (id) => this.totals.recorders.get(id)?.outline(),
      goOnFrom: (state) => {
        joinRecords(stored, state, store.recordFiles);
        return inputs.replace(this, state);
      },
    });

    this.#updatePoints();
    this.#joinCommits(store);
    this.#follow(clock, broker);
    showUnrestoredRelays(this.relays);
    guardAgainstBrokerLoss(this.relays, broker, timers, log, () => this.#onRelaysChanged());
    this.#emitToGateway = inputs.emit;
    void store.saveNow();
  }

  get stateKey(): string {
    return stateKeyOf(this.name, this.config.type);
  }

  snapshot(): DeviceSnapshot {
    const { name, config, type, points, stored, health } = this;
    // A closed device is listed until its successor is built, and its totals are hidden, as they are being replaced.
    const counters = this.#life.signal.aborted ? {} : this.totals.counterValues;
    const { inputs, sensors } = health.figures.online ? this.#reported : this.#values;
    return {
      name,
      identity: stored.identity ?? name,
      config,
      maker: type.maker,
      model: type.model,
      firmware: health.firmware,
      points,
      firstUnits: { ...stored.firstUnits },
      totalsWithheld: this.backup.withheld,
      health: { ...health.figures },
      values: { counters, ...copyOf({ ...this.#values, inputs, sensors }) },
    };
  }

  /** Begins a connection, and gives its driver the ways to the device's parts. */
  link(port: Link['port'], timers: Timers, fail: Link['fail']): Link {
    const { memory, relays } = this.stored;
    const connection = { timers, heardUntilMs: () => (port.remote ? this.health.heardAtMs : undefined) };
    this.totals.connect();
    this.#presses.connect();
    this.#reported = noValues();
    return {
      config: this.config,
      port,
      timers,
      log: this.log,
      memory,
      relays,
      fail,
      problems: { set: (...args) => timers.signal.aborted || this.#linkProblems.set(...args) },
      remember: () => {
        if (this.#updatePoints()) this.#emit({ kind: 'points', points: this.points });
        void this.#saver.saveNow();
      },
      rememberRelays: () => this.#onRelaysChanged(),
      wanted: () => this.settings.all,
      report: (reading) => this.#onReading(reading),
      reportCounts: (report, rules) => {
        const booking = this.totals.book(report, rules, connection);
        if (booking.restarted) this.lights.restore(this.points);
        this.#presses.onReport(booking);
        return booking;
      },
      addToFigure: (figure, amount) => this.health.addToFigure(figure, amount),
    };
  }

  goOnline(driver: Driver): void {
    // A closed device's supervisor runs until its turn to stop, and must not switch relays by the old state.
    if (this.#life.signal.aborted) return;
    this.queue.connect(driver);
    this.lights.restore(this.points);
    this.#owedSwitching.check();
    this.health.goOnline();
    if (!this.points.some(({ kind }) => kind === 'counter' || kind === 'measurement')) this.backup.onBoardRead();
  }

  /** With no `failure`, the device was stopped on purpose. */
  goOffline(failure?: unknown): void {
    this.queue.disconnect();
    this.#problems.endAll(LINK_SUBJECT_PREFIX);
    this.health.goOffline(failure);
    this.#baselines.disconnect();
    this.backup.disconnect();
    this.totals.disconnect(failure !== undefined);
    this.#onReading({ kind: 'no_measurement' });
  }

  /** Stops the device for good: its commands, timers, problems and events end. */
  close(): void {
    this.queue.disconnect();
    this.#emit({ kind: 'removed' });
    this.#life.abort();
  }

  #onReading(reading: Reading): unknown {
    switch (reading.kind) {
      case 'relay':
        this.relays.setState(reading.id, reading.on);
        return this.#emit(reading);
      case 'sensor':
        return this.#emit(this.swap.boardOwner === 'suspect' ? { ...reading, value: null } : reading);
      case 'light':
        return this.lights.onLevels(reading.id, reading.color);
      case 'measurement':
        return this.#emit({ kind: 'measurement', values: { ...reading.values, ...this.totals.energy.fields } });
      case 'no_measurement':
        return this.#emit({ kind: 'no_measurement', totals: this.totals.energy.fields });
      case 'no_count':
        return this.totals.onCountMissing(reading.id);
      case 'settings':
        this.#presses.onSettings(reading.inForce);
        return this.#emit(reading);
      case 'statistics':
        return Object.assign(this.health.figures, { stats: reading.values });
      case 'firmware':
        return this.health.setFirmware(reading.version);
      default:
        return this.#emit(reading);
    }
  }

  #emit(event: DeviceEvent): void {
    if (isRepeat(this.#reported, event) || this.#life.signal.aborted) return;
    applyEvent(this.#reported, event);
    applyEvent(this.#values, event);
    if (event.kind === 'counter' || event.kind === 'energy') this.backup.onTotalShown();
    if (event.kind === 'totals_withheld') this.totals.setMayBeReplaced(event.withheld === 'other_totals');
    this.#emitToGateway?.({ device: this.name, ...event });
  }

  /** Tells whether the points have changed. */
  #updatePoints(): boolean {
    const points = [...this.type.points(this.config, this.stored.memory), START_AFRESH, OTHER_TOTALS];
    if (sameJson(points, this.points)) return false;
    this.points = points;
    this.totals.setPoints(points);
    this.relays.setPoints(points);
    this.#presses.setPoints(points);
    return true;
  }

  #onRelaysChanged(): void {
    this.#owedSwitching.check();
    setTimeout(() => {
      showUnrestoredRelays(this.relays);
      void this.#saver.saveNow();
    }, AFTER_THE_WRITE_MS);
  }

  #follow(clock: ClockWatcher, broker: BrokerStatus): void {
    const review = (): void => this.backup.review();
    // The periods are worked out after each write.
    const onNewDay = (): void => void this.#saver.saveNow();
    const onBetterTime = (wasSet = false): void => {
      // A clock that was set while the gateway was stopped proves the earlier one wrong only if it is synchronised.
      if (wasSet || clock.stamp().synced) this.totals.onClockSet();
      this.totals.judgeOpenGaps();
      this.#baselines.redate(clock.stamp());
      review();
    };
    const onClockSet = (): void => onBetterTime(true);
    clock.on('clockSet', onClockSet).on('synchronised', onBetterTime).on('newDay', onNewDay);
    broker.on('change', review);
    this.#life.signal.addEventListener('abort', () => {
      clock.off('clockSet', onClockSet).off('synchronised', onBetterTime).off('newDay', onNewDay);
      broker.off('change', review);
    });
    onBetterTime();
  }

  #joinCommits(store: StateStore): void {
    const leave = store.onCommit(() => {
      const [emitTotals, text] = [this.totals.commit(), this.backup.commit()];
      return (written) => {
        // The copy goes first, so that no total on the broker is ahead of it. It goes even if the write has failed.
        if (text && this.backup.mayOverwrite) this.#emit({ kind: 'backup', text, config: this.config });
        emitTotals(written);
      };
    });
    this.#life.signal.addEventListener('abort', leave);
  }
}
