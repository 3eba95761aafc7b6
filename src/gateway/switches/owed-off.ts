import { type Cancel, messageOf, monotonicMs, Refusal, replacedRefusal } from '../../common/index.ts';
import { COMMAND_LIFE_MS, findPoint } from '../../devices/index.ts';
import type { Board } from '../boards/board.ts';
import type { Pulse } from './pulse.ts';
import type { RelayState } from './relay-state.ts';

const RETRY_MS = 500;
const PROBLEM_AFTER_MS = 3000;
/** An OFF for a relay that is off already is saved only if it takes this long. Automations repeat them all day. */
const REPEAT_SAVED_AFTER_MS = 250;

/** A relay's OFF. It is stored, and sent again and again, until the board confirms it or an ON replaces it. */
export class OwedOff {
  /** The try that is going on. All who ask meanwhile share it. */
  underWay: Promise<void> | undefined;
  readonly #id: string;
  readonly #board: Board;
  readonly #state: RelayState;
  readonly #pulse: Pulse;
  #lastFailure = '';
  #cancelRetry: Cancel | undefined;
  #cancelProblem: Cancel | undefined;

  constructor(id: string, board: Board, state: RelayState, pulse: Pulse) {
    this.#id = id;
    this.#board = board;
    this.#state = state;
    this.#pulse = pulse;
  }

  get isOwed(): boolean {
    return this.#state.stored.owes === 'off';
  }

  /** Stores the OFF, which `review` then sends. */
  owe(): void {
    const { on, latched } = this.#state.stored;
    const saveInMs = on === false && !latched ? REPEAT_SAVED_AFTER_MS : undefined;
    this.#pulse.forget();
    this.#state.change({ latched: false, owes: 'off', restored: undefined }, saveInMs);
  }

  /** Stores the OFF and sends it at once. If this rejects and `isOwed`, the OFF will follow. */
  send(): Promise<void> {
    this.owe();
    this.underWay ??= this.#try().finally(() => {
      this.underWay = undefined;
      this.#cancelRetry?.();
      this.#cancelRetry = this.isOwed ? this.#board.context.timers.after(RETRY_MS, () => this.retry()) : undefined;
    });
    return this.underWay;
  }

  /** As `send`, for a user. Its refusal says that the OFF will follow, once that is saved. */
  async sendOrExplain(): Promise<undefined> {
    try {
      await this.send();
    } catch (error) {
      if (!this.isOwed) throw error;
      await this.#state.save();
      const unsaved = this.#board.context.store.error ? ' It is not saved, so a restart of the gateway loses it.' : '';
      throw new Refusal('off_owed', `${messageOf(error)} The OFF will follow as soon as the board takes it.${unsaved}`);
    }
  }

  /** Called at each change of the relay's state. */
  review(): void {
    const { timers, problems } = this.#board.context;
    if (this.isOwed) {
      this.#cancelProblem ??= timers.after(PROBLEM_AFTER_MS, () => this.#showProblem());
      if (!this.#cancelRetry) this.retry();
    } else if (this.#cancelProblem) {
      this.#cancelProblem();
      this.#cancelProblem = undefined;
      this.#lastFailure = '';
      problems.set(`off ${this.#id}`, undefined);
    }
  }

  /** Also called when the relay's board has come online. Until then, nothing is tried. */
  retry(): void {
    this.#cancelRetry?.();
    this.#cancelRetry = undefined;
    if (this.isOwed && this.#board.ownBoard && !this.#board.context.timers.signal.aborted) this.send().catch(() => {});
  }

  async #try(): Promise<void> {
    try {
      await this.#sendTo(this.#board.ownBoard ?? (await this.#board.findOwnBoard(monotonicMs() + COMMAND_LIFE_MS)));
    } catch (error) {
      this.#lastFailure = messageOf(error);
      throw error;
    }
  }

  async #sendTo(board: Board): Promise<void> {
    const { confirmsCommands } = board;
    if (!findPoint(board.points, 'relay', this.#id)) return this.#state.change({ owes: undefined });
    await board.switchOff(this.#id, () => {
      if (!this.isOwed) throw replacedRefusal();
      this.#state.sentAtMs = monotonicMs();
      // Repeating is of no use on a board that confirms nothing.
      if (!confirmsCommands) this.#state.change({ owes: undefined });
    });
  }

  #showProblem(): void {
    const { name, problems } = this.#board.context;
    const cause = !this.#board.takesCommands
      ? `${name} is offline.`
      : this.#board.ownBoard
        ? this.#lastFailure || 'The board does not answer. Check its wiring.'
        : 'It is not yet known which port its board is on.';
    const message =
      `Relay ${this.#id} is to be switched off, and may still be on. ${cause} The OFF follows as soon as the board ` +
      'takes it. If that cannot wait, cut the power of the load.';
    problems.set(`off ${this.#id}`, { code: 'off_owed', message });
  }
}
