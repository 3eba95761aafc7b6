import { Budget, ExplainedError, monotonicMs, type Timers } from '../../common/index.ts';
import type { Conversation } from './conversation.ts';

/** After this long without a pulse, one moment is as safe as another. */
const QUIET_MS = 5000;
const LONGEST_WAIT_MS = 2000;
const PINGS_IN_A_BURST = 3;
const REFILL_MS = 10_000;

/** The action `ping`. Bytes that arrive while the firmware saves a pulse can hang it, so a busy board is spared. */
export class Ping {
  readonly #timers: Timers;
  readonly #conversation: Conversation;
  readonly #whileBusy = new Budget(PINGS_IN_A_BURST, REFILL_MS);
  #pulseAtMs = Number.NEGATIVE_INFINITY;
  #onNextPulse: (() => void) | undefined;

  constructor(timers: Timers, conversation: Conversation) {
    this.#timers = timers;
    this.#conversation = conversation;
  }

  onPulse(): void {
    this.#pulseAtMs = monotonicMs();
    this.#onNextPulse?.();
  }

  async run(): Promise<{ reply: string }> {
    if (monotonicMs() - this.#pulseAtMs < QUIET_MS) await this.#waitForSafeMoment();
    await this.#conversation.require('ping', 'ok');
    return { reply: 'OK' };
  }

  /** The board reports a pulse when it has saved it. */
  async #waitForSafeMoment(): Promise<void> {
    if (!this.#whileBusy.take())
      throw new ExplainedError(
        `The board is alive and counting, and many commands between pulses can hang it. Ping it at most every ${REFILL_MS / 1000} s.`,
      );
    await this.#timers.waitFor<void>(LONGEST_WAIT_MS, (done) => {
      this.#onNextPulse = done;
    });
    this.#onNextPulse = undefined;
  }
}
