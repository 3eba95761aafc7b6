import { monotonicMs } from '../../common/index.ts';
import {
  findPoint,
  type KnownRelay,
  NO_DEADLINE,
  type RelayConfig,
  type RelayPoint,
  type RelayReading,
} from '../../devices/index.ts';
import type { Conclusion } from '../../metering/index.ts';
import type { Board } from '../boards/board.ts';
import type { Outcome } from '../boards/command-queue.ts';
import type { Broker } from '../broker.ts';
import { BrokerGuard } from './broker-guard.ts';
import { type Order, Orders, type Passage } from './orders.ts';
import { OwedOff } from './owed-off.ts';
import type { SwitchParts } from './parts.ts';
import { Pulse } from './pulse.ts';
import { RelayState } from './relay-state.ts';
import { Restore } from './restore.ts';

interface Shared {
  broker: Broker;
  interlocks: { submit(relay: Switch, passage: Passage): Promise<Outcome> };
}

/** One relay. It takes its commands and readings to its parts, and owes an OFF whenever the relay may be on for no reason. */
export class Switch implements SwitchParts {
  readonly id: string;
  readonly board: Board;
  readonly state: RelayState;
  readonly pulse: Pulse;
  readonly off: OwedOff;
  readonly restore: Restore;
  readonly orders: Orders;
  config: RelayConfig;
  readonly #interlocks: Shared['interlocks'];
  readonly #brokerGuard: BrokerGuard;
  #hasJudgedBoard = false;

  constructor(id: string, config: RelayConfig, board: Board, { broker, interlocks }: Shared) {
    const { context } = board;
    this.id = id;
    this.config = config;
    this.board = board;
    this.state = new RelayState(id, context, () => this.#review());
    this.pulse = new Pulse(
      id,
      context,
      () => this.point?.cover,
      () => this.#oweOffUnlessWanted(),
    );
    this.off = new OwedOff(id, board, this.state, this.pulse);
    this.restore = new Restore(this, broker, () => this.submit({ to: 'on', isRestore: true }, NO_DEADLINE));
    this.orders = new Orders(this, this.restore);
    this.#interlocks = interlocks;
    this.#brokerGuard = new BrokerGuard(context, broker, this.state, (mayBeOn) => this.#onBrokerLost(mayBeOn));
    board.on('connecting', () => {
      this.state.isFresh = false;
      this.orders.hasSent = false;
      this.#hasJudgedBoard = false;
      this.#dropOwedOn();
    });
    board.on('online', () => this.#showRemembered());
    board.on('counts', ({ verdict }) => this.#onVerdict(verdict.conclusion));
    this.configure(config);
  }

  get point(): RelayPoint | undefined {
    return findPoint(this.board.points, 'relay', this.id);
  }

  get known(): KnownRelay {
    const { on, timerS, latched, owes } = this.state.stored;
    const { swap, context } = this.board;
    return {
      on,
      timerS,
      heldUntilMs: this.pulse.heldUntilMs,
      pulseEndsAtMs: this.pulse.endsAtMs,
      mayRenew: swap.owner === context.name && this.orders.current?.sentAtMs === undefined,
      wasSwitchedOn: latched && !owes,
      isAlwaysTimed: this.config.max_on_s !== undefined,
    };
  }

  configure(config: RelayConfig): void {
    const hadRestore = this.config.restore;
    this.config = config;
    if (hadRestore) this.#dropOwedOn();
    if (config.max_on_s !== undefined) this.#limitTo(config.max_on_s);
    this.#brokerGuard.watch(config.off_after_broker_lost_s);
    if (this.board.takesCommands) this.#showRemembered();
    if (this.board.ownBoard) this.onBoardFound();
    this.#review();
  }

  async submit(order: Order, deadlineMs: number): Promise<Outcome> {
    return this.#interlocks.submit(this, this.orders.begin(order, deadlineMs));
  }

  /** A user's OFF. */
  switchOff(): Promise<undefined> {
    this.orders.overrule();
    const confirmed = this.off.sendOrExplain();
    this.restore.onCommand();
    // An ON is on its way, so this OFF is no mere repeat, and is saved now.
    if (this.orders.current) void this.state.save();
    return confirmed;
  }

  /** Refuses each order from now on, and ends a pulse. Resolves when the last OFF has had its try. */
  async stop(): Promise<void> {
    const { orders, pulse, off, board } = this;
    orders.stop();
    if (orders.current?.sentAtMs !== undefined) await orders.current.done?.catch(() => {});
    pulse.end();
    if (off.isOwed && board.ownBoard) await off.send().catch(() => {});
  }

  /** The relay's own board is online, on whichever port. */
  onBoardFound(): void {
    if (this.config.max_on_s !== undefined && this.point && this.state.shown !== false) this.#oweOffUnlessWanted();
    this.off.retry();
    this.restore.review();
  }

  onReading(reading: RelayReading): void {
    const { on, timerS, cause } = reading;
    const { state, orders, off } = this;
    state.change({ timerS });
    if (on !== undefined) {
      // An order may switch the relay on before the next write.
      state.change({ on: on === false && orders.current && !this.point?.isReadable ? null : on });
      state.onReading(on);
    }

    if (cause === 'command') {
      if (on && !off.isOwed) state.change({ latched: true, owes: undefined });
      if (!on && off.isOwed) state.change({ owes: undefined });
    } else if (cause === 'restart') this.restore.onRestart();
    else if (cause && state.stored.latched) state.change({ owes: 'on' });
    this.pulse.onReading(reading);

    // A relay that another program has switched on is left alone, unless it has `max_on_s`.
    const mayBeOn = on === true || (on === null && this.board.confirmsCommands);
    const isFromGateway = orders.mayRunLate || (cause !== undefined && cause !== 'command');
    if (mayBeOn && isFromGateway && !this.board.config.read_only) this.#oweOffUnlessWanted();
    if (on && this.config.max_on_s !== undefined) this.#oweOffUnlessWanted();
  }

  #oweOffUnlessWanted(): void {
    const isWanted = this.state.stored.latched || this.pulse.isRunning || this.orders.current?.sentAtMs !== undefined;
    if (!isWanted) this.off.owe();
  }

  #review(): void {
    this.off.review();
    this.restore.review();
  }

  /** Only `restore` may switch a relay on after a gap. */
  #dropOwedOn(): void {
    if (!this.config.restore && this.state.stored.owes === 'on') this.restore.cancel();
  }

  /** A relay that is on when a reload sets `max_on_s` gets that time from now. */
  #limitTo(maxOnS: number): void {
    const { state, pulse, off } = this;
    const endsAtMs = Math.min(pulse.endsAtMs ?? Number.POSITIVE_INFINITY, monotonicMs() + maxOnS * 1000);
    this.restore.cancel();
    if (pulse.isRunning || (state.shown && !off.isOwed)) pulse.runUntil(endsAtMs);
  }

  /** Off stays off, whether or not the board has restarted. */
  #showRemembered(): void {
    if (this.point && !this.state.isFresh) this.state.show(this.state.stored.on === false ? false : null);
  }

  /** A restart can go unnoticed, so a `restore` relay gets its ON after the first report of each connection. */
  #onVerdict(conclusion: Conclusion): void {
    const { id, state } = this;
    const isFirst = !this.#hasJudgedBoard && !this.orders.hasSent;
    this.#hasJudgedBoard = true;
    this.restore.onVerdict(conclusion);
    if (!this.off.isOwed && !this.pulse.isRunning) this.orders.mayRunLate = false;
    if (!isFirst || conclusion === 'restarted' || !this.point) return;
    const { on, timerS, latched, owes } = state.stored;
    const shown = state.isFresh ? state.shown : null;
    if (shown === null && on && timerS === undefined)
      this.onReading({ kind: 'relay', id, on: conclusion === 'ran_on' ? true : null });
    if (this.config.restore && latched) state.change({ owes: owes ?? 'on' });
    else if (on === false && owes !== 'on') state.change({ latched: false });
  }

  #onBrokerLost(mayBeOn: boolean): void {
    const limitS = this.config.off_after_broker_lost_s;
    if (mayBeOn)
      this.board.context.log.warn(`The broker has been away for ${limitS} s, so relay ${this.id} is switched off.`);
    this.orders.overrule();
    this.off.owe();
  }
}
