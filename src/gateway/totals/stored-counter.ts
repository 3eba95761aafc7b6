import { bootId, type Logger, localDayOf, monotonicMs, type OwnProblems, sum } from '../../common/index.ts';
import type { CounterPoint } from '../../devices/index.ts';
import {
  Calendar,
  countOf,
  type Held,
  type Ledger,
  type MeterRecord,
  PLAIN_PULSES,
  rescaled,
  type Scale,
} from '../../metering/index.ts';

/** The stored record of one counter: its total, its days and months, and the pulses that are held. */
export class StoredCounter {
  readonly #id: string;
  readonly #label: string;
  readonly #scale: Scale;
  readonly #deviceName: string;
  readonly #ledger: Ledger;
  readonly #problems: OwnProblems;
  readonly #log: Logger;
  readonly #calendar: Calendar;
  #countInCalendar: number;

  constructor(
    { id, label, config }: CounterPoint,
    deviceName: string,
    ledger: Ledger,
    problems: OwnProblems,
    log: Logger,
  ) {
    this.#id = id;
    this.#label = label;
    this.#scale = { unit: config.unit ?? PLAIN_PULSES, pulsesPerUnit: config.pulses_per_unit ?? 1 };
    this.#deviceName = deviceName;
    this.#ledger = ledger;
    this.#problems = problems;
    this.#log = log;
    this.#calendar = new Calendar(this.record?.periods);
    this.#countInCalendar = this.record?.pulses ?? 0;
    this.updateHeldProblem();
  }

  /** Undefined until the counter has been read once. */
  get record(): MeterRecord | undefined {
    const { counters } = this.#ledger;
    counters[this.#id] &&= rescaled(counters[this.#id] as MeterRecord, this.#scale);
    return counters[this.#id];
  }

  /** The periods were last brought up to date on another day than today. */
  get isOfAnotherDay(): boolean {
    return localDayOf(this.#calendar.periods?.untilMs ?? 0) !== localDayOf(Date.now());
  }

  /** Adds the pulses since the last call, as counted between two times. With no `fromMs`, that call's time is used. */
  addToPeriods(fromMs: number | undefined, toMs: number = Date.now()): void {
    const count = Math.max(this.#countInCalendar, countOf(this.#ledger, this.#id));
    this.#calendar.book(
      { amount: (count - this.#countInCalendar) / this.#scale.pulsesPerUnit, fromMs, toMs },
      monotonicMs(),
    );
    this.#countInCalendar = count;
  }

  /** The count that a board brings with it belongs to no day. */
  leaveOutOfPeriods(): void {
    this.#countInCalendar = Math.max(this.#countInCalendar, countOf(this.#ledger, this.#id));
  }

  onClockSet(stepMs: number): void {
    this.#calendar.onClockSet(stepMs);
    const isOfThisBoot = ({ boot, lacksMs }: Held): boolean => boot === bootId() && lacksMs !== null;
    for (const step of this.record?.held.filter(isOfThisBoot) ?? [])
      Object.assign(step, { toMs: step.toMs + stepMs, lacksMs: (step.lacksMs ?? 0) - stepMs });
    this.settleHeld('book', (step) => isOfThisBoot(step) && (step.lacksMs ?? 0) <= 0);
  }

  settleHeld(choice: 'book' | 'discard', which: (step: Held) => boolean = () => true): void {
    const { record } = this;
    if (!record) return;
    for (const { pulses, fromMs, toMs } of record.held.filter(which)) {
      this.#log.info(`${pulses} held pulses of ${this.#label} are ${choice === 'book' ? 'booked' : 'discarded'}.`);
      if (choice === 'discard') continue;
      record.added += pulses;
      this.addToPeriods(Math.min(fromMs, toMs), toMs);
    }
    record.held = record.held.filter((step) => !which(step));
    this.updateHeldProblem();
  }

  updateHeldProblem(): void {
    const pulses = sum(this.record?.held.map((step) => step.pulses) ?? []);
    const message =
      `${this.#label} came back ${pulses} pulses higher, which is more than it can have counted in the time that the clock shows. ` +
      `They are held. If the board was replaced, send discard to ${this.#deviceName}/counter/${this.#id}/held; if they are real, send book.`;
    this.#problems.set(`held ${this.#id}`, pulses > 0 ? { code: 'pulses_held', message } : undefined);
  }

  /** Brings the record up to date for a write, and gives a copy of it. */
  commit(): MeterRecord | undefined {
    const { record } = this;
    if (!record) return undefined;
    record.pulses = Math.max(record.pulses, countOf(this.#ledger, this.#id));
    record.periods = this.#calendar.periods;
    return { ...record };
  }
}
