import {
  answersOn,
  type Cancel,
  type Cause,
  type ClockWatcher,
  type OwnProblems,
  type Timers,
} from '../../common/index.ts';
import type { CounterPoint } from '../../devices/index.ts';
import { type Ledger, msUntilAsking, pulsesIn } from '../../metering/index.ts';

/** Asks the user about a device's held pulses, unless the clock may still settle them. */
export class HeldProblem {
  readonly #deviceName: string;
  readonly #ledger: Ledger;
  readonly #clock: Pick<ClockWatcher, 'stamp'>;
  readonly #problems: OwnProblems;
  readonly #timers: Timers;
  readonly #cancelWaits = new Map<string, Cancel>();

  constructor(
    deviceName: string,
    ledger: Ledger,
    clock: Pick<ClockWatcher, 'stamp'>,
    problems: OwnProblems,
    timers: Timers,
  ) {
    this.#deviceName = deviceName;
    this.#ledger = ledger;
    this.#clock = clock;
    this.#problems = problems;
    this.#timers = timers;
  }

  /** `mayBeReplaced`: the device is about to go on from other totals, and these pulses would go with its own. */
  update(point: CounterPoint, mayBeReplaced: boolean): void {
    const { id, label } = point;
    const pulses = mayBeReplaced ? 0 : pulsesIn(this.#ledger.counters[id]?.held ?? []);
    const waitMs = pulses > 0 ? msUntilAsking(this.#ledger, id, this.#clock.stamp()) : 0;
    this.#cancelWaits.get(id)?.();
    if (waitMs > 0)
      this.#cancelWaits.set(
        id,
        this.#timers.after(waitMs, () => this.update(point, false)),
      );
    const topic = `${this.#deviceName}/counter/${id}/held`;
    const message =
      `${label} may have counted ${pulses} more pulses than its total shows. They are held, because they are too many ` +
      "for the time, or the board may have restarted. Compare the reading with the meter's dial. If the reading is too " +
      `low, send book to ${topic}; if not, send discard. Home Assistant has a button for each.`;
    const cause: Cause = { code: 'pulses_held', message, answers: answersOn(topic, 'book', 'discard') };
    this.#problems.set(`held ${id}`, pulses > 0 && waitMs <= 0 ? cause : undefined);
  }
}
