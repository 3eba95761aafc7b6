import type { Logger } from '../../common/index.ts';
import { addsUp, type Input, isSameBoard, type Report } from './protocol.ts';

/** An input is loose once so many reports have not added up, and until as many rises have. */
const LOOSE_AT_MISFITS = 3;

/** By input, from 0 on. It is stored, so that a loose input is known from the first report. */
export type Misfits = { count: number; isLoose: boolean }[];

/** Checks each input against its own line before, whatever the other inputs do. */
export class InputChecks {
  readonly #misfits: Misfits;
  readonly #log: Logger;
  readonly #toldOf = new Set<number>();
  #last: Report | undefined;
  /** By input: the first of its latest values that add up with each other, and how many those are. */
  #runs: { first: Input; length: number }[] = [];

  constructor(misfits: Misfits, log: Logger) {
    this.#misfits = misfits;
    this.#log = log;
  }

  /** Call this for each report. It marks the report's loose inputs. */
  observe(report: Report): void {
    const last = isSameBoard(this.#last, report) ? this.#last : undefined;
    this.#last = report;
    this.#runs = report.inputs.map((input, index) => {
      const before = last?.inputs[index];
      const run = this.#runs[index];
      const fits = before !== undefined && addsUp(before, input);
      const step = input.total - (before ?? input).total;
      // One damaged interval count leaves the total alone, so that is a misfit only the second time in a row.
      const isMisfit = before !== undefined && !fits && (step > 0 || (step === 0 && run?.length === 1));
      input.isLoose = this.#isLoose(index, isMisfit, step);
      return fits && run ? { ...run, length: run.length + 1 } : { first: input, length: 1 };
    });
  }

  /** How an input has got from `checked` to a total that does not add up. Undefined until later reports confirm that. */
  stepFrom(checked: Input, index: number): 'from_zero' | 'fell' | 'rose' | undefined {
    const { first, length } = this.#runs[index] as { first: Input; length: number };
    const isFromZero = first.pulses === first.total;
    const fell = first.total < checked.total;
    // An idle input repeats its numbers, so the same damage can strike twice. A false fall would double the total.
    const needsThird = fell && !(isFromZero && first.pulses > 0);
    if (length < (needsThird ? 3 : 2)) return undefined;
    return isFromZero ? 'from_zero' : fell ? 'fell' : 'rose';
  }

  #isLoose(index: number, isMisfit: boolean, step: number): boolean {
    const misfits = this.#misfits[index] ?? { count: 0, isLoose: false };
    this.#misfits[index] = misfits;
    // A damaged total rises and falls back, which leaves no count behind.
    if (isMisfit) misfits.count = Math.min(LOOSE_AT_MISFITS, misfits.count + 1);
    else if (step > 0 || (step < 0 && !misfits.isLoose)) misfits.count = Math.max(0, misfits.count - 1);
    misfits.isLoose = misfits.count === LOOSE_AT_MISFITS || (misfits.isLoose && misfits.count > 0);
    if (misfits.isLoose && !this.#toldOf.has(index)) {
      this.#toldOf.add(index);
      this.#log.info(
        `The interval counts of input ${index + 1} do not add up to its total, so it is counted by its total alone.`,
      );
    }
    return misfits.isLoose;
  }
}
