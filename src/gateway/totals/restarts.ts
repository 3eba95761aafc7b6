import { Budget, type Logger, type OwnProblems } from '../../common/index.ts';
import type { Emit } from '../events.ts';

const MOST_IN_A_BURST = 5;
const REFILL_MS = 60_000;

/** Tells of a device's restarts, and of a device that keeps restarting. */
export class Restarts {
  readonly #log: Logger;
  readonly #emit: Emit;
  readonly #problems: OwnProblems;
  readonly #budget = new Budget(MOST_IN_A_BURST, REFILL_MS);

  constructor(log: Logger, emit: Emit, problems: OwnProblems) {
    this.#log = log;
    this.#emit = emit;
    this.#problems = problems;
  }

  /** False in a boot loop, which must wear out neither the log nor the card. */
  note(): boolean {
    if (this.#budget.take()) {
      this.#log.info('The device has restarted.');
      this.#emit({ kind: 'event', type: 'device_restarted', details: {} });
      return true;
    }
    const message =
      'The device restarts again and again, and misses pulses each time. Check its power supply and its cable.';
    this.#problems.set('restarts', { code: 'boot_loop', message }, REFILL_MS);
    return false;
  }
}
