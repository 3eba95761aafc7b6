import { elapsedBetween, sameJson, tidy } from '../../common/index.ts';
import { type AcceptedCounts, DIRECTIONS, markEnergy, SHORT_SPAN_MS, type Step } from '../../metering/index.ts';
import type { Judged } from '../boards/counts.ts';
import type { DeviceEvent } from '../events.ts';
import type { EnergyValues } from '../snapshot.ts';
import { Meter } from './meter.ts';
import { Recorder } from './recorder.ts';

export const UNKNOWN_ENERGY = { energy: null, energy_reverse: null, charge: null };

/** The meter of a power monitor: its energy in each direction, and its charge. */
export class Energy extends Meter<EnergyValues> {
  readonly recorders = DIRECTIONS.map((id) => new Recorder(id, this.context));
  values: EnergyValues | undefined;

  get event(): DeviceEvent | undefined {
    return this.values && { kind: 'energy', values: this.values };
  }

  override onStep(step: Step, before: AcceptedCounts | undefined, judged: Judged): void {
    this.#markIfInDoubt(step, before, judged);
    super.onStep(step, before, judged);
    // With no voltage, the charge grows and the energy's count does not.
    if (this.totalToWrite()?.charge !== this.saved?.charge) this.context.store.saveSoon();
  }

  protected totalToWrite(): EnergyValues | undefined {
    const { energy } = this.context.stored;
    return (
      energy && {
        energy: tidy(energy.forwardWh),
        energy_reverse: tidy(energy.reverseWh),
        charge: tidy(energy.chargeAh),
      }
    );
  }

  protected dueEvent(): DeviceEvent | undefined {
    if (sameJson(this.saved, this.values)) return undefined;
    this.values = this.saved;
    return this.event;
  }

  /** Energy is never held, so the smaller step has counted. And after a pause of the machine, its time is not known. */
  #markIfInDoubt({ accepted }: Step, before: AcceptedCounts | undefined, { verdict, report, rules }: Judged): void {
    const { energy } = this.context.stored;
    if (!energy || !before?.latest.at) return;
    const { raw, count, at: from } = before.latest;
    // From a count of 0, as after a proven restart, both explanations give the same step.
    const isUndecided = verdict.conclusion !== 'ran_on' && verdict.conclusion !== 'restarted';
    if (isUndecided && raw > 0) markEnergy(energy, report.at.wallMs);
    const tookMs = report.flow?.unseenMs ?? ((accepted.latest.count - count) * 1000) / rules.maxPerSecond;
    const stoodStill = from.wallMs + tookMs > report.at.wallMs + SHORT_SPAN_MS;
    if (stoodStill && elapsedBetween(from, report.at).proven) markEnergy(energy, from.wallMs + tookMs);
  }
}
