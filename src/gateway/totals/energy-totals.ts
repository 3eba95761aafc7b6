import { tidy } from '../../common/index.ts';
import { ENERGY, type EnergyBooks, type Ledger, type TimedReport, type Verdict } from '../../metering/index.ts';
import type { Saver } from '../../storage/index.ts';

/** A power monitor's lifetime totals, as far as they are on the disk. */
export class EnergyTotals {
  readonly #ledger: Ledger;
  readonly #saver: Saver;
  #committed: EnergyBooks | undefined;

  constructor(ledger: Ledger, saver: Saver) {
    this.#ledger = ledger;
    this.#saver = saver;
  }

  /** The fields that the totals add to a measurement; none for a device that has no accumulators. */
  get fields(): object {
    if (!this.#ledger.energy) return {};
    const rounded = (value: number | undefined): number | null => (value === undefined ? null : tidy(value));
    const { forwardWh, reverseWh, chargeAh } = this.#committed ?? {};
    return { energy: rounded(forwardWh), energy_reverse: rounded(reverseWh), charge: rounded(chargeAh) };
  }

  /** Called before the verdict goes into the ledger. */
  saveIfChanged({ steps }: Verdict, { counts, flow }: TimedReport): void {
    const { energy, trail } = this.#ledger;
    if (!steps[ENERGY]) return;
    if (!energy || steps[ENERGY].kind !== 'followed') void this.#saver.saveNow();
    else if (counts[ENERGY] !== trail.tallies[ENERGY]?.confirmed.raw || flow?.charge !== energy.bookedCharge)
      this.#saver.saveSoon();
  }

  commit(): (written: boolean) => void {
    const { energy } = this.#ledger;
    return (written) => {
      if (written) this.#committed = energy;
    };
  }
}
