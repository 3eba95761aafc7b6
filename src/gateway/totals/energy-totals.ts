import { tidy } from '../../common/index.ts';
import { ENERGY, type EnergyBooks, type TimedReport, type Verdict } from '../../metering/index.ts';
import type { Surroundings } from '../surroundings.ts';

/** A power monitor's lifetime totals, as far as they are on the disk. */
export class EnergyTotals {
  readonly #around: Surroundings;
  #committed: EnergyBooks | undefined;

  constructor(around: Surroundings) {
    this.#around = around;
  }

  /** The fields that they add to a measurement; none for a device that has no accumulators. */
  get fields(): object {
    if (!this.#around.stored.energy) return {};
    const rounded = (value: number | undefined): number | null => (value === undefined ? null : tidy(value));
    const { forwardWh, reverseWh, chargeAh } = this.#committed ?? {};
    return { energy: rounded(forwardWh), energy_reverse: rounded(reverseWh), charge: rounded(chargeAh) };
  }

  beforeEntry({ steps }: Verdict, { counts, flow }: TimedReport): void {
    const { store, stored } = this.#around;
    if (!steps[ENERGY]) return;
    if (!stored.energy || steps[ENERGY].kind !== 'followed') void store.saveNow();
    else if (
      counts[ENERGY] !== stored.trail.tallies[ENERGY]?.confirmed.raw ||
      flow?.charge !== stored.energy.bookedCharge
    )
      store.saveSoon();
  }

  commit(): (written: boolean) => void {
    const { energy } = this.#around.stored;
    return (written) => {
      if (written) this.#committed = energy;
    };
  }
}
