import { type Cancel, monotonicMs } from '../../common/index.ts';
import type { RelayReading } from '../../devices/index.ts';
import type { Context } from '../context.ts';

const LEAST_PROBLEM_MS = 60_000;
/** A pulse that ends within this of its time has not ended early. */
const EARLY_MS = 2000;
const NOT_RENEWED = "the board's timer could not be renewed. Check the link to the board";
const DROPPED = 'the board or another program has switched the relay off';

/** The end of a relay's running pulse. It outlasts a connection, so that the next driver goes on renewing the board's timer. */
export class Pulse {
  /** Undefined while no pulse runs. */
  endsAtMs: number | undefined;
  /** The earliest end of the board's timer, as the driver last reported it. */
  heldUntilMs: number | undefined;
  readonly #id: string;
  readonly #context: Context;
  readonly #coverKey: () => string | undefined;
  readonly #onEnd: () => void;
  #cancelEnd: Cancel | undefined;

  constructor(id: string, context: Context, coverKey: () => string | undefined, onEnd: () => void) {
    this.#id = id;
    this.#context = context;
    this.#coverKey = coverKey;
    this.#onEnd = onEnd;
  }

  get isRunning(): boolean {
    return this.endsAtMs !== undefined;
  }

  runUntil(endsAtMs: number): void {
    const { heldUntilMs = endsAtMs } = this;
    const atMs = heldUntilMs < endsAtMs - EARLY_MS ? heldUntilMs : endsAtMs;
    this.forget();
    this.endsAtMs = endsAtMs;
    this.#cancelEnd = this.#context.timers.after(atMs - monotonicMs(), () => this.#endBecause(NOT_RENEWED));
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
  onReading({ on, heldUntilMs, cause }: RelayReading): void {
    this.heldUntilMs = heldUntilMs;
    if (this.endsAtMs === undefined) return;
    if (cause === 'command' || (on !== false && !cause)) this.runUntil(this.endsAtMs);
    else this.#endBecause(cause === 'restart' ? 'the board has restarted' : DROPPED);
  }

  endProblem(): void {
    this.#context.problems.set(`pulse ${this.#id}`, undefined);
  }

  /** An early end is a problem for as long as the pulse should have run. */
  #endBecause(reason: string): void {
    const earlyMs = (this.endsAtMs ?? 0) - monotonicMs();
    const cover = this.#coverKey();
    const subject = cover ? `move of the cover ${cover}` : `pulse of relay ${this.#id}`;
    const message = `The ${subject} has ended ${Math.round(earlyMs / 1000)} s early, because ${reason}. Repeat the command if it is still needed.`;
    if (earlyMs > EARLY_MS)
      this.#context.problems.set(
        `pulse ${this.#id}`,
        { code: 'relay_failed', message },
        Math.max(earlyMs, LEAST_PROBLEM_MS),
      );
    this.end();
  }
}
