import { randomInt } from 'node:crypto';
import { Budget, type Timers } from '../../common/index.ts';
import { meterFactsOf, type Point } from '../../devices/index.ts';
import {
  type CounterReport,
  isAnotherBoard,
  judge,
  type LastAccepted,
  lastWatchOf,
  type Moment,
  type Rules,
  type TimedReport,
  type Unconfirmed,
  type Verdict,
} from '../../metering/index.ts';
import type { Context } from '../context.ts';
import type { SwapCheck } from './swap-check.ts';

const MOST_RESTARTS_IN_A_BURST = 5;
const RESTART_REFILL_MS = 60_000;
/** A surprise is settled within three reports, so this many in a row are no chance. */
const STALLED_AT_REPORTS = 10;

/** A report that the judge believes, and all that goes with it. */
export interface Judged {
  report: TimedReport;
  rules: Rules;
  verdict: Verdict;
  /** The counts that the report was judged against. */
  before: LastAccepted;
  /** No count of the report waits for a confirmation. */
  accepted: boolean;
  restarted: boolean;
  /** This report or an earlier one has shown a restart since the state was loaded. */
  hasRestarted: boolean;
  connection: {
    timers: Timers;
    /** The time of the last byte over TCP, where pulses may be held up after it. Undefined on a serial line. */
    heardUntilMs(): number | undefined;
  };
}

/** Takes a board's counts to the judge, and tells of its restarts and jumps. It books nothing. */
export class Counts {
  readonly #context: Context;
  readonly #swap: SwapCheck;
  readonly #restartBudget = new Budget(MOST_RESTARTS_IN_A_BURST, RESTART_REFILL_MS);
  #unconfirmed: Unconfirmed = { counts: {} };
  /** A sketch may go offline between each two of its lines, which must still confirm each other. */
  #keepsUnconfirmed = false;
  #hasRestarted = false;
  #unacceptedInARow = 0;
  #watch = 0;
  #firstWatch: number | undefined;

  constructor(context: Context, swap: SwapCheck) {
    this.#context = context;
    this.#swap = swap;
  }

  now(): Moment {
    this.#context.clock.check();
    return { ...this.#context.clock.stamp(), watch: this.#watch };
  }

  connect(): void {
    this.#beginWatch();
    if (!this.#keepsUnconfirmed) this.#unconfirmed = { counts: {} };
  }

  /** Undefined if the report is garbled, or the board may be another device's. */
  judge(
    untimed: CounterReport,
    rules: Rules,
    points: readonly Point[],
    connection: Judged['connection'],
  ): Judged | undefined {
    const { stored, store, clock } = this.#context;
    if (untimed.resumed) this.#beginWatch();
    const report = { ...untimed, at: this.now(), late: untimed.late || clock.stoodStill };
    if (!this.#swap.admits(report, rules)) return undefined;
    const before = stored.trail;
    const facts = { ...meterFactsOf(points, stored, store.recordFiles), firstWatch: this.#firstWatch };
    const verdict = judge({ lastAccepted: before, unconfirmed: this.#unconfirmed, report, rules, ...facts });
    this.#unconfirmed = verdict.unconfirmed;
    this.#keepsUnconfirmed = rules.independentCounts !== undefined;
    // The driver itself tells of a count that stays unproven.
    const accepted = Object.keys(report.counts).every((id) => id in verdict.steps || report.unproven?.includes(id));
    this.#tellOfStall(accepted);
    if (verdict.conclusion === 'garbled') return undefined;

    const restarted = showsRestart(verdict, report);
    this.#hasRestarted ||= restarted;
    const judged = {
      report,
      rules,
      verdict,
      before,
      accepted,
      restarted,
      hasRestarted: this.#hasRestarted,
      connection,
    };
    this.#tellOf(judged);
    return judged;
  }

  /** Within one folder, a later watch has a higher number. The random step keeps a new card from repeating one of the copy's. */
  #beginWatch(): void {
    const devices = Object.values(this.#context.store.state.devices);
    this.#watch = Math.max(this.#watch, ...devices.map(lastWatchOf)) + randomInt(1, 2 ** 24);
    this.#firstWatch ??= this.#watch;
  }

  #tellOfStall(accepted: boolean): void {
    const wasStalled = this.#unacceptedInARow >= STALLED_AT_REPORTS;
    this.#unacceptedInARow = accepted ? 0 : this.#unacceptedInARow + 1;
    const isStalled = this.#unacceptedInARow >= STALLED_AT_REPORTS;
    if (isStalled === wasStalled) return;
    const message =
      "The device's counts keep falling, or rising faster than it can count, so totals stand still until two reports agree. Check the cable, the inputs' wires and the device's settings.";
    this.#context.problems.set('counts', isStalled ? { code: 'damaged_data', message } : undefined);
  }

  #tellOf({ report, verdict, before, restarted }: Judged): void {
    const { store, clock, log, emit } = this.#context;
    for (const [counter, { kind, accepted }] of Object.entries(verdict.steps)) {
      const from = before.tallies[counter]?.latest.raw;
      const to = accepted.latest.raw;
      if (to !== from) clock.onCounted();
      if (kind === 'jumped' && !restarted)
        emit({ kind: 'event', type: 'counter_jump', details: { counter, from, to } });
    }
    if (isAnotherBoard(before, report.board)) {
      log.info(`The board with the id ${report.board} has replaced ${before.board}. The totals go on.`);
      emit({ kind: 'event', type: 'another_board', details: { from: before.board, to: report.board } });
      void store.saveNow();
    }
    if (restarted) this.#tellOfRestart();
  }

  /** A boot loop must wear out neither the log nor the card. */
  #tellOfRestart(): void {
    const { store, problems, log, emit } = this.#context;
    if (this.#restartBudget.take()) {
      log.info('The device has restarted.');
      emit({ kind: 'event', type: 'device_restarted', details: {} });
      void store.saveNow();
      return;
    }
    const message =
      'The device restarts again and again, and misses pulses each time. Check its power supply and its cable.';
    problems.set('restarts', { code: 'boot_loop', message }, RESTART_REFILL_MS);
  }
}

/** A device without message ids has no way to show a restart but a count that begins again. */
function showsRestart({ conclusion, steps }: Verdict, { messageId }: TimedReport): boolean {
  if (conclusion === 'restarted') return true;
  return messageId === undefined && Object.values(steps).some(({ kind }) => kind === 'from_zero');
}
