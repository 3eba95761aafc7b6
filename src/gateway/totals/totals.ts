import { type ClockWatcher, ExplainedError, type Logger } from '../../common/index.ts';
import type { CounterPoint, Link, Point } from '../../devices/index.ts';
import {
  addHeld,
  bookVerdict,
  type CounterReport,
  ENERGY,
  type Evidence,
  type Held,
  judge,
  judgeOpenGaps,
  type LastAccepted,
  type Ledger,
  type Rules,
  release,
  type TimedReport,
  type Unconfirmed,
  type Verdict,
} from '../../metering/index.ts';
import type { Saver } from '../../storage/index.ts';
import type { Emit } from '../events.ts';
import type { CounterValues } from '../snapshot.ts';
import type { Counter } from './counter.ts';
import type { CounterConnection } from './counter-rate.ts';
import { EnergyTotals } from './energy-totals.ts';
import type { HeldProblem } from './held-problem.ts';
import type { Restarts } from './restarts.ts';
import type { SwapCheck } from './swap-check.ts';
import type { Watches } from './watches.ts';

type Booking = ReturnType<Link['reportCounts']> & { restarted?: boolean };

interface TotalsInputs {
  ledger: Ledger;
  saver: Saver;
  clock: Pick<ClockWatcher, 'check' | 'stoodStill' | 'stamp'>;
  watches: Watches;
  swap: SwapCheck;
  heldProblem: HeldProblem;
  restarts: Restarts;
  log: Logger;
  emit: Emit;
  buildCounter(point: CounterPoint): Counter;
  /** Called when every count of a report is in the ledger. */
  onBooked(report: TimedReport, rules: Rules): void;
}

/** All the totals of one device. Each report of its driver goes to the judge, and the verdict into the ledger. */
export class Totals {
  readonly energy: EnergyTotals;
  readonly counters = new Map<string, Counter>();
  readonly #inputs: TotalsInputs;
  #unconfirmed: Unconfirmed = { counts: {} };
  #watch = 0;
  #mayBeReplaced = false;

  constructor(inputs: TotalsInputs) {
    this.#inputs = inputs;
    this.energy = new EnergyTotals(inputs.ledger, inputs.saver, inputs.emit);
  }

  /** By counter, for those whose values are known. */
  get counterValues(): Record<string, CounterValues> {
    return Object.fromEntries([...this.counters].flatMap(([id, { values }]) => (values ? [[id, values]] : [])));
  }

  setPoints(points: readonly Point[]): void {
    const counters = points.filter((point) => point.kind === 'counter');
    for (const id of this.counters.keys()) if (!counters.some((point) => point.id === id)) this.counters.delete(id);
    for (const point of counters)
      if (!this.counters.has(point.id)) this.counters.set(point.id, this.#inputs.buildCounter(point));
    this.#updateHeldProblems();
  }

  /** `ledger` is the device's own, or one that it may go on from. */
  meterLimitsIn(ledger: Ledger): Evidence['meterLimits'] {
    return Object.fromEntries([...this.counters].map(([id, { stored }]) => [id, stored.meterLimitIn(ledger)]));
  }

  connect(): void {
    this.#watch = this.#inputs.watches.next();
    this.#unconfirmed = { counts: {} };
  }

  disconnect(failed: boolean): void {
    this.#inputs.clock.check();
    this.#inputs.swap.disconnect();
    for (const counter of this.counters.values()) counter.disconnect(failed);
  }

  onNewDay(): void {
    for (const counter of this.counters.values()) counter.onNewDay();
  }

  onClockSet(stepMs: number): void {
    for (const counter of this.counters.values()) counter.onClockSet(stepMs);
  }

  setMayBeReplaced(mayBeReplaced: boolean): void {
    this.#mayBeReplaced = mayBeReplaced;
    this.#updateHeldProblems();
  }

  /** The clock may know by now how long the gap across the last boot was. */
  judgeOpenGaps(): void {
    const { ledger, clock, saver } = this.#inputs;
    if (ledger.openGaps.length === 0) return;
    for (const { id, step } of judgeOpenGaps(ledger, clock.stamp())) this.#bookHeld(id, step);
    this.#updateHeldProblems();
    void saver.saveNow();
  }

  /** While the board seems to be another device's, `book` says that it is the right one. */
  async settleHeld(id: string, choice: 'book' | 'discard'): Promise<undefined> {
    const { swap, ledger, log, saver } = this.#inputs;
    if (swap.boardOwner === 'suspect' && choice === 'book') return void swap.acceptBoard();
    if (!ledger.counters[id]?.held.length) throw new ExplainedError('This counter holds no pulses.');
    for (const step of release(ledger, id)) {
      if (choice === 'book') this.#bookHeld(id, step);
      else log.info(`${step.pulses} held pulses of counter ${id} are discarded.`);
    }
    this.#updateHeldProblems();
    await saver.saveNow();
  }

  /** Called before each write. The function that it returns is called after the write, and emits the new totals. */
  commit(): (written: boolean) => void {
    const afterwards = [this.energy, ...this.counters.values()].map((total) => total.commit());
    return (written) => {
      for (const afterWrite of afterwards) afterWrite(written);
    };
  }

  book(untimed: CounterReport, rules: Rules, connection: CounterConnection): Booking {
    const { ledger, clock, swap } = this.#inputs;
    clock.check();
    if (untimed.resumed) this.#watch = this.#inputs.watches.next();
    const report = {
      ...untimed,
      late: untimed.late || clock.stoodStill,
      at: { ...clock.stamp(), watch: this.#watch },
    };
    const before = ledger.trail;
    const meterLimits = this.meterLimitsIn(ledger);
    const verdict = judge({ lastAccepted: before, unconfirmed: this.#unconfirmed, report, rules, meterLimits });
    if (!swap.admits(report, rules)) return { conclusion: 'garbled', accepted: false };
    const { conclusion, unconfirmed, steps } = verdict;
    this.#unconfirmed = unconfirmed;
    if (conclusion === 'garbled') return { conclusion, accepted: false };

    this.energy.saveIfChanged(verdict, report);
    bookVerdict(ledger, verdict, report, rules);
    for (const [id, step] of Object.entries(steps))
      this.counters.get(id)?.onStep(step, before.tallies[id], report, rules, connection);
    if (Object.values(steps).some(({ held }) => held)) this.#updateHeldProblems();
    this.#emitJumps(verdict, report, before);
    const restarted = showsRestart(verdict, report);
    if (restarted && this.#inputs.restarts.note()) void this.#inputs.saver.saveNow();
    const accepted = Object.keys(report.counts).every((id) => id in steps);
    if (accepted) this.#inputs.onBooked(report, rules);
    return { conclusion, accepted, restarted };
  }

  #bookHeld(id: string, step: Held): void {
    const { ledger, log } = this.#inputs;
    const [counter, record] = [this.counters.get(id), ledger.counters[id]];
    log.info(`${step.pulses} held pulses of counter ${id} are booked.`);
    if (counter) counter.stored.book(step);
    else if (record) addHeld(record, step);
  }

  #updateHeldProblems(): void {
    for (const { point } of this.counters.values()) this.#inputs.heldProblem.update(point, this.#mayBeReplaced);
  }

  #emitJumps({ steps }: Verdict, { counts }: TimedReport, before: LastAccepted): void {
    for (const [id, { kind }] of Object.entries(steps)) {
      if (kind !== 'jumped') continue;
      const details = { counter: id === ENERGY ? 'energy' : id, from: before.tallies[id]?.latest.raw, to: counts[id] };
      this.#inputs.emit({ kind: 'event', type: 'counter_jump', details });
    }
  }
}

/** A device without message ids has no way to show a restart but a count that begins again. */
function showsRestart({ conclusion, steps }: Verdict, { messageId }: TimedReport): boolean {
  if (conclusion === 'restarted') return true;
  return messageId === undefined && Object.values(steps).some(({ kind }) => kind === 'from_zero');
}
