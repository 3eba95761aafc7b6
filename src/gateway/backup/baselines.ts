import { redated, type Stamp } from '../../common/index.ts';
import { type Baseline, baselineOf, type CounterReport, type Rules, type TimedReport } from '../../metering/index.ts';
import type { DeviceState } from '../../storage/index.ts';

/** Keeps the readings from which other totals can be taken without losing what this folder has counted. */
export class Baselines {
  /** The broker's copy has been compared in this run, and holds nothing that this folder lacks. */
  #compared = false;
  readonly #stored: DeviceState;
  #firstOfThisRun: Baseline | undefined;
  #restartSigns: Pick<CounterReport, 'booted' | 'clockSet'> = {};
  #last: { report: TimedReport; rules: Rules } | undefined;

  constructor(stored: DeviceState) {
    this.#stored = stored;
  }

  /** The board as it was last read over the present connection. */
  get present(): Baseline | undefined {
    return this.#last && baselineOf(this.#stored, this.#last.report, this.#last.rules);
  }

  /** Oldest first. Under a former key, all that this key has ever counted comes after the other totals. */
  list(isForFormerKey: boolean): Baseline[] {
    const { first, uncompared } = this.#stored.baselines;
    return [isForFormerKey ? first : undefined, uncompared, this.#firstOfThisRun].filter((each) => each !== undefined);
  }

  /** Called for each report that is booked whole. Tells whether it is the first of this connection with all counts. */
  onBooked(report: TimedReport, rules: Rules): boolean {
    if (Object.keys(report.counts).length === 0) {
      this.#restartSigns = { booted: report.booted, clockSet: report.clockSet };
      return false;
    }
    const isFirst = !this.#last;
    if (isFirst && report.partial) return false;
    this.#last = { report, rules };
    if (this.#firstOfThisRun) return isFirst;
    const { baselines } = this.#stored;
    this.#firstOfThisRun = baselineOf(this.#stored, report, rules);
    Object.assign(this.#firstOfThisRun.report, this.#restartSigns);
    baselines.first ??= this.#firstOfThisRun;
    if (!this.#compared) baselines.uncompared ??= this.#firstOfThisRun;
    return true;
  }

  noteCompared(): void {
    this.#compared = true;
    this.#stored.baselines.uncompared = undefined;
  }

  redate(now: Stamp): void {
    for (const { report } of this.list(true)) report.at = redated(report.at, now);
  }

  disconnect(): void {
    this.#last = undefined;
  }
}
