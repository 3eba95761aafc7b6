import { sameJson, tidy } from '../../common/index.ts';
import { type AcceptedCounts, DIRECTIONS, type Step } from '../../metering/index.ts';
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
}
