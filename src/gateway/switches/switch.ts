import {
  AFTER_THE_WRITE_MS,
  answersOn,
  type Cancel,
  type Cause,
  ExplainedError,
  messageOf,
  monotonicMs,
  sameFields,
} from '../../common/index.ts';
import { findPoint, NO_DEADLINE, type RelayConfig, type RelayReading } from '../../devices/index.ts';
import type { Conclusion } from '../../metering/index.ts';
import type { StoredRelay } from '../../storage/index.ts';
import type { Board, SendToDriver } from '../boards/board.ts';
import type { Outcome } from '../boards/command-queue.ts';
import type { Broker } from '../broker.ts';

const RETRY_MS = 2000;
const LOOK_AGAIN_MS = 250;
const PROBLEM_MS = 60_000;
const BROKER_CHECK_MS = 500;

/** `isOwed`: the gateway gives this order by itself. It is dropped if the relay no longer owes it. */
export type Order =
  { to: 'on' | 'off' | 'toggle'; isOwed?: boolean } | { to: 'pulse'; seconds: number; isOwed?: false };

interface Shared {
  broker: Broker;
  interlocks: { submit(relay: Switch, order: Order, deadlineMs: number): Promise<Outcome> };
}

/** One relay: what it was last told, and what is known of it. It sends orders until the relay is what it should be. */
export class Switch {
  readonly id: string;
  readonly board: Board;
  config: RelayConfig;
  /** The published state. Null if it is unknown, even when an older `on` is stored. */
  state: boolean | null = null;
  readonly #shared: Shared;
  #stateSinceMs = 0;
  /** What has happened on the present connection. */
  #connection = { hasShownState: false, hasSentOrder: false, hasJudgedBoard: false };
  #isSettling = false;
  /** Set once `off_after_broker_lost_s` has run out, in this absence of the broker. */
  #wasCutOff = false;
  #onAgainSinceMs: number | undefined;
  #cancelBrokerCheck: Cancel | undefined;

  constructor(id: string, config: RelayConfig, board: Board, shared: Shared) {
    this.id = id;
    this.config = config;
    this.board = board;
    this.#shared = shared;
    board.on('connecting', () => {
      this.#connection = { hasShownState: false, hasSentOrder: false, hasJudgedBoard: false };
    });
    board.on('online', () => this.#onOnline());
    board.on('counts', ({ verdict }) => this.#onVerdict(verdict.conclusion));
    if (!config.restore) this.#dropOwedOn();
    this.configure(config);
  }

  /** Whether the board has this relay, as far as is known. */
  get exists(): boolean {
    return findPoint(this.board.points, 'relay', this.id) !== undefined;
  }

  get owes(): StoredRelay['owes'] {
    return this.#stored.owes;
  }

  /** For how long the relay has been known to be off. */
  get offForMs(): number {
    return this.state === false ? monotonicMs() - this.#stateSinceMs : 0;
  }

  get #stored(): StoredRelay {
    return this.board.context.stored.relays[this.id] ?? { on: null, latched: false };
  }

  configure(config: RelayConfig): void {
    if (this.config.restore && !config.restore) this.#dropOwedOn();
    this.config = config;
    this.#showIfUnrestored();
    this.#checkBroker();
    if (this.board.takesCommands) this.#onOnline();
  }

  /** Takes the order past the relay's interlock, and on to `send`. */
  submit(order: Order, deadlineMs: number): Promise<Outcome> {
    return this.#shared.interlocks.submit(this, order, deadlineMs);
  }

  refuseUnlessReady(): void {
    const { swap, context } = this.board;
    this.board.refuseIfOffline();
    if (swap.boardOwner === 'suspect')
      throw new ExplainedError(
        `The board on ${context.name}'s port may be another device's, so no relay is switched. See "tty2mqtt status".`,
      );
  }

  withoutToggle(order: Order): Order {
    if (order.to !== 'toggle') return order;
    if (this.state === null) throw new ExplainedError('Its state is unknown, so TOGGLE is refused. Send ON or OFF.');
    return { to: this.state ? 'off' : 'on' };
  }

  /** Only `Interlocks` calls this, so that no order gets past an interlock. `lastCheck` runs when the order's turn has come. */
  async send(order: Order, deadlineMs: number, lastCheck?: () => void): Promise<Outcome> {
    this.refuseUnlessReady();
    const job = { relay: this.id, supersedes: isOnOrOff(order), deadlineMs };
    return this.board.submit(job, (send) => {
      lastCheck?.();
      return this.#carryOut(this.withoutToggle(order), send);
    });
  }

  onReading({ on, timerS, cause }: RelayReading): void {
    const { latched, owes } = this.#stored;
    const next = { ...this.#stored, timerS, on: on === undefined ? this.#stored.on : on };
    // ON is stored after the board confirms it, and OFF before, so a crash never makes `restore` repeat a failed ON.
    if (cause === 'command' && on) next.latched = true;
    if (cause === 'command' && !on && owes === 'off') next.owes = undefined;
    if (cause === 'timer' && latched) next.owes = 'on';
    if (cause === 'echo') next.owes = latched ? 'on' : 'off';
    if (cause === 'restart') {
      next.latched = latched && this.config.restore === true;
      next.owes = next.latched ? 'on' : undefined;
      next.restored = undefined;
    }
    this.#change(next);
    if (on !== undefined) this.#show(on);
  }

  /**
   * `later` is from a later state of this folder. If it says OFF, cancels a `restore` that is due, and undoes one that was made.
   * With `folderMayBeNewer`, a user's ON may be newer than the copy, so only the gateway's own ON is undone.
   */
  followLaterCopy(later: StoredRelay, folderMayBeNewer: boolean): void {
    const { on, latched, owes, restored } = this.#stored;
    if (folderMayBeNewer && !restored && owes !== 'on') return;
    if (restored && !later.latched) this.#change({ latched: false, owes: 'off', restored: undefined });
    else if (latched && !later.latched)
      this.#change({ on: later.on === false ? false : null, latched: false, owes: undefined });
    else if (on === false && later.on !== false) this.#change({ on: null });
  }

  /** A copy never switches a relay on, as it may come from a trial on a desk. Its ON is only shown as a problem. */
  noteOnInCopy(inCopy: StoredRelay | undefined): void {
    const isOnInCopy = (inCopy?.latched || inCopy?.onInCopy) && !this.#stored.latched;
    if (isOnInCopy || !inCopy) this.#change({ onInCopy: isOnInCopy || undefined });
  }

  async #carryOut(order: Order, send: SendToDriver): Promise<Outcome> {
    const { id, state } = this;
    const { latched, timerS, onInCopy } = this.#stored;
    const { to, isOwed } = order;
    if (isOwed && this.owes !== to) return undefined;
    if (to === 'pulse' && (latched ? state !== false : state && timerS === undefined))
      throw new ExplainedError(
        'The relay is switched on, and a pulse would switch it off. Turn its switch off, or send OFF first.',
      );
    if (isOwed)
      this.board.context.log.info(`Relay ${id} is switched ${to === 'on' ? 'on again, as it was last told' : 'off'}.`);
    this.#connection.hasSentOrder = true;
    // The gateway tries an ON once, and an OFF until the board confirms it.
    const staysOwed = isOwed && to === 'off' && this.board.confirmsCommands;
    this.#change({
      latched: to === 'on' && latched,
      owes: staysOwed ? 'off' : undefined,
      restored: (isOwed && to === 'on') || undefined,
      onInCopy: isOwed ? onInCopy : undefined,
    });
    if (order.to === 'pulse') return send({ kind: 'pulse', id, seconds: order.seconds });
    return send({ kind: 'switch', id, on: to === 'on', expectReply: isOwed });
  }

  /** Only `restore` may switch a relay on after a start, and it may have left the config. */
  #dropOwedOn(): void {
    if (this.owes === 'on') this.#change({ owes: undefined, latched: false });
  }

  #onOnline(): void {
    // Off stays off, whether or not the board has restarted.
    if (this.exists && !this.#connection.hasShownState) this.#show(this.#stored.on === false ? false : null);
    this.#settleSoon();
  }

  /** A restart can go unnoticed, so a `restore` relay gets its ON after the first report of each connection. */
  #onVerdict(conclusion: Conclusion): void {
    const connection = this.#connection;
    const isFirst = !connection.hasJudgedBoard && !connection.hasSentOrder;
    connection.hasJudgedBoard = true;
    if (!isFirst || conclusion === 'restarted' || !this.exists) return;
    const { on, timerS, latched, owes } = this.#stored;
    const shown = connection.hasShownState ? this.state : null;
    if (shown === null && on && timerS === undefined)
      this.onReading({ kind: 'relay', id: this.id, on: conclusion === 'ran_on' ? true : null });
    if (this.config.restore && latched) this.#change({ owes: owes ?? 'on' });
    else if (on === false && owes !== 'on') this.#change({ latched: false });
  }

  #show(on: boolean | null): void {
    if (on === this.state && this.#connection.hasShownState) return;
    if (on !== this.state) this.#stateSinceMs = monotonicMs();
    this.state = on;
    this.#connection.hasShownState = true;
    this.board.context.emit({ kind: 'relay', id: this.id, on });
  }

  #change(change: Partial<StoredRelay>): void {
    const { stored, store } = this.board.context;
    const next = { ...this.#stored, ...change };
    if (sameFields(next, this.#stored)) return;
    stored.relays[this.id] = next;
    this.#settleSoon();
    setTimeout(() => {
      this.#showIfUnrestored();
      void store.saveNow();
    }, AFTER_THE_WRITE_MS);
  }

  /** Not at once: the driver may still be in the call that has reported the relay. */
  #settleSoon(): void {
    if (!this.owes || this.#isSettling) return;
    this.#isSettling = true;
    queueMicrotask(() => void this.#settle());
  }

  /** Makes the switching that is owed, such as the ON of `restore`. It tries again until nothing is owed. */
  async #settle(): Promise<void> {
    const { board, id } = this;
    const { name, timers, problems } = board.context;
    const pause = (ms: number): Promise<void> => timers.sleep(ms).catch(() => {});
    for (let to = this.owes; to && board.takesCommands && this.exists; to = this.owes) {
      const isRightBoard = board.swap.boardOwner !== 'suspect' && !board.swap.isUndecided;
      if (!isRightBoard || (to === 'on' && !this.#shared.broker.mayRestoreRelays(name))) {
        await pause(LOOK_AGAIN_MS);
        continue;
      }
      const failure = await this.submit({ to, isOwed: true }, NO_DEADLINE).then(() => undefined, messageOf);
      const message = `Relay ${id} could not be switched ${to}. ${failure}`;
      // A relay that is still on needs no ON, so it is no problem if the other board of its interlock is away.
      const isProblem = failure && !(to === 'on' && this.state);
      problems.set(`relay ${id}`, isProblem ? { code: 'relay_failed', message } : undefined, PROBLEM_MS);
      if (failure) await pause(RETRY_MS);
    }
    this.#isSettling = false;
  }

  /** `off_after_broker_lost_s`. An ON can still come while the broker counts as away, and ends after the same time. */
  #checkBroker(): void {
    const { timers, log } = this.board.context;
    const { off_after_broker_lost_s: limitS } = this.config;
    const { awaySinceMs } = this.#shared.broker.connection;
    this.#cancelBrokerCheck?.();
    this.#wasCutOff &&= limitS !== undefined && awaySinceMs !== undefined;
    if (!limitS) return;
    this.#cancelBrokerCheck = timers.checkWithin(BROKER_CHECK_MS, () => this.#checkBroker());
    const { on, latched, owes } = this.#stored;
    const mayBeOn = (on !== false || latched) && owes !== 'off';
    this.#onAgainSinceMs = this.#wasCutOff && mayBeOn ? (this.#onAgainSinceMs ?? monotonicMs()) : undefined;
    const sinceMs = this.#wasCutOff ? this.#onAgainSinceMs : awaySinceMs;
    if (sinceMs === undefined || monotonicMs() - sinceMs < limitS * 1000) return;

    if (mayBeOn) log.warn(`The broker has been away for ${limitS} s, so relay ${this.id} is switched off.`);
    this.#wasCutOff = true;
    this.#onAgainSinceMs = undefined;
    this.#change({ latched: false, owes: 'off' });
  }

  #showIfUnrestored(): void {
    const { name, problems } = this.board.context;
    const topic = `${name}/relay/${this.id}/set`;
    const message =
      `The broker's copy says that relay ${this.id} was last told ON, and the state folder does not. A copy never ` +
      `switches a relay on, so restore leaves it alone. Send ON or OFF to ${topic}.`;
    const cause: Cause = { code: 'relay_not_restored', message, answers: answersOn(topic, 'ON', 'OFF') };
    problems.set(`unrestored ${this.id}`, this.config.restore && this.#stored.onInCopy ? cause : undefined);
  }
}

/** A user's plain ON or OFF, which takes the place of earlier orders that wait. */
export function isOnOrOff({ to, isOwed }: Order): boolean {
  return (to === 'on' || to === 'off') && !isOwed;
}
