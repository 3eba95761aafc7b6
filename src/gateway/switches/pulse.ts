import { type Cancel, monotonicMs } from '../../common/index.ts';
import type { RelayReading } from '../../devices/index.ts';
import type { Context } from '../context.ts';

const PROBLEM_MS = 60_000;
/** A pulse that ends within this of its time has not ended early. */
const EARLY_MS = 2000;

/** The end of a relay's running pulse. It outlasts a connection, so that the next driver goes on renewing the board's timer. */
export class Pulse {
  /** Undefined while no pulse runs. */
  endsAtMs: number | undefined;
  readonly #id: string;
  readonly #context: Context;
  readonly #onEnd: () => void;
  #cancelEnd: Cancel | undefined;

  constructor(id: string, context: Context, onEnd: () => void) {
    this.#id = id;
    this.#context = context;
    this.#onEnd = onEnd;
  }

  get isRunning(): boolean {
    return this.endsAtMs !== undefined;
  }

  runUntil(endsAtMs: number): void {
    this.forget();
    this.endsAtMs = endsAtMs;
    this.#cancelEnd = this.#context.timers.after(endsAtMs - monotonicMs(), () => this.end());
  }

  end(): void {
    if (!this.isRunning) return;
    this.forget();
    this.#onEnd();
  }

  /** A command has taken the pulse's place. */
  forget(): void {
    this.#cancelEnd?.();
    this.endsAtMs = undefined;
  }

  /** A pulse is never taken up again once the relay has dropped. */
  onReading({ on, cause }: RelayReading): void {
    if (this.endsAtMs === undefined || cause === 'command' || (on !== false && !cause)) return;
    const earlyMs = this.endsAtMs - monotonicMs();
    const reason =
      cause === 'restart'
        ? 'the board has restarted'
        : "the board's timer could not be renewed, or something else has switched the relay off. Check the link to the board";
    const message = `The pulse of relay ${this.#id} has ended ${Math.round(earlyMs / 1000)} s early, because ${reason}. Send it again if it is still needed.`;
    if (earlyMs > EARLY_MS)
      this.#context.problems.set(`pulse ${this.#id}`, { code: 'relay_failed', message }, PROBLEM_MS);
    this.end();
  }
}
