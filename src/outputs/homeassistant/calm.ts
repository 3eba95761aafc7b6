import { Budget, type Cancel, flatten, mapValues, monotonicMs, sameJson, type Timers } from '../../common/index.ts';
import type { Point } from '../../devices/index.ts';
import type { CounterPayload } from '../mqtt/index.ts';

// Home Assistant writes a row to its database for each changed value. So its sensors read slower twins of the topics,
// on which a value changes only when that is news.

const NOTICEABLE_STEP = 0.1;
/** A value that drifts is brought up to date this often. */
const DRIFT_MS = 60_000;
const TOTALS_MS = 30_000;
/** What is held back is looked at again after this long, unless a new value comes first. */
const LOOK_AGAIN_MS = 2000;
/** A step within what a value has been over the last one or two of these is no surprise. */
const ENVELOPE_MS = 60_000;

type Value = number | null;

/** The topic below `calm/`. A number in a new unit goes to a new topic, so no entity can read it in the old one. */
export function counterLeaf(id: string, unit: string): string {
  return `counter_${id}_${unit.replace(/[^A-Za-z0-9]/gu, (character) => `_${character.codePointAt(0)?.toString(16)}`)}`;
}

/** A value such as a power. A step shows at once, unless the value does nothing but step. */
class Live {
  shown: Value = null;
  latest: Value = null;
  #shownAtMs = 0;
  readonly #steps = new Budget(10, 15_000);
  readonly #surprises = new Budget(6, 30_000);
  #envelope = { min: Number.NaN, max: Number.NaN, sinceMs: Number.NEGATIVE_INFINITY };
  #envelopeBefore = this.#envelope;

  /** Tells whether `shown` has changed. */
  offer(value: Value, nowMs: number): boolean {
    const changes = value !== this.shown && this.#isNews(value, nowMs);
    this.latest = value;
    if (value !== null) this.#widenEnvelope(value, nowMs);
    if (!changes) return false;
    this.shown = value;
    this.#shownAtMs = nowMs;
    return true;
  }

  #isNews(value: Value, nowMs: number): boolean {
    if (value === null || this.shown === null || nowMs - this.#shownAtMs >= DRIFT_MS) return true;
    if (!isStep(this.shown, value)) return false;
    const min = Math.min(this.#envelope.min, this.#envelopeBefore.min);
    const max = Math.max(this.#envelope.max, this.#envelopeBefore.max);
    const isSurprise = (value < min && isStep(min, value)) || (value > max && isStep(max, value));
    return this.#steps.take() || (isSurprise && this.#surprises.take());
  }

  #widenEnvelope(value: number, nowMs: number): void {
    const envelope = this.#envelope;
    if (nowMs - envelope.sinceMs < ENVELOPE_MS) {
      envelope.min = Math.min(envelope.min, value);
      envelope.max = Math.max(envelope.max, value);
      return;
    }
    this.#envelope = { min: value, max: value, sinceMs: nowMs };
    this.#envelopeBefore = nowMs - envelope.sinceMs < 2 * ENVELOPE_MS ? envelope : this.#envelope;
  }
}

function isStep(from: number, to: number): boolean {
  return Math.abs(to - from) > NOTICEABLE_STEP * Math.max(Math.abs(from), Math.abs(to));
}

/** One calm topic: its live values each at their own pace, and its totals together. */
class Twin {
  readonly #timers: Timers;
  readonly #publish: (payload: object) => void;
  readonly #live = new Map<string, Live>();
  readonly #budget = new Budget(4, TOTALS_MS);
  #totals: object = {};
  #mark: string | undefined;
  #cancelLook: Cancel | undefined;

  constructor(timers: Timers, publish: (payload: object) => void) {
    this.#timers = timers;
    this.#publish = publish;
  }

  /** The totals go out at once if `mark` has changed. */
  offer(live: Record<string, Value>, totals: object, mark: string): void {
    const nowMs = monotonicMs();
    const totalsDiffer = !sameJson(totals, this.#totals);
    const showsTotals = totalsDiffer && (mark !== this.#mark || this.#budget.take());
    let [isNews, lags] = [showsTotals, totalsDiffer && !showsTotals];
    for (const key in live) {
      const value = this.#live.get(key) ?? new Live();
      this.#live.set(key, value);
      if (value.offer(live[key] ?? null, nowMs)) isNews = true;
      lags ||= value.shown !== value.latest;
    }
    if (showsTotals) this.#totals = totals;
    this.#mark = mark;
    if (isNews) this.#publish({ ...mapValues(live, (_, key) => this.#live.get(key)?.shown), ...this.#totals });
    this.#cancelLook?.();
    if (lags) this.#cancelLook = this.#timers.after(LOOK_AGAIN_MS, () => this.offer(live, totals, mark));
  }
}

/** The calm topics of one device. */
export class Calm {
  readonly #timers: Timers;
  readonly #publish: (leaf: string, payload: object) => void;
  readonly #twins = new Map<string, Twin>();

  constructor(timers: Timers, publish: (leaf: string, payload: object) => void) {
    this.#timers = timers;
    this.#publish = publish;
  }

  counter(id: string, { rate, unit, rate_unit: _, ...totals }: Omit<CounterPayload, 'time'>): void {
    // A new dial reading, held pulses and a new day are what somebody is waiting to see.
    const mark = [
      (totals.reading - totals.total).toFixed(6),
      totals.held,
      totals.yesterday,
      totals.today === null,
    ].join();
    this.#twin(counterLeaf(id, unit)).offer({ rate }, totals, mark);
  }

  /** Figures that `values` lacks are unknown. */
  measurement(points: readonly Point[], values: object): void {
    const flat = flatten(values);
    const [live, totals]: [Record<string, Value>, Record<string, Value>] = [{}, {}];
    for (const point of points) {
      if (point.kind === 'measurement')
        (point.lifetimeTotal ? totals : live)[point.id] = (flat[point.id] as Value) ?? null;
    }
    if (Object.keys(live).length > 0)
      this.#twin('measurement').offer(live, totals, String(Object.values(totals).includes(null)));
  }

  #twin(leaf: string): Twin {
    const twin = this.#twins.get(leaf) ?? new Twin(this.#timers, (payload) => this.#publish(leaf, payload));
    this.#twins.set(leaf, twin);
    return twin;
  }
}
