import { stamp, type Timers } from '../../common/index.ts';
import type { Link, Point } from '../../devices/index.ts';
import {
  type CounterReport,
  ENERGY,
  enter,
  type FirstReport,
  judge,
  type LastAccepted,
  type Rules,
  type TimedReport,
  type Unconfirmed,
  type Verdict,
} from '../../metering/index.ts';
import type { CounterValues } from '../snapshot.ts';
import type { Surroundings } from '../surroundings.ts';
import { Counter, type Watch } from './counter.ts';
import { EnergyTotals } from './energy-totals.ts';
import { SwapCheck } from './swap-check.ts';

const MOST_FIRST_REPORTS = 8;
/** Counts the stretches without a gap, over all devices: one that is built anew must not repeat a number. */
let watches = 0;

/** All the totals of one device. What its driver sees goes to the judge, and the verdict into the books. */
export class Totals {
  readonly energy: EnergyTotals;
  readonly counters = new Map<string, Counter>();
  readonly swap: SwapCheck;
  /** What was first believed since the start, in case the broker knows a later state to judge it against. */
  readonly firstReports: FirstReport[] = [];
  readonly #around: Surroundings;
  #unconfirmed: Unconfirmed = { counts: {} };
  #watch = 0;

  constructor(around: Surroundings, type: string) {
    this.#around = around;
    this.energy = new EnergyTotals(around);
    this.swap = new SwapCheck(around, type);
    const { clock } = around.services;
    const onClockSet = (stepMs: number): void => this.#eachCounter((counter) => counter.onClockSet(stepMs));
    const onNewDay = (): void => this.#eachCounter((counter) => counter.onNewDay());
    clock.on('clockSet', onClockSet).on('newDay', onNewDay);
    around.life.signal.addEventListener('abort', () => clock.off('clockSet', onClockSet).off('newDay', onNewDay));
  }

  /** By counter, for those whose values are known. */
  get counterValues(): Record<string, CounterValues> {
    return Object.fromEntries([...this.counters].flatMap(([id, { values }]) => (values ? [[id, values]] : [])));
  }

  setPoints(points: readonly Point[]): void {
    const counters = points.filter((point) => point.kind === 'counter');
    for (const id of this.counters.keys()) if (!counters.some((point) => point.id === id)) this.counters.delete(id);
    for (const point of counters)
      if (!this.counters.has(point.id)) this.counters.set(point.id, new Counter(point, this.#around));
  }

  /** Gives the `observe` of a new connection. */
  connect(timers: Timers, heardUntilMs: Watch['heardUntilMs']): Link['reportCounts'] {
    this.#watch = ++watches;
    this.#unconfirmed = { counts: {} };
    return (untimed, rules) => this.#observe(untimed, rules, { timers, heardUntilMs });
  }

  disconnect(failed: boolean): void {
    this.#around.services.clock.check();
    this.swap.disconnect();
    this.#eachCounter((counter) => counter.disconnect(failed));
  }

  /** Puts the totals into the state. What it returns publishes them, if they have reached the disk. */
  commit(): (written: boolean) => void {
    const afterwards = [this.energy, ...this.counters.values()].map((total) => total.commit());
    return (written) => {
      for (const tell of afterwards) tell(written);
    };
  }

  #observe(untimed: CounterReport, rules: Rules, watch: Watch): ReturnType<Link['reportCounts']> {
    const { stored, services } = this.#around;
    services.clock.check();
    if (untimed.resumed) this.#watch = ++watches;
    const report = {
      ...untimed,
      late: untimed.late || services.clock.stoodStill,
      at: { ...stamp(), watch: this.#watch },
    };
    const before = stored.trail;
    const verdict = judge({ lastAccepted: before, unconfirmed: this.#unconfirmed, report, rules });
    const ids = Object.keys(untimed.counts);
    const accepted = verdict.conclusion !== 'garbled' && ids.every((id) => id in verdict.steps);
    if (!this.swap.admits(report, rules)) return { conclusion: 'garbled', accepted: false };
    this.#unconfirmed = verdict.unconfirmed;
    if (verdict.conclusion === 'garbled') return { conclusion: 'garbled', accepted };

    this.energy.beforeEntry(verdict, report);
    enter(stored, verdict, report, rules);
    for (const [id, step] of Object.entries(verdict.steps))
      this.counters.get(id)?.onStep(step, before.tallies[id], report, rules, watch);
    this.#keepFirstReport(verdict, report, rules);
    this.#tellOf(verdict, report, before);
    return { conclusion: verdict.conclusion, accepted };
  }

  #keepFirstReport({ steps }: Verdict, report: TimedReport, rules: Rules): void {
    const { firstReports } = this;
    const isComplete = firstReports.some((first) => Object.keys(first.report.counts).length > 0);
    if (isComplete || Object.keys(steps).length < Object.keys(report.counts).length) return;
    const { trail, counters, energy } = this.#around.stored;
    firstReports.splice(MOST_FIRST_REPORTS - 1, 1, {
      report,
      rules,
      after: structuredClone({ trail, counters, energy }),
    });
  }

  #tellOf({ conclusion, steps }: Verdict, report: TimedReport, before: LastAccepted): void {
    const { emit, log, store, services, name } = this.#around;
    for (const [id, { kind }] of Object.entries(steps)) {
      if (kind === 'jumped')
        emit({
          kind: 'event',
          type: 'counter_jump',
          details: {
            counter: id === ENERGY ? 'energy' : id,
            from: before.tallies[id]?.latest.raw,
            to: report.counts[id],
          },
        });
    }
    // A device without message ids has no way to show a restart but a count that begins again.
    const beganAgain = report.messageId === undefined && Object.values(steps).some(({ kind }) => kind === 'from_zero');
    if (conclusion !== 'restarted' && !beganAgain) return;
    log.info('The device has restarted.');
    emit({ kind: 'event', type: 'device_restarted', details: {} });
    services.devices.get(name)?.commands.restoreLights();
    void store.saveNow();
  }

  #eachCounter(action: (counter: Counter) => void): void {
    for (const counter of this.counters.values()) action(counter);
  }
}
