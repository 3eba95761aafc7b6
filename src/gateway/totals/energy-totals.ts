import { sameJson, tidy } from '../../common/index.ts';
import { ENERGY, type Ledger, type TimedReport, type Verdict } from '../../metering/index.ts';
import type { Saver } from '../../storage/index.ts';
import type { Emit } from '../events.ts';
import type { EnergyValues } from '../snapshot.ts';

const NOT_YET_WRITTEN = { energy: null, energy_reverse: null, charge: null };

/** A power monitor's lifetime totals, as far as they are on the disk. */
export class EnergyTotals {
  readonly #ledger: Ledger;
  readonly #saver: Saver;
  readonly #emit: Emit;
  #committed: EnergyValues | undefined;

  constructor(ledger: Ledger, saver: Saver, emit: Emit) {
    this.#ledger = ledger;
    this.#saver = saver;
    this.#emit = emit;
  }

  /** The fields that the totals add to a measurement; none for a device that has no accumulators. */
  get fields(): object {
    return this.#ledger.energy ? (this.#committed ?? NOT_YET_WRITTEN) : {};
  }

  /** Called before the verdict goes into the ledger. */
  saveIfChanged({ steps }: Verdict, { counts, flow }: TimedReport): void {
    const { energy, trail } = this.#ledger;
    if (!steps[ENERGY] || !flow) return;
    if (!energy || steps[ENERGY].kind !== 'followed') void this.#saver.saveNow();
    else if (counts[ENERGY] !== trail.tallies[ENERGY]?.confirmed.raw || flow.charge !== energy.bookedCharge)
      this.#saver.saveSoon();
  }

  commit(): (written: boolean) => void {
    const { energy } = this.#ledger;
    return (written) => {
      if (!written || !energy) return;
      const values = {
        energy: tidy(energy.forwardWh),
        energy_reverse: tidy(energy.reverseWh),
        charge: tidy(energy.chargeAh),
      };
      if (sameJson(values, this.#committed)) return;
      this.#committed = values;
      this.#emit({ kind: 'energy', values });
    };
  }
}
