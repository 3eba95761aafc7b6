import { EventEmitter } from 'node:events';
import {
  causeOf,
  ExplainedError,
  monotonicMs,
  type OwnProblems,
  Refusal,
  sameJson,
  type Timers,
} from '../../common/index.ts';
import {
  type AnyDeviceConfig,
  type Command,
  type DeviceConfig,
  type DeviceType,
  type Driver,
  deviceTypeNamed,
  type Figure,
  findPoint,
  hasOnPress,
  type Link,
  NO_DEADLINE,
  type Point,
  type Reading,
  type RelayCommand,
  type RelayReading,
  type Settings,
} from '../../devices/index.ts';
import type { Context } from '../context.ts';
import type { DeviceHealth, DeviceValues } from '../snapshot.ts';
import { CommandQueue, type Job, type Outcome } from './command-queue.ts';
import { Counts, type Judged } from './counts.ts';
import { PortDiagnosis } from './port-diagnosis.ts';
import { Presses } from './presses.ts';
import { SwapCheck } from './swap-check.ts';
import { WantedSettings } from './wanted-settings.ts';

/** A problem whose subject begins with this ends with the connection. */
const LINK_SUBJECT_PREFIX = 'link ';
/** Opening the port again cures an echo, and the problem would be gone before anybody saw it. */
const ECHO_PROBLEM_MS = 60_000;
const LOOK_AGAIN_MS = 50;

export type SendToDriver = (command: Command) => Promise<Outcome>;

/** The readings that another part of the device owns. The board emits the others as events itself. */
export type OwnedReading = Extract<Reading, { kind: 'light' | 'measurement' | 'no_measurement' | 'no_count' }>;

interface BoardEvents {
  /** The port is open, and a new driver begins. */
  connecting: [];
  /** The board takes commands from now on. */
  online: [];
  offline: [failed: boolean];
  points: [];
  counts: [Judged];
  reading: [OwnedReading];
  /** These two name the device whose board is on the port. After a swap, that is another device. */
  identified: [owner: string];
  relay: [RelayReading, owner: string];
}

interface Surroundings {
  /** The boards of all devices, this one among them. */
  boards(): Board[];
  knownRelay: Link['knownRelay'];
}

/** A device's port and driver. It tells what the device does, and takes commands while it is online. */
export class Board extends EventEmitter<BoardEvents> {
  readonly context: Context;
  readonly type: DeviceType;
  readonly swap: SwapCheck;
  readonly counts: Counts;
  readonly health: DeviceHealth = { online: false, last_error: null, reconnects: 0, bad_frames: 0, lost_frames: 0 };
  config: AnyDeviceConfig;
  points: readonly Point[];
  firmware: string | null = null;
  /** The time of the last byte from the device. */
  heardAtMs = monotonicMs();
  /** The last known values. While the board is online, this is the same object as `#reported`. */
  values = noValues();
  /** What the present connection has reported. Its first report of each value is an event, even if that is unchanged. */
  #reported = noValues();
  /** The last reading of each relay on this connection. It waits here until the board is identified. */
  readonly #relayReadings = new Map<string, RelayReading>();
  readonly #surroundings: Surroundings;
  readonly #diagnosis: PortDiagnosis;
  readonly #presses: Presses;
  readonly #linkProblems: Pick<OwnProblems, 'set'> = {
    set: (subject, cause, forMs) =>
      this.context.problems.set(subject === 'connection' ? subject : LINK_SUBJECT_PREFIX + subject, cause, forMs),
  };
  #settings: WantedSettings;
  /** Set while the board is online. */
  #connection: { driver: Driver; queue: CommandQueue } | undefined;
  /** How to end the present connection, and the config that its driver has applied. */
  #link: { fail: Link['fail']; config: DeviceConfig } | undefined;
  #hasBeenOnline = false;

  constructor(context: Context, config: DeviceConfig, surroundings: Surroundings) {
    super();
    this.setMaxListeners(0); // each relay listens
    this.context = context;
    this.config = config;
    this.#surroundings = surroundings;
    this.type = deviceTypeNamed(config.type) as DeviceType;
    this.points = this.type.points(config, context.stored.memory);
    const allSwapChecks = (): SwapCheck[] => surroundings.boards().map(({ swap }) => swap);
    this.swap = new SwapCheck(context, config.type, allSwapChecks, this.#linkProblems);
    this.swap.onOwnerKnown = () => this.#onOwnerKnown();
    this.counts = new Counts(context, this.swap);
    this.#presses = new Presses(context);
    this.#diagnosis = new PortDiagnosis(config.port, (cause, forMs) => this.#linkProblems.set('data', cause, forMs));
    this.#settings = new WantedSettings(context, this.type, config);
  }

  get takesCommands(): boolean {
    return this.#connection !== undefined;
  }

  get confirmsCommands(): boolean {
    return this.#connection?.driver.confirmsCommands ?? true;
  }

  /** The online board that is known to be this device's. After a swap, it is on another device's port. */
  get ownBoard(): Board | undefined {
    const isOwn = ({ takesCommands, swap }: Board): boolean => takesCommands && swap.owner === this.context.name;
    return isOwn(this) ? this : this.#surroundings.boards().find(isOwn);
  }

  /** Waits until it is known whose board is on the port, and gives `ownBoard`. */
  async findOwnBoard(deadlineMs: number): Promise<Board> {
    const { name, timers } = this.context;
    while (this.takesCommands && this.swap.owner === undefined && !this.ownBoard && monotonicMs() < deadlineMs)
      await timers.sleep(LOOK_AGAIN_MS);
    if (this.ownBoard) return this.ownBoard;
    this.refuseIfOffline();
    throw wrongBoard(name);
  }

  async refuseUnlessOwn(deadlineMs: number): Promise<void> {
    if ((await this.findOwnBoard(deadlineMs)) !== this) throw wrongBoard(this.context.name);
  }

  /** Only a new port, type, baud rate or option of the driver needs a new board. The options that list points do not. */
  canKeepConnection(config: DeviceConfig): boolean {
    const options = Object.entries(this.type.options ?? {}).filter(([, { kind }]) => kind !== 'map');
    const keys = ['type', 'port', 'baud', ...options.map(([key]) => key)] as (keyof DeviceConfig)[];
    return keys.every((key) => sameJson(config[key], this.config[key]));
  }

  configure(config: DeviceConfig): void {
    this.config = config;
    this.#settings = new WantedSettings(this.context, this.type, config);
    this.#updatePoints();
    for (const id of Object.keys(this.#reported.inputs)) this.#showInput(id, this.#presses.isClosed(id));
    this.#reconfigureDriver();
  }

  refuseIfOffline(): void {
    if (this.#connection) return;
    const reason = `${this.context.name} is offline. ${this.health.last_error ?? ''}`;
    throw new Refusal('offline', reason.trim());
  }

  /** Calls `run` when its turn has come. Only an OFF reaches the driver until it has ended. */
  async submit(job: Omit<Job, 'run'>, run: (send: SendToDriver) => Promise<Outcome>): Promise<Outcome> {
    this.refuseIfOffline();
    const driver = this.#connection?.driver;
    const send: SendToDriver = async (command) => driver?.execute?.(command, job.deadlineMs);
    return this.#connection?.queue.submit({ ...job, run: () => run(send) });
  }

  /** An OFF waits for no other command. */
  async switchOff(id: string, onSending: RelayCommand['onSending']): Promise<void> {
    this.refuseIfOffline();
    await this.#connection?.driver.execute?.({ kind: 'switch', id, on: false, onSending }, NO_DEADLINE);
  }

  changeSettings(changes: Settings, deadlineMs: number): Promise<Outcome> {
    return this.submit({ subject: 'settings', deadlineMs }, async (send) => {
      const outcome = await send({ kind: 'settings', changes });
      this.#settings.remember(changes);
      return outcome;
    });
  }

  // For the supervisor.

  /** Begins a connection, and gives what its driver needs. */
  link(port: Link['port'], timers: Timers, fail: Link['fail']): Link {
    const { stored, store, log } = this.context;
    const connection = { timers, heardUntilMs: () => (port.remote ? this.heardAtMs : undefined) };
    const board = this;
    this.#link = { fail, config: this.config };
    this.#reported = noValues();
    this.swap.connect();
    this.counts.connect();
    this.#presses.connect();
    this.emit('connecting');
    return {
      get config(): DeviceConfig {
        return board.config;
      },
      port,
      timers,
      log,
      memory: stored.memory,
      fail,
      problems: { set: (...args) => timers.signal.aborted || this.#linkProblems.set(...args) },
      knownRelay: this.#surroundings.knownRelay,
      remember: () => {
        this.#updatePoints();
        void store.saveNow();
      },
      wanted: () => this.#settings.all,
      report: (reading) => this.#onReading(reading),
      reportCounts: (report, rules) => {
        const judged = this.counts.judge(report, rules, this.points, connection);
        if (judged) this.emit('counts', judged);
        this.#presses.onReport(judged, this.points, this.health.bad_frames);
        return { conclusion: judged?.verdict.conclusion ?? 'garbled', accepted: judged?.accepted ?? false };
      },
      addToFigure: (figure, amount) => this.#addToFigure(figure, amount),
    };
  }

  goOnline(driver: Driver): void {
    // A closed device's supervisor runs until its turn to stop, and must not switch relays by the old state.
    if (this.context.timers.signal.aborted) return;
    this.#connection = { driver, queue: new CommandQueue() };
    this.values = this.#reported;
    if (this.#hasBeenOnline) this.health.reconnects++;
    this.#hasBeenOnline = true;
    this.context.problems.set('connection', undefined);
    this.#reconfigureDriver();
    this.emit('online');
    if (this.swap.owner !== undefined) this.emit('identified', this.swap.owner);
    this.#setOnline(true);
  }

  /** Refuses the commands that wait, and all that follow. */
  stopCommands(): void {
    this.#connection?.queue.refuseAll(
      new Refusal('offline', `${this.context.name} went offline before the command was sent.`),
    );
    this.#connection = undefined;
  }

  /** With no `failure`, the device was stopped on purpose. */
  goOffline(failure?: unknown): void {
    this.stopCommands();
    this.context.problems.endAll(LINK_SUBJECT_PREFIX);
    this.#setOnline(false);
    if (failure !== undefined) this.#showFailure(failure);
    this.swap.disconnect();
    this.#relayReadings.clear();
    this.emit('offline', failure !== undefined);
  }

  #showFailure(failure: unknown): void {
    const { problems, log } = this.context;
    const cause = this.#diagnosis.explain(causeOf(failure, 'device_failed'));
    if (!(failure instanceof ExplainedError) && cause.message !== this.health.last_error)
      log.error(failure, 'A fault in the driver.');
    this.health.last_error = cause.message;
    if (cause.code === 'port_echo') problems.set('echo', cause, ECHO_PROBLEM_MS);
    else problems.set('connection', cause);
  }

  #setOnline(online: boolean): void {
    if (online === this.health.online) return;
    this.health.online = online;
    this.context.emit({ kind: 'availability', online });
  }

  #onReading(reading: Reading): unknown {
    const { emit } = this.context;
    switch (reading.kind) {
      case 'relay':
        return this.#onRelayReading(reading);
      case 'input':
        this.#presses.onContact(reading.id, reading.on);
        return this.#showInput(reading.id, reading.on);
      case 'sensor': {
        const value = this.swap.finding === 'suspect' ? null : reading.value;
        return isNew(this.#reported.sensors, reading.id, value) && emit({ ...reading, value });
      }
      case 'settings':
        this.#reported.settings = { ...reading.inForce };
        this.#presses.onSettings(reading.inForce);
        return emit(reading);
      case 'statistics':
        return Object.assign(this.health, { stats: reading.values });
      case 'firmware':
        if (reading.version === this.firmware) return;
        this.firmware = reading.version;
        return emit(reading);
      case 'samples':
      case 'event':
        return emit(reading);
      default:
        return this.emit('reading', reading);
    }
  }

  #showInput(id: string, isClosed: boolean): void {
    const on = isClosed !== (this.config.inputs?.[id]?.invert === true);
    if (isNew(this.#reported.inputs, id, on)) this.context.emit({ kind: 'input', id, on });
  }

  #onRelayReading(reading: RelayReading): void {
    const { owner } = this.swap;
    // A cause is told once. The state is told again if the board turns out to be another device's.
    this.#relayReadings.set(reading.id, owner === undefined ? reading : { ...reading, cause: undefined });
    if (owner !== undefined) this.emit('relay', reading, owner);
  }

  #onOwnerKnown(): void {
    for (const reading of [...this.#relayReadings.values()]) this.#onRelayReading(reading);
    if (this.takesCommands) this.emit('identified', this.swap.owner as string);
  }

  #addToFigure(figure: Figure, amount = 1): void {
    if (figure === 'good_frames') this.#diagnosis.countFrames(amount, 0);
    else this.health[figure] = (this.health[figure] ?? 0) + amount;
    if (figure === 'bad_frames' || figure === 'lost_frames') this.#diagnosis.countFrames(0, amount);
  }

  #updatePoints(): void {
    const points = this.type.points(this.config, this.context.stored.memory);
    if (sameJson(points, this.points)) return;
    this.points = points;
    const { inputs, sensors } = this.#reported;
    for (const id of Object.keys(inputs)) if (!findPoint(points, 'input', id)) delete inputs[id];
    for (const id of Object.keys(sensors)) if (!findPoint(points, 'sensor', id)) delete sensors[id];
    this.emit('points');
  }

  /** A driver goes by the settings, and by which points are listed. A new name or unit costs no byte on the wire. */
  #reconfigureDriver(): void {
    const link = this.#link;
    const driver = this.#connection?.driver;
    if (!link || !driver) return;
    const lists = Object.entries(this.type.options ?? {}).filter(([, { kind }]) => kind === 'map');
    const partOf = (config: DeviceConfig): unknown => [
      config.settings,
      hasOnPress(config),
      lists.map(([key]) => Object.keys(config[key as keyof DeviceConfig] ?? {})),
    ];
    if (sameJson(partOf(link.config), partOf(this.config))) return;
    link.config = this.config;
    const job = { subject: 'config', deadlineMs: NO_DEADLINE };
    this.submit(job, async () => void (await driver.reconfigure?.())).catch((error) => {
      // Stopping refuses this job too. The port must then stay open, so that the driver can leave the device in order.
      if (!(error instanceof Refusal)) link.fail(error);
    });
  }
}

function wrongBoard(name: string): Refusal {
  return new Refusal('wrong_board', `The board on ${name}'s port may be another device's. See "tty2mqtt status".`);
}

function noValues(): Pick<DeviceValues, 'inputs' | 'sensors' | 'settings'> {
  return { inputs: {}, sensors: {}, settings: {} };
}

/** Notes a value. A board repeats all of its states in each message, and only those that have changed are events. */
function isNew<Value>(values: Record<string, Value>, id: string, value: Value): boolean {
  if (values[id] === value) return false;
  values[id] = value;
  return true;
}
