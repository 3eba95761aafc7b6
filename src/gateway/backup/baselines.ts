import { redated, type Stamp } from '../../common/index.ts';
import {
  type Baseline,
  baselineOf,
  type CounterReport,
  type Readings,
  type Rules,
  type TimedReport,
} from '../../metering/index.ts';
import type { DeviceState } from '../../storage/index.ts';

/** Keeps the readings from which other totals can be taken without losing what this folder has counted. */
export class Baselines {
  /** The broker's copy has been compared in this run, and holds nothing that this folder lacks. */
  #compared = false;
  readonly #stored: DeviceState;
  /** As it was stored at the start. It outlasts the comparison, as a copy may still come late. */
  readonly #uncompared: Baseline | undefined;
  #firstOfThisRun: Baseline | undefined;
  #restartSigns: Pick<CounterReport, 'booted' | 'clockSet'> = {};
  #last: { report: TimedReport; rules: Rules } | undefined;

  constructor(stored: DeviceState) {
    this.#stored = stored;
    this.#uncompared = stored.baselines.uncompared;
  }

  /** Under a former key, all that this key has ever counted comes after the other totals. */
  readings({ isForFormerKey, isNewCard }: { isForFormerKey: boolean; isNewCard: boolean }): Readings {
    const first = isForFormerKey ? this.#stored.baselines.first : undefined;
    return {
      baselines: [first, this.#uncompared, this.#firstOfThisRun].filter((each) => each !== undefined),
      needsProof: isNewCard ? undefined : this.#uncompared,
      present: this.#last && baselineOf(this.#stored, this.#last.report, this.#last.rules),
    };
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

  /** A copy that comes late undoes the comparison. */
  setCompared(compared: boolean): void {
    this.#compared = compared;
    this.#stored.baselines.uncompared = compared ? undefined : (this.#uncompared ?? this.#firstOfThisRun);
  }

  redate(now: Stamp): void {
    for (const baseline of [this.#stored.baselines.first, this.#uncompared, this.#firstOfThisRun])
      if (baseline) baseline.report.at = redated(baseline.report.at, now);
  }

  disconnect(): void {
    this.#last = undefined;
  }
}
