import { type Cancel, clamp, HOUR_MS, tidy } from '../../common/index.ts';
import { type CounterPoint, scaleOf } from '../../devices/index.ts';
import {
  type AcceptedCounts,
  type Checkpoint,
  flowAfter,
  isGap,
  isLeak,
  type LeakLimits,
  lastDigitOf,
  type Rules,
  type Step,
  tidyCount,
  type UnbrokenFlow,
} from '../../metering/index.ts';
import type { Judged } from '../boards/counts.ts';
import type { Context } from '../context.ts';
import { LeakAlarm, type Rule } from './leak-alarm.ts';

const RULES: Rule[] = ['burst', 'hours'];
const BURST_PAUSE_MS = 120_000;
/** A minute, by a board's timer that runs slow. Rarer reports cannot show whether the flow has paused. */
const LONGEST_INTERVAL_MS = 66_000;

/** Watches one counter by its two rules, `burst_after` and `leak_after_h`, and tells its alarm. */
export class LeakWatch {
  readonly #context: Context;
  readonly #alarm: LeakAlarm;
  #point: CounterPoint;
  #limits: Partial<Record<Rule, LeakLimits>> = {};
  /** The reading up to which pulses have been added to the flows, or left out. */
  #handled: Checkpoint | undefined;
  /** The pulses up to this count may have had a pause between them. */
  #noBurstUpTo = 0;
  #rareReportsInARow = 0;
  #cancelPause: Cancel | undefined;

  constructor(context: Context, point: CounterPoint) {
    this.#context = context;
    this.#point = point;
    this.#alarm = new LeakAlarm(context, point);
  }

  get leak(): boolean {
    return this.#alarm.isOn;
  }

  /** Without a point, the watch ends. */
  configure(point: CounterPoint | undefined): void {
    const { leak_after_h: afterH, leak_pause_min: pauseMin = 0, burst_after: burstAfter } = point?.config ?? {};
    this.#point = point ?? this.#point;
    const { pulsesPerUnit } = scaleOf(this.#point.config);
    this.#limits = {
      burst: burstAfter ? { afterPulses: tidy(burstAfter * pulsesPerUnit), pauseMs: BURST_PAUSE_MS } : undefined,
      hours: afterH ? { afterMs: afterH * HOUR_MS, pauseMs: pauseMin * 60_000 } : undefined,
    };
    if (!burstAfter && !afterH) this.#handled = undefined;
    // The next reading times the pause again, by the new limit.
    this.#cancelPause?.();
    for (const rule of RULES) if (!this.#limits[rule]) this.#setFlow(rule, undefined);
    this.#alarm.configure(point);
    this.#alarm.show(this.#brokenRule);
    this.#showIfRare();
  }

  onStep(step: Step, before: AcceptedCounts | undefined, { report, rules, connection }: Judged): void {
    if (!this.#limits.burst && !this.#limits.hours) return;
    const { latest, confirmed } = step.accepted;
    const previous = before?.latest ?? confirmed;
    const handled = this.#handled ?? previous;
    const wasSeen = !isGap(before?.latest.at, report.at) && !step.isUntimed && !this.#context.clock.stoodStill;
    // A damaged digit must not shut a valve, so pulses count once a second report has shown them.
    const waits = wasSeen && !rules.reportsEachPulse && !rules.isChecked && confirmed.count < latest.count;
    const upTo = waits ? confirmed : latest;
    const pulses = Math.max(0, upTo.count - handled.count);
    if (upTo.count >= handled.count || !wasSeen) this.#handled = upTo;

    // A device that reports each pulse has had none in its silence.
    const intervalMs = rules.reportsEachPulse ? 0 : report.at.uptimeMs - (previous.at?.uptimeMs ?? 0);
    if (!wasSeen || intervalMs >= BURST_PAUSE_MS) this.#noBurstUpTo = latest.count;
    const inBurst = clamp(upTo.count - this.#noBurstUpTo, 0, pulses);
    for (const rule of RULES) {
      const limits = this.#limits[rule];
      const flow = limits && flowAfter(this.#flowOf(rule), pulses, report.at, before?.latest.at, limits);
      this.#setFlow(rule, flow && rule === 'burst' ? { ...flow, pulses: tidy((flow.pulses ?? 0) + inBurst) } : flow);
    }
    if (wasSeen && pulses > 0) this.#onPulses((rules.reportsEachPulse ? report.at : handled.at)?.uptimeMs ?? 0);
    if (wasSeen) this.#onInterval(intervalMs, tidyCount(latest.count - previous.count), rules);
    this.#review(connection);
  }

  /** The user has seen the alarm. It switches nothing. */
  clear(): void {
    if (!this.leak) return;
    this.#beginAgain();
    this.#alarm.clear();
  }

  get #brokenRule(): Rule | undefined {
    return RULES.find((rule) => isLeak(this.#flowOf(rule), this.#limits[rule]));
  }

  #flowOf(rule: Rule): UnbrokenFlow | undefined {
    const { counters, leaks } = this.#context.stored;
    return rule === 'burst' ? leaks?.[this.#point.id]?.burst : counters[this.#point.id]?.flow;
  }

  #setFlow(rule: Rule, flow: UnbrokenFlow | undefined): void {
    const { stored } = this.#context;
    const { id } = this.#point;
    if (flow === this.#flowOf(rule)) return;
    if (rule === 'burst') stored.leaks = { ...stored.leaks, [id]: { ...stored.leaks?.[id], burst: flow } };
    else if (stored.counters[id]) stored.counters[id].flow = flow;
  }

  #beginAgain(): void {
    for (const rule of RULES) this.#setFlow(rule, undefined);
  }

  /** Only pulses that were seen to come can run the command. They came after `sinceUptimeMs`. */
  #onPulses(sinceUptimeMs: number): void {
    const rule = this.#brokenRule;
    this.#alarm.onPulses(sinceUptimeMs);
    const command = this.#point.config.on_leak;
    if (!rule || !command) return;
    // The command runs again only for a whole new leak.
    this.#beginAgain();
    this.#alarm.raise(rule, command);
  }

  /** Only a counter that is heard can be seen to pause, so the timer is the connection's. */
  #review(connection: Judged['connection']): void {
    const rule = this.#brokenRule;
    this.#alarm.show(rule);
    this.#cancelPause?.();
    if (!rule) return;
    const untilPauseMs = (this.#limits[rule]?.pauseMs ?? 0) - (this.#flowOf(rule)?.quietMs ?? 0);
    this.#cancelPause = connection.timers.afterInput(untilPauseMs, () => {
      this.#setFlow(rule, undefined);
      this.#review(connection);
    });
  }

  /** A sketch that prints only at a pulse is rightly silent, so a single pulse after a long time tells nothing. */
  #onInterval(intervalMs: number, pulses: number, { mayReportOnlyPulses }: Rules): void {
    if (intervalMs <= LONGEST_INTERVAL_MS) this.#rareReportsInARow = 0;
    else if (!mayReportOnlyPulses || pulses !== lastDigitOf(pulses)) this.#rareReportsInARow++;
    this.#showIfRare();
  }

  /** One late report is no habit. */
  #showIfRare(): void {
    const { id, label } = this.#point;
    const isRare = this.#limits.burst !== undefined && this.#rareReportsInARow >= 2;
    const message = `burst_after cannot work for ${label}, because the device reports less often than once a minute. Make it report more often, or remove the key.`;
    this.#context.problems.set(`burst ${id}`, isRare ? { code: 'reports_too_rare', message } : undefined);
  }
}
