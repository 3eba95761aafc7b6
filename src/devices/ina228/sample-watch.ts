import { type Cause, monotonicMs, significant } from '../../common/index.ts';
import type { Link } from '../contract/index.ts';
import type { Limits } from './chip.ts';
import type { Flaw } from './protocol/sample.ts';

const SILENCE_MS = 4000;

/** Raises a problem when a running stream gives no measurement, or a false one. */
export class SampleWatch {
  good = 0;
  readonly #link: Link;
  readonly #limits: Limits;
  readonly #silenceMs: number;
  readonly #flaws = new Map<Flaw, number>();
  #heardAtMs = monotonicMs();

  constructor(link: Link, limits: Limits, conversionMs: number) {
    this.#link = link;
    this.#limits = limits;
    this.#silenceMs = SILENCE_MS + 2 * conversionMs + (link.port.remote ? 2 * SILENCE_MS : 0);
  }

  onFlaw(flaw: Flaw): void {
    this.#flaws.set(flaw, (this.#flaws.get(flaw) ?? 0) + 1);
  }

  /** Checks the samples since the last call. */
  tick(): void {
    const { problems } = this.#link;
    const count = (flaw: Flaw): number => this.#flaws.get(flaw) ?? 0;
    const all = this.good + count('over_range') + count('bus_error') + count('uncalibrated');
    this.#link.addToFigure('good_frames', all);
    if (count('over_range') > 0) problems.set('range', this.#overRange(), this.#silenceMs);

    const useless = (['bus_error', 'uncalibrated'] as const).find((flaw) => count(flaw) > this.good);
    if (all > 0) this.#heardAtMs = monotonicMs();
    const silent = monotonicMs() - this.#heardAtMs > this.#silenceMs;
    if (useless || silent)
      problems.set('samples', { code: 'no_measurement', message: this.#why(useless) }, this.#silenceMs);
    else if (all > 0) problems.set('samples', undefined);
    if (this.good === 0 && (all > 0 || silent)) this.#link.report({ kind: 'no_measurement' });
    this.good = 0;
    this.#flaws.clear();
  }

  #overRange(): Cause {
    const { amperes, setBy } = this.#limits;
    const advice = {
      calibration: 'Raise settings.max_current_a (it needs register_access), or use a smaller shunt.',
      narrow_range: 'Set settings.shunt_range_mv to 163.84, or use a smaller shunt.',
      shunt: 'Use a smaller shunt.',
    }[setBy];
    return {
      code: 'over_range',
      message: `The current is over the monitor's range of ±${significant(amperes, 3)} A. Such samples are left out, and the energy is not right meanwhile. ${advice}`,
    };
  }

  #why(flaw: Flaw | undefined): string {
    if (flaw === 'bus_error')
      return 'The monitor cannot read its INA228. Check the I²C wires between the two, and cut its power for a moment.';
    if (flaw === undefined)
      return 'The monitor answers, but sends no samples. Check the I²C wires to its INA228, and cut its power for a moment.';
    return `The monitor says that it is not calibrated, so nothing is measured; its range should be ±${significant(this.#limits.amperes, 3)} A. Cut its power for a moment, or set settings.max_current_a.`;
  }
}
