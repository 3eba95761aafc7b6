import { messageOf, monotonicMs, Refusal, replacedRefusal } from '../../common/index.ts';
import { type RelayCommand, refuseIfLate } from '../../devices/index.ts';
import type { SendToDriver } from '../boards/board.ts';
import type { Outcome } from '../boards/command-queue.ts';
import type { SwitchParts } from './parts.ts';
import type { Restore } from './restore.ts';

/** A command that may switch a relay on. `isRestore`: the gateway gives it by itself. */
export type Order = { to: 'on' | 'toggle'; isRestore?: boolean } | { to: 'pulse'; seconds: number; isRestore?: false };

/** An order on its way. `check` throws once it must no longer be sent. */
export type Passage = Order & { deadlineMs: number; check(): void };

/** Carries out one relay's orders. An order runs in time or not at all, and an OFF follows one that is not confirmed. */
export class Orders {
  /** The order that has its turn. It may have run once `sentAtMs` is set. */
  current: { sentAtMs?: number; done?: Promise<void> } | undefined;
  /** The last order has failed, and a stalled board may yet run it. */
  mayRunLate = false;
  /** An order has been sent on the present connection. */
  hasSent = false;
  readonly #relay: SwitchParts;
  readonly #restore: Restore;
  #timesOverruled = 0;
  #isStopped = false;

  constructor(relay: SwitchParts, restore: Restore) {
    this.#relay = relay;
    this.#restore = restore;
  }

  begin(order: Order, deadlineMs: number): Passage {
    const { board, state, off } = this.#relay;
    const timesOverruled = this.#timesOverruled;
    const check = (): void => {
      if (this.#isStopped) throw new Refusal('offline', `${board.context.name} is being stopped.`);
      const isRestoreCancelled = order.isRestore && (off.isOwed || !state.stored.latched);
      if (this.#timesOverruled > timesOverruled || isRestoreCancelled) throw replacedRefusal();
      board.refuseIfOffline();
      refuseIfLate(deadlineMs);
    };
    check();
    return { ...order, deadlineMs, check };
  }

  /** Refuses the orders that are on their way. */
  overrule(): void {
    this.#timesOverruled++;
  }

  /** Refuses those too, and all that follow. */
  stop(): void {
    this.#isStopped = true;
  }

  /** Waits until the board is known to be the right one, and an earlier OFF has had its try. */
  async whenReady({ deadlineMs, check }: Passage): Promise<void> {
    const { board, off } = this.#relay;
    await board.refuseUnlessOwn(deadlineMs);
    if (off.underWay) await off.underWay.catch(() => {});
    check();
  }

  togglesOff({ to }: Order): boolean {
    const { state, off } = this.#relay;
    if (to === 'toggle' && state.shown === null)
      throw new Refusal('wrong_state', 'Its state is unknown, so TOGGLE is refused. Send ON or OFF.');
    return to === 'toggle' && (state.shown === true || off.isOwed);
  }

  /** Only `Interlocks` calls this, so that no order gets past an interlock. */
  send(passage: Passage): Promise<Outcome> {
    const { id, board, state, off } = this.#relay;
    return board.submit({ subject: `relay ${id}`, movesRelays: true, deadlineMs: passage.deadlineMs }, async (send) => {
      // With nothing to wait for, the line goes out in the same turn as the command came.
      if (board.ownBoard === board && !off.underWay) passage.check();
      else await this.whenReady(passage);
      if (this.togglesOff(passage)) return off.sendOrExplain();
      if (passage.isRestore && state.stored.owes !== 'on') return undefined;
      const current: Orders['current'] = {};
      this.current = current;
      current.done = this.#switchOn(passage, send, current).finally(() => {
        this.current = undefined;
      });
      return void (await current.done);
    });
  }

  async #switchOn(passage: Passage, send: SendToDriver, current: { sentAtMs?: number }): Promise<void> {
    const { id, board, state, config } = this.#relay;
    const seconds = passage.to === 'pulse' ? passage.seconds : config.max_on_s;
    const wasOnForGood = this.#isOnForGood;
    if (seconds !== undefined && wasOnForGood)
      throw new Refusal(
        'wrong_state',
        'The relay is switched on, and a pulse would switch it off. Turn its switch off, or send OFF first.',
      );
    const onSending: RelayCommand['onSending'] = () => {
      passage.check();
      state.sentAtMs = monotonicMs();
      if (current.sentAtMs !== undefined) return;
      current.sentAtMs = state.sentAtMs;
      this.hasSent = true;
      this.mayRunLate = false;
      if (passage.isRestore) {
        // `restore` repeats its ON until a board that can confirm it does.
        if (!this.#relay.config.restore || !board.confirmsCommands) state.change({ owes: undefined });
        return;
      }
      this.#restore.onCommand();
      // An ON is stored once it is confirmed, so that `restore` never repeats one that has failed.
      const latched = seconds === undefined && (state.stored.latched || !board.confirmsCommands);
      state.change({ latched, owes: undefined, restored: undefined });
    };

    try {
      if (passage.isRestore) await this.#restore.beforeOn();
      if (this.#mustSaveAhead) {
        state.change({ on: null });
        await state.save();
      }
      await send(
        seconds === undefined ? { kind: 'switch', id, on: true, onSending } : { kind: 'pulse', id, seconds, onSending },
      );
      this.#setEnd(current.sentAtMs, seconds);
    } catch (error) {
      if (current.sentAtMs === undefined) {
        if (state.shown === false) state.change({ on: false });
        throw error;
      }
      if (board.confirmsCommands) throw this.#onUnconfirmed(error, wasOnForGood || passage.isRestore === true);
      this.#setEnd(current.sentAtMs, seconds);
      throw error;
    }
  }

  get #isOnForGood(): boolean {
    const { state, off, pulse } = this.#relay;
    if (state.stored.latched) return state.shown !== false;
    return state.shown === true && state.stored.timerS === undefined && !pulse.isRunning && !off.isOwed;
  }

  /** After a kill, a stored OFF would be shown for good for a relay that cannot be read. */
  get #mustSaveAhead(): boolean {
    const { board, state, point } = this.#relay;
    return state.stored.on === false && !(point?.isReadable && board.confirmsCommands);
  }

  /** A reload may have set `max_on_s` while the order was under way. */
  #setEnd(sentAtMs = monotonicMs(), seconds = Number.POSITIVE_INFINITY): void {
    const { config, state, off, pulse } = this.#relay;
    const lastsS = Math.min(seconds, config.max_on_s ?? seconds);
    pulse.forget();
    if (off.isOwed || lastsS === Number.POSITIVE_INFINITY) return;
    state.change({ latched: false });
    pulse.runUntil(sentAtMs + lastsS * 1000);
  }

  /** Gives the refusal. A relay that was on before stays as it was: on for good, or until its pulse ends. */
  #onUnconfirmed(error: unknown, isToStayOn: boolean): Refusal {
    const { off, pulse } = this.#relay;
    const staysOn = (isToStayOn || pulse.isRunning) && !off.isOwed;
    this.mayRunLate = !isToStayOn;
    if (!staysOn) off.owe();
    const outlook = staysOn ? '' : ' An OFF follows.';
    return new Refusal('unconfirmed', `${messageOf(error)} The relay may have switched, or may yet switch.${outlook}`);
  }
}
