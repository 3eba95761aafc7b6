import { type ClockWatcher, ExplainedError, type Logger, type OwnProblems } from '../../common/index.ts';
import { type CounterPoint, findPoint, type Link, type Point } from '../../devices/index.ts';
import {
  addHeld,
  type BillingDays,
  bookVerdict,
  CALENDAR_DAYS,
  type CounterReport,
  DIRECTIONS,
  ENERGY,
  type Evidence,
  type Held,
  isAnotherBoard,
  judge,
  judgeOpenGaps,
  type LastAccepted,
  type Ledger,
  type Moment,
  type Rules,
  release,
  type TimedReport,
  type Unconfirmed,
  type Verdict,
} from '../../metering/index.ts';
import type { Saver } from '../../storage/index.ts';
import type { Emit } from '../events.ts';
import type { CounterValues } from '../snapshot.ts';
import { clockProblemOf } from './clock-problem.ts';
import type { Counter } from './counter.ts';
import type { CounterConnection } from './counter-rate.ts';
import { EnergyTotals } from './energy-totals.ts';
import type { HeldProblem } from './held-problem.ts';
import type { Recorder } from './recorder.ts';
import type { Restarts } from './restarts.ts';
import type { SwapCheck } from './swap-check.ts';
import type { Watches } from './watches.ts';

type Booking = ReturnType<Link['reportCounts']> & { restarted?: boolean };

interface TotalsInputs {
  ledger: Ledger;
  saver: Saver;
  clock: Pick<ClockWatcher, 'check' | 'onCounted' | 'stoodStill' | 'stamp'>;
  watches: Watches;
  swap: SwapCheck;
  heldProblem: HeldProblem;
  restarts: Restarts;
  problems: Pick<OwnProblems, 'set'>;
  log: Logger;
  emit: Emit;
  buildRecorder(id: string, billing: BillingDays): Recorder;
  buildCounter(point: CounterPoint): Counter;
  /** Called when every count of a report is in the ledger. */
  onBooked(report: TimedReport, rules: Rules): void;
}

/** All the totals of one device. Each report of its driver goes to the judge, and the verdict into the ledger. */
export class Totals {
  readonly energy: EnergyTotals;
  readonly counters = new Map<string, Counter>();
  /** Of each counter, and of a monitor's two energies. */
  readonly recorders = new Map<string, Recorder>();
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
    for (const [id, { recorder }] of this.counters) this.recorders.set(id, recorder);
    for (const id of DIRECTIONS)
      if (findPoint(points, 'measurement', id) && !this.recorders.has(id))
        this.recorders.set(id, this.#inputs.buildRecorder(id, CALENDAR_DAYS));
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
    for (const counter of this.counters.values()) counter.disconnect(failed, this.#now());
  }

  /** The device is still there, but no longer sends this count, so its rate is unknown. */
  onCountMissing(id: string): void {
    this.counters.get(id)?.disconnect(true, this.#now());
  }

  onClockSet(): void {
    const { clock, saver } = this.#inputs;
    for (const recorder of this.recorders.values()) recorder.onClockSet(clock.stamp());
    void saver.saveNow();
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
    const afterwards = [this.energy, ...this.counters.values(), ...this.recorders.values()].map((total) =>
      total.commit(),
    );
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
      at: this.#now(),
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
    for (const [id, step] of Object.entries(steps)) {
      if (step.accepted.latest.raw !== before.tallies[id]?.latest.raw) clock.onCounted();
      this.counters.get(id)?.onStep(step, before.tallies[id], report, rules, connection);
    }
    if (steps[ENERGY] && report.flow)
      for (const id of DIRECTIONS) this.recorders.get(id)?.onReading(report.at, before.tallies[ENERGY]?.latest.at);
    this.#inputs.problems.set('clock', clockProblemOf([...this.recorders.values()]));
    if (Object.values(steps).some(({ held, dropsHeldSince }) => held || dropsHeldSince)) this.#updateHeldProblems();
    this.#emitJumps(verdict, report, before);
    if (isAnotherBoard(before, report.board)) this.#onAnotherBoard(before.board, report.board);
    const restarted = showsRestart(verdict, report);
    if (restarted && this.#inputs.restarts.note()) void this.#inputs.saver.saveNow();
    const accepted = Object.keys(report.counts).every((id) => id in steps);
    if (accepted) this.#inputs.onBooked(report, rules);
    return { conclusion, accepted, restarted };
  }

  #now(): Moment {
    return { ...this.#inputs.clock.stamp(), watch: this.#watch };
  }

  #bookHeld(id: string, step: Held): void {
    const { ledger, log } = this.#inputs;
    const record = ledger.counters[id];
    log.info(`${step.pulses} held pulses of counter ${id} are booked.`);
    if (record) addHeld(record, step);
    this.recorders.get(id)?.onHeldBooked(step);
  }

  #updateHeldProblems(): void {
    for (const { point } of this.counters.values()) this.#inputs.heldProblem.update(point, this.#mayBeReplaced);
  }

  #onAnotherBoard(from: string | undefined, to: string | undefined): void {
    this.#inputs.log.info(`The board with the id ${to} has replaced ${from}. The totals go on.`);
    this.#inputs.emit({ kind: 'event', type: 'another_board', details: { from, to } });
    void this.#inputs.saver.saveNow();
  }

  #emitJumps({ steps }: Verdict, { counts }: TimedReport, before: LastAccepted): void {
    for (const [id, { kind }] of Object.entries(steps)) {
      if (kind !== 'jumped') continue;
      const details = { counter: id, from: before.tallies[id]?.latest.raw, to: counts[id] };
      this.#inputs.emit({ kind: 'event', type: 'counter_jump', details });
    }
  }
}

/** A device without message ids has no way to show a restart but a count that begins again. */
function showsRestart({ conclusion, steps }: Verdict, { messageId }: TimedReport): boolean {
  if (conclusion === 'restarted') return true;
  return messageId === undefined && Object.values(steps).some(({ kind }) => kind === 'from_zero');
}
