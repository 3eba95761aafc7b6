import { atMost, type ClockWatcher, type Logger, type OwnProblems, type Problems, Timers } from '../common/index.ts';
import {
  type Command,
  type DeviceConfig,
  findPoint,
  type Point,
  type RelayConfig,
  type RelayReading,
} from '../devices/index.ts';
import type { DeviceState, StateStore } from '../storage/index.ts';
import { Board, type OwnedReading } from './boards/board.ts';
import type { Outcome } from './boards/command-queue.ts';
import { Lights } from './boards/lights.ts';
import type { Supervisor } from './boards/supervisor.ts';
import type { Broker } from './broker.ts';
import type { Context } from './context.ts';
import { Copy } from './copy.ts';
import { Covers, relayConfigsOf } from './covers/covers.ts';
import { claimState, withoutTotals } from './device-state.ts';
import type { DeviceEvent } from './events.ts';
import { UNKNOWN_ENERGY } from './meters/energy.ts';
import { Meters } from './meters/meters.ts';
import { type Executor, OwnCommands } from './own-commands.ts';
import type { DeviceSnapshot } from './snapshot.ts';
import type { Interlocks } from './switches/interlocks.ts';
import { Switch } from './switches/switch.ts';

/** Stopping waits this long for the OFFs that end pulses. */
const RELAYS_STOP_MS = 1500;
const READ_ONLY_HINT = 'The device is read_only: take that out of the config for the moment, and reload.';
/** The actions that every device has. */
const ACTIONS: Point[] = [
  { kind: 'action', id: 'start_afresh', label: 'Start afresh', destructive: true },
  {
    kind: 'action',
    id: 'other_totals',
    label: 'Other totals',
    argument: { name: 'choice', field: { kind: 'choice', title: '', options: ['take', 'ignore'] } },
  },
];

/** What all the devices of a gateway share. */
export interface Shared extends Executor {
  store: StateStore;
  problems: Problems;
  log: Logger;
  clock: ClockWatcher;
  broker: Broker;
  interlocks: Interlocks;
  devices: ReadonlyMap<string, Device>;
  supervise(board: Board): Pick<Supervisor, 'start' | 'stop' | 'progressDueAtMs'>;
  /** Closes the device, and builds it anew from `state`. */
  rebuild(name: string, state: DeviceState): Promise<void>;
}

/** One device of the config: a board, and the meters, switches, covers and lights on it. It passes each reading to its owner. */
export class Device {
  readonly context: Context;
  readonly board: Board;
  readonly supervisor: ReturnType<Shared['supervise']>;
  readonly meters: Meters;
  readonly lights: Lights;
  readonly switches = new Map<string, Switch>();
  readonly covers: Covers;
  readonly #ownCommands: OwnCommands;
  readonly #copy: Copy;
  readonly #shared: Shared;
  readonly #life = new AbortController();
  #relaysStopped: Promise<void> | undefined;
  #measurement: object | null = null;
  /** The value of the last `totals_withheld` event. */
  #totalsWithheld = false;

  constructor(name: string, config: DeviceConfig, shared: Shared) {
    const { store, clock, broker } = shared;
    const log = shared.log.child({ device: name });
    this.#shared = shared;
    this.context = {
      name,
      stored: claimState(store, name, config, log),
      store,
      clock,
      timers: new Timers(this.#life.signal),
      problems: this.#withReadOnlyHint(shared.problems.of(name, this.#life.signal)),
      log,
      emit: (event) => this.#emit(event),
      sendForLeak: (...args) => this.#ownCommands.sendForLeak(...args),
    };
    this.board = new Board(this.context, config, {
      boards: () => [...shared.devices.values()].map(({ board }) => board),
      knownRelay: (id) => this.switchOf(id).known,
    });
    this.supervisor = shared.supervise(this.board);
    this.#ownCommands = new OwnCommands(this.board, shared);
    this.covers = new Covers(this.board, (id) => this.switchOf(id));
    this.meters = new Meters(this.context);
    this.#copy = new Copy(this.board, broker, (id) => this.switchOf(id).restore);
    this.board.on('counts', (judged) => {
      this.meters.book(judged);
      if (this.#copy.onCounts(judged)) this.review();
    });
    this.board.on('online', () => this.review());
    this.board.on('offline', (failed) => {
      this.meters.onOffline(failed, this.board.counts.now());
      this.#onReading({ kind: 'no_measurement' });
    });
    this.board.on('points', () => {
      this.#configureParts();
      this.#emit({ kind: 'points', points: this.points });
    });
    this.board.on('reading', (reading) => this.#onReading(reading));
    this.board.on('relay', (reading, owner) => shared.devices.get(owner)?.onRelayReading(reading));
    this.board.on('identified', (owner) => {
      for (const relay of shared.devices.get(owner)?.switches.values() ?? []) relay.onBoardFound();
    });
    this.lights = new Lights(this.board);
    this.#configureParts();
  }

  get points(): Point[] {
    return [...this.board.points, ...ACTIONS];
  }

  get isClosed(): boolean {
    return this.#life.signal.aborted;
  }

  switchOf(id: string): Switch {
    const relay = this.switches.get(id) ?? new Switch(id, this.#relayConfigs[id] ?? {}, this.board, this.#shared);
    this.switches.set(id, relay);
    return relay;
  }

  /** After a swap, the reading comes from another device's port. */
  onRelayReading(reading: RelayReading): void {
    this.switchOf(reading.id).onReading(reading);
    this.covers.onReading(reading);
  }

  snapshot(): DeviceSnapshot {
    const { name, stored } = this.context;
    const { config, type, firmware, health, values } = this.board;
    const totals = this.meters.values;
    // A closed device is listed until its successor is built, and its totals are being replaced.
    const totalsWithheld = this.#totalsWithheld || this.isClosed;
    return {
      name,
      identity: stored.identity ?? name,
      config,
      maker: type.maker,
      model: type.model,
      firmware,
      points: this.points,
      firstUnits: { ...stored.firstUnits },
      totalsWithheld,
      totalsProvisional: this.#copy.hasProvisionalTotals,
      hasOtherTotals: stored.otherTotals !== undefined,
      countersEvenIfWithheld: totals.counters,
      health: { ...health },
      values: {
        ...(totalsWithheld ? { counters: {}, energy: null } : totals),
        inputs: { ...values.inputs },
        sensors: { ...values.sensors },
        settings: values.settings,
        relays: Object.fromEntries([...this.switches].map(([id, { state }]) => [id, state.shown])),
        covers: this.covers.values,
        lights: { ...this.lights.known },
        measurement: this.#measurement,
      },
    };
  }

  /** Applies a config for which the board can keep its connection. */
  configure(config: DeviceConfig): void {
    this.board.configure(config);
    this.#configureParts();
    this.review();
  }

  /** Compares the state with the broker's copy again. */
  review(): void {
    if (this.isClosed) return;
    if (this.#copy.review()) {
      this.#load(this.#copy.take('gateway')).catch((error) =>
        this.context.log.error(error, 'A fault in taking the copy.'),
      );
      return;
    }
    this.meters.showHeld(!(this.#copy.withholdsTotals && this.context.stored.otherTotals));
    for (const event of this.#changeWithholding()) this.#emit(event);
  }

  /** Runs an action of the board. One that drops the relays waits, as an ON does, until the board is known. */
  act(command: Extract<Command, { kind: 'action' }>, deadlineMs: number): Promise<Outcome> {
    const { board } = this;
    const movesRelays = findPoint(board.points, 'action', command.id)?.dropsRelays;
    return board.submit({ subject: `action ${command.id}`, movesRelays, deadlineMs }, async (send) => {
      if (!movesRelays) return send(command);
      await board.refuseUnlessOwn(deadlineMs);
      for (const { restore } of this.switches.values()) restore.forgetRestarts();
      return send(command);
    });
  }

  async answerOtherTotals(choice: 'take' | 'ignore'): Promise<undefined> {
    if (choice === 'take') await this.#load(this.#copy.take('user'));
    else this.#copy.ignore();
    this.review();
  }

  async startAfresh(): Promise<undefined> {
    const { name, stored, log } = this.context;
    log.warn('The device starts afresh, as it was told to. Its totals, dial readings and settings are forgotten.');
    const { health, counts } = this.board;
    await this.#shared.rebuild(name, withoutTotals(stored, health.online ? counts.now() : undefined));
  }

  onClockCorrected(wasSet: boolean): void {
    this.meters.onClockCorrected(wasSet);
    this.#copy.onClockCorrected();
    this.review();
  }

  beforeWrite(): void {
    for (const meter of this.meters.all) meter.beforeWrite();
    this.#copy.beforeWrite(this.meters.recorders);
  }

  /** Gives the events that the write has made due. The copy comes before the totals that it holds. */
  afterWrite(written: boolean): DeviceEvent[] {
    if (!written) this.covers.onWriteFailed();
    const text = this.#copy.afterWrite();
    const copy: DeviceEvent[] = text ? [{ kind: 'copy', text, config: this.board.config }] : [];
    const totals = this.meters.all.flatMap((meter) => meter.afterWrite(written) ?? []);
    const release = this.#changeWithholding();
    return [...copy, ...(release.length > 0 ? release : totals)];
  }

  /** Ends the running pulses, and closes the port. */
  async stop(): Promise<void> {
    await this.#stopRelays();
    await this.supervisor.stop();
    for (const { id, off } of this.switches.values())
      if (off.isOwed) this.context.log.warn(`Relay ${id} may still be on. Its OFF follows when the device next runs.`);
  }

  /** Stops the device for good: its commands, timers, problems and events end. */
  close(): void {
    void this.#stopRelays();
    this.board.stopCommands();
    this.#emit({ kind: 'removed' });
    this.#life.abort();
  }

  #stopRelays(): Promise<void> {
    this.#relaysStopped ??= atMost(RELAYS_STOP_MS, Promise.all([...this.switches.values()].map((each) => each.stop())));
    return this.#relaysStopped;
  }

  get #relayConfigs(): Record<string, RelayConfig> {
    return relayConfigsOf(this.context.name, this.board.config);
  }

  /** A relay of the config is part of its interlock even before the board has shown that it has that relay. */
  #configureParts(): void {
    const { points } = this.board;
    const ofBoard = points.filter(({ kind }) => kind === 'relay').map(({ id }) => id);
    this.meters.configure(points);
    for (const id of new Set([...this.switches.keys(), ...Object.keys(this.#relayConfigs), ...ofBoard]))
      this.switchOf(id).configure(this.#relayConfigs[id] ?? {});
    this.covers.configure();
  }

  /** The fields that a monitor's totals add to its measurement. */
  get #energyFields(): object {
    if (!this.context.stored.energy) return {};
    return (!this.#totalsWithheld && this.meters.values.energy) || UNKNOWN_ENERGY;
  }

  #onReading(reading: OwnedReading): void {
    if (reading.kind === 'light') this.lights.onLevels(reading.id, reading.color);
    else if (reading.kind === 'no_count') this.meters.counter(reading.id)?.onSilence(true, this.board.counts.now());
    else {
      const totals = this.#energyFields;
      const values = reading.kind === 'measurement' ? { ...reading.values, ...totals } : null;
      this.#measurement = values;
      this.#emit(values ? { kind: 'measurement', values } : { kind: 'no_measurement', totals });
    }
  }

  /** Gives the events that tell of a change. Totals that are no longer withheld are emitted again. */
  #changeWithholding(): DeviceEvent[] {
    const withheld = this.#copy.withholdsTotals;
    if (withheld === this.#totalsWithheld) return [];
    this.#totalsWithheld = withheld;
    const events: DeviceEvent[] = [{ kind: 'totals_withheld', withheld }];
    // The last measurement has the totals in it, so it ends here. If no new one is coming, released totals go out alone.
    if (withheld) this.#measurement = null;
    if (!this.#measurement) events.push({ kind: 'no_measurement', totals: this.#energyFields });
    return [...events, ...this.meters.all.flatMap(({ event }) => event ?? [])];
  }

  #load(state: DeviceState): Promise<void> {
    this.#emit({ kind: 'totals_replaced' });
    return this.#shared.rebuild(this.context.name, state);
  }

  #emit(event: DeviceEvent): void {
    const isTotal = event.kind === 'counter' || event.kind === 'energy';
    if (this.isClosed || (isTotal && this.#totalsWithheld)) return;
    this.#shared.emit({ device: this.context.name, ...event });
    if (event.kind === 'press') void this.#ownCommands.onPress(event);
  }

  /** A `read_only` device refuses the command that answers a problem, so the message says how to get it through. */
  #withReadOnlyHint(problems: OwnProblems): OwnProblems {
    const set: OwnProblems['set'] = (subject, cause, forMs) => {
      const needsHint = cause?.answers && this.board.config.read_only;
      problems.set(subject, needsHint ? { ...cause, message: `${cause.message} ${READ_ONLY_HINT}` } : cause, forMs);
    };
    return { ...problems, set };
  }
}
