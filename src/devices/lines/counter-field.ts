import type { Cause } from '../../common/index.ts';
import { lastDigitOf, tidyCount } from '../../metering/index.ts';
import { CALM_LINES, type Conduct, conductAfter, isErratic, LARGE_COUNT, mayBeBooked, UNSEEN } from './conduct.ts';

/** Pulses per line hardly rise so often, or show a large number in so many lines, before they first fall. */
const OF_A_RUNNING_COUNT = { rises: 20, largeLines: 60 };
const SINGLE_PULSES_IN_A_ROW = 3;
const LINES_OF_A_BOOT_TEXT = 3;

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
  /** Undefined once the field has fallen. */
  #beforeFirstFall: typeof OF_A_RUNNING_COUNT | undefined = { rises: 0, largeLines: 0 };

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
      const message = `The field ${this.#id} never falls. If it is a running count, remove counts: per_line from the counter, as its total is then far too high. If not, this ends when the field falls.`;
      const { rises = 0, largeLines = 0 } = this.#beforeFirstFall ?? {};
      return rises >= OF_A_RUNNING_COUNT.rises || largeLines >= OF_A_RUNNING_COUNT.largeLines
        ? { code: 'not_a_count', message }
        : undefined;
    }
    if (!isErratic(this.#conduct)) return undefined;
    const message =
      `The field ${this.#id} keeps falling, so it is no running count, and counting has stopped. If it holds the pulses since ` +
      'the last line, give the counter counts: per_line. If several meters take turns in it, print each under a name of ' +
      `its own. If it is a measurement, list it under sensors. If the sketch keeps restarting, check its power. Counting goes on after ${CALM_LINES} lines with no fall.`;
    return { code: 'not_a_count', message };
  }

  get #conduct(): Conduct {
    return this.#conducts[this.#id] ?? UNSEEN;
  }

  /** The field was due, and has not come or cannot be read. */
  miss(): void {
    this.#singlePulses = 0;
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
    if (step < 0) this.#beforeFirstFall = undefined;
    if (this.#beforeFirstFall && step > 0) this.#beforeFirstFall.rises++;
    if (this.#beforeFirstFall && value >= LARGE_COUNT) this.#beforeFirstFall.largeLines++;
    const text = texts - (last?.texts ?? 0) >= LINES_OF_A_BOOT_TEXT ? 'boot_text' : 'short_text';
    if (isPerLine) delete this.#conducts[this.#id];
    else
      this.#conducts[this.#id] = conductAfter(this.#conduct, value, this.hasBooted ? text : last ? undefined : 'gap');
  }
}
