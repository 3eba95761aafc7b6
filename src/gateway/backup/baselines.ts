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
  readonly #firstUncompared: Baseline | undefined;
  #firstOfThisRun: Baseline | undefined;
  #restartSigns: Pick<CounterReport, 'booted' | 'clockSet'> = {};
  #last: { report: TimedReport; rules: Rules } | undefined;

  constructor(stored: DeviceState) {
    this.#stored = stored;
    this.#firstUncompared = stored.baselines.firstUncompared;
  }

  readings({
    isForFormerKey,
    isNewCard,
    isContested,
  }: Record<'isForFormerKey' | 'isNewCard' | 'isContested', boolean>): Readings {
    // Under a former key, all that this key has ever counted comes after the other totals.
    const first = isForFormerKey ? this.#stored.baselines.first : undefined;
    return {
      baselines: [first, this.#firstUncompared, this.#firstOfThisRun].filter((each) => each !== undefined),
      needsProof: isNewCard ? undefined : this.#firstUncompared,
      // Only a gateway that runs beside this one can have read the board since this run first did.
      presumedLater: isContested ? undefined : this.#firstOfThisRun,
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
    if (!this.#compared) baselines.firstUncompared ??= this.#firstOfThisRun;
    return true;
  }

  /** A copy that comes late undoes the comparison. */
  setCompared(compared: boolean): void {
    this.#compared = compared;
    this.#stored.baselines.firstUncompared = compared ? undefined : (this.#firstUncompared ?? this.#firstOfThisRun);
  }

  redate(now: Stamp): void {
    for (const baseline of [this.#stored.baselines.first, this.#firstUncompared, this.#firstOfThisRun])
      if (baseline) baseline.report.at = redated(baseline.report.at, now);
  }

  disconnect(): void {
    this.#last = undefined;
  }
}
