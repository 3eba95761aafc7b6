import type { Cause } from '../../common/index.ts';
import { lastDigitOf, tidyCount } from '../../metering/index.ts';
import { type Conduct, conductAfter, isErratic, mayBeBooked, PROVING_RISES, UNSEEN } from './conduct.ts';

/** No load rises in so many lines in a row, so the field is a running count after all. */
const RISES_OF_A_RUNNING_COUNT = 30;
const SINGLE_PULSES_IN_A_ROW = 3;

/** Follows the values of a field that is listed under `counters`, over one connection. */
export class CounterField {
  /** The last value came after a boot text, and was lower than the one before. */
  hasBooted = false;
  readonly #id: string;
  /** By field. It outlasts the connection. */
  readonly #conducts: Record<string, Conduct>;
  #last: { value: number; texts: number; wasAfterText: boolean } | undefined;
  #isPerLine = false;
  #singlePulses = 0;
  #rises = 0;

  constructor(id: string, conducts: Record<string, Conduct>) {
    this.#id = id;
    this.#conducts = conducts;
  }

  /** The field comes only at a pulse, and so is not missed in between. */
  get comesAtPulses(): boolean {
    return this.#singlePulses >= SINGLE_PULSES_IN_A_ROW;
  }

  get mayBeBooked(): boolean {
    return this.#isPerLine || mayBeBooked(this.#conduct);
  }

  get problem(): Cause | undefined {
    if (this.#isPerLine) {
      const message = `The field ${this.#id} keeps rising, as a running count does, so its total is far too high. Remove counts: per_line from the counter.`;
      return this.#rises >= RISES_OF_A_RUNNING_COUNT ? { code: 'not_a_count', message } : undefined;
    }
    if (!isErratic(this.#conduct)) return undefined;
    const message =
      `The field ${this.#id} keeps falling, so it is no running count, and nothing is booked. If it holds the pulses since ` +
      'the last line, give the counter counts: per_line. If several meters take turns in it, print each under a name of ' +
      `its own. If it is a measurement, list it under sensors. Counting goes on once it has risen ${PROVING_RISES} times with no fall.`;
    return { code: 'not_a_count', message };
  }

  get #conduct(): Conduct {
    return this.#conducts[this.#id] ?? UNSEEN;
  }

  /** `texts` is the number of lines of text that have come so far. */
  observe(value: number, texts: number, isPerLine: boolean): void {
    const last = this.#last;
    const step = tidyCount(value - (last?.value ?? 0));
    const isAfterText = last !== undefined && texts > last.texts;
    // A fall after text means a boot, unless this sketch prints text between its values anyway.
    this.hasBooted = !isPerLine && isAfterText && !last.wasAfterText && step < 0;
    this.#last = { value, texts, wasAfterText: isAfterText };
    this.#isPerLine = isPerLine;
    const isSinglePulse = isPerLine ? value === 1 : step === lastDigitOf(step, value);
    this.#singlePulses = isSinglePulse ? this.#singlePulses + 1 : 0;
    this.#rises = step < 0 ? 0 : this.#rises + Number(step > 0);
    if (isPerLine) delete this.#conducts[this.#id];
    else this.#conducts[this.#id] = conductAfter(this.#conduct, value, this.hasBooted || !last);
  }
}
