import { type ClockWatcher, type Logger, stamp } from '../../common/index.ts';
import type { CounterPoint, Link, Point } from '../../devices/index.ts';
import {
  bookVerdict,
  type CounterReport,
  ENERGY,
  type FirstReport,
  judge,
  type LastAccepted,
  type Ledger,
  type Rules,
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
import type { SwapCheck } from './swap-check.ts';

const MOST_FIRST_REPORTS = 8;
/** Numbers the stretches without a gap, over all devices: one that is built anew must not repeat a number. */
let lastStretch = 0;

type Booking = ReturnType<Link['reportCounts']> & { restarted?: boolean };

interface TotalsInputs {
  ledger: Ledger;
  saver: Saver;
  clock: Pick<ClockWatcher, 'check' | 'stoodStill'>;
  swap: SwapCheck;
  log: Logger;
  emit: Emit;
  buildCounter(point: CounterPoint): Counter;
}

/** All the totals of one device. Each report of its driver goes to the judge, and the verdict into the ledger. */
export class Totals {
  readonly energy: EnergyTotals;
  readonly counters = new Map<string, Counter>();
  /** Kept in case the broker's copy turns out to be a later state, against which they are then judged again. */
  readonly firstReports: FirstReport[] = [];
  readonly #inputs: TotalsInputs;
  #unconfirmed: Unconfirmed = { counts: {} };
  #stretch = 0;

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
  }

  connect(): void {
    this.#stretch = ++lastStretch;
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

  /** While the board seems to be another device's, `book` says that it is the right one. */
  async settleHeld(id: string, choice: 'book' | 'discard'): Promise<undefined> {
    const { swap } = this.#inputs;
    if (swap.boardOwner === 'suspect' && choice === 'book') swap.acceptBoard();
    else await this.counters.get(id)?.settleHeld(choice);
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
    if (untimed.resumed) this.#stretch = ++lastStretch;
    const report = { ...untimed, late: untimed.late || clock.stoodStill, at: { ...stamp(), watch: this.#stretch } };
    const before = ledger.trail;
    const verdict = judge({ lastAccepted: before, unconfirmed: this.#unconfirmed, report, rules });
    if (!swap.admits(report, rules)) return { conclusion: 'garbled', accepted: false };
    const { conclusion, unconfirmed, steps } = verdict;
    this.#unconfirmed = unconfirmed;
    if (conclusion === 'garbled') return { conclusion, accepted: false };

    this.energy.saveIfChanged(verdict, report);
    bookVerdict(ledger, verdict, report, rules);
    for (const [id, step] of Object.entries(steps))
      this.counters.get(id)?.onStep(step, before.tallies[id], report, rules, connection);
    this.#keepFirstReport(verdict, report, rules);
    this.#emitJumps(verdict, report, before);
    const restarted = showsRestart(verdict, report);
    if (restarted) this.#onRestart();
    return { conclusion, accepted: Object.keys(report.counts).every((id) => id in steps), restarted };
  }

  #keepFirstReport({ steps }: Verdict, report: TimedReport, rules: Rules): void {
    const { firstReports } = this;
    const isComplete = firstReports.some((first) => Object.keys(first.report.counts).length > 0);
    if (isComplete || Object.keys(steps).length < Object.keys(report.counts).length) return;
    const { trail, counters, energy } = this.#inputs.ledger;
    firstReports.splice(MOST_FIRST_REPORTS - 1, 1, {
      report,
      rules,
      after: structuredClone({ trail, counters, energy }),
    });
  }

  #emitJumps({ steps }: Verdict, { counts }: TimedReport, before: LastAccepted): void {
    for (const [id, { kind }] of Object.entries(steps)) {
      if (kind !== 'jumped') continue;
      const details = { counter: id === ENERGY ? 'energy' : id, from: before.tallies[id]?.latest.raw, to: counts[id] };
      this.#inputs.emit({ kind: 'event', type: 'counter_jump', details });
    }
  }

  #onRestart(): void {
    const { log, emit, saver } = this.#inputs;
    log.info('The device has restarted.');
    emit({ kind: 'event', type: 'device_restarted', details: {} });
    void saver.saveNow();
  }
}

/** A device without message ids has no way to show a restart but a count that begins again. */
function showsRestart({ conclusion, steps }: Verdict, { messageId }: TimedReport): boolean {
  if (conclusion === 'restarted') return true;
  return messageId === undefined && Object.values(steps).some(({ kind }) => kind === 'from_zero');
}
