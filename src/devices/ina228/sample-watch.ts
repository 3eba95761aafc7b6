import { type Cause, monotonicMs, significant } from '../../common/index.ts';
import type { Link } from '../contract/index.ts';
import type { Chip, Limit } from './chip.ts';
import type { Flaw, Sample } from './protocol/sample.ts';

const SILENCE_MS = 4000;

/** Raises a problem when a running stream gives no measurement, or a false one. */
export class SampleWatch {
  good = 0;
  readonly #link: Link;
  readonly #limits: Chip['limits'];
  readonly #silenceMs: number;
  readonly #flaws = new Map<Flaw, number>();
  /** The highest limit that the current has passed since the last tick. */
  #exceeded: Limit | undefined;
  #heardAtMs = monotonicMs();

  constructor(link: Link, { limits, conversionMs }: Chip) {
    this.#link = link;
    this.#limits = limits;
    this.#silenceMs = SILENCE_MS + 2 * conversionMs + (link.port.remote ? 2 * SILENCE_MS : 0);
  }

  onFlaw(flaw: Flaw): void {
    this.#flaws.set(flaw, (this.#flaws.get(flaw) ?? 0) + 1);
  }

  onOverflow({ isOverRange }: Sample): void {
    this.#exceeded = isOverRange ? this.#limits.shunt : (this.#exceeded ?? this.#limits.chip);
  }

  /** Checks the samples since the last call. */
  tick(): void {
    const { problems } = this.#link;
    const count = (flaw: Flaw): number => this.#flaws.get(flaw) ?? 0;
    const all = this.good + count('bus_error') + count('uncalibrated');
    this.#link.addToFigure('good_frames', all);
    if (this.#exceeded) problems.set('range', overRange(this.#exceeded), this.#silenceMs);

    const useless = (['bus_error', 'uncalibrated'] as const).find((flaw) => count(flaw) > this.good);
    if (all > 0) this.#heardAtMs = monotonicMs();
    const silent = monotonicMs() - this.#heardAtMs > this.#silenceMs;
    if (useless || silent)
      problems.set('samples', { code: 'no_measurement', message: this.#why(useless) }, this.#silenceMs);
    else if (all > 0) problems.set('samples', undefined);
    if (this.good === 0 && (all > 0 || silent)) this.#link.report({ kind: 'no_measurement' });
    this.good = 0;
    this.#flaws.clear();
    this.#exceeded = undefined;
  }

  #why(flaw: Flaw | undefined): string {
    if (flaw === 'bus_error')
      return 'The monitor cannot read its INA228. Check the I²C wires between the two, and cut its power for a moment.';
    if (flaw === undefined)
      return 'The monitor answers, but sends no samples. Check the I²C wires to its INA228, and cut its power for a moment.';
    return `The monitor says that it is not calibrated, so nothing is measured; its range should be ±${significant(this.#limits.chip.amperes, 3)} A. Cut its power for a moment, or set settings.max_current_a.`;
  }
}

function overRange({ amperes, setBy }: Limit): Cause {
  const tooLow = 'Current, power and energy are too low meanwhile.';
  const advice = {
    calibration:
      'The gateway goes by the shunt voltage meanwhile, but the chip alone miscounts the energy. Raise settings.max_current_a (it needs register_access), or use a smaller shunt.',
    narrow_range: `${tooLow} Set settings.shunt_range_mv to 163.84, or use a smaller shunt.`,
    shunt: `${tooLow} Use a smaller shunt.`,
  }[setBy];
  const message = `The current is over the monitor's range of ±${significant(amperes, 3)} A. ${advice}`;
  return { code: 'over_range', message };
}
