import { Budget, type Cancel, flatten, mapValues, monotonicMs, sameJson, Timers } from '../../common/index.ts';
import { findPoint, type Point } from '../../devices/index.ts';
import type { CounterValues, DeviceSnapshot, GatewayEvent } from '../../gateway/index.ts';
import type { BrokerClient } from '../mqtt/index.ts';
import type { DeviceFollower } from '../output.ts';

// Home Assistant writes a row to its database for each changed value. So its sensors read throttled copies of the
// topics, under `calm/`, on which a value changes only at a noticeable step, or after a while.

const NOTICEABLE_STEP = 0.1;
/** A counter's rate is smooth already, and may be an estimate, to whose error the lag would add. */
const NOTICEABLE_RATE_STEP = 0.04;
/** A value that drifts is brought up to date this often. */
const DRIFT_MS = 60_000;
const TOTALS_MS = 30_000;
/** A value that is held back is offered again after this long, unless a new one comes first. */
const LOOK_AGAIN_MS = 2000;
/** A value's recent range covers the last one or two of these. A step out of it has a budget of its own. */
const RANGE_MS = 60_000;

type Value = number | null;

/** The topic below `calm/`. A number in a new unit goes to a new topic, so no entity can read it in the old one. */
export function counterLeaf(id: string, unit: string): string {
  return `counter_${id}_${unit.replace(/[^A-Za-z0-9]/gu, (character) => `_${character.codePointAt(0)?.toString(16)}`)}`;
}

/** A value such as a power. A step shows at once, as long as the budget of steps lasts. */
class ThrottledValue {
  shown: Value = null;
  latest: Value = null;
  #shownAtMs = 0;
  readonly #steps = new Budget(10, 15_000);
  readonly #outOfRangeSteps = new Budget(6, 30_000);
  #range = { min: Number.NaN, max: Number.NaN, sinceMs: Number.NEGATIVE_INFINITY };
  #rangeBefore = this.#range;

  /** Tells whether `shown` has changed. */
  offer(value: Value, nowMs: number, leastStep: number): boolean {
    const changes = value !== this.shown && this.#isWorthSending(value, nowMs, leastStep);
    this.latest = value;
    if (value !== null) this.#widenRange(value, nowMs);
    if (!changes) return false;
    this.shown = value;
    this.#shownAtMs = nowMs;
    return true;
  }

  #isWorthSending(value: Value, nowMs: number, leastStep: number): boolean {
    if (value === null || this.shown === null || nowMs - this.#shownAtMs >= DRIFT_MS) return true;
    if (!isStep(this.shown, value, leastStep)) return false;
    const min = Math.min(this.#range.min, this.#rangeBefore.min);
    const max = Math.max(this.#range.max, this.#rangeBefore.max);
    const isOutOfRange = (value < min && isStep(min, value)) || (value > max && isStep(max, value));
    return this.#steps.take() || (isOutOfRange && this.#outOfRangeSteps.take());
  }

  #widenRange(value: number, nowMs: number): void {
    const range = this.#range;
    if (nowMs - range.sinceMs < RANGE_MS) {
      range.min = Math.min(range.min, value);
      range.max = Math.max(range.max, value);
      return;
    }
    this.#range = { min: value, max: value, sinceMs: nowMs };
    this.#rangeBefore = nowMs - range.sinceMs < 2 * RANGE_MS ? range : this.#range;
  }
}

function isStep(from: number, to: number, leastStep = NOTICEABLE_STEP): boolean {
  return Math.abs(to - from) > leastStep * Math.max(Math.abs(from), Math.abs(to));
}

/** One throttled topic. Its live values change each at its own pace, and its totals together. */
class ThrottledTopic {
  readonly name: string;
  readonly #client: BrokerClient;
  readonly #timers: Timers;
  readonly #live = new Map<string, ThrottledValue>();
  readonly #budget = new Budget(4, TOTALS_MS);
  #totals: object = {};
  #urgentKey: string | undefined;
  #cancelLook: Cancel | undefined;

  constructor(name: string, client: BrokerClient, timers: Timers) {
    this.name = name;
    this.#client = client;
    this.#timers = timers;
  }

  clear(): void {
    this.#cancelLook?.();
    this.#client.retained.clear(this.name);
  }

  /** The totals go out at once if `urgentKey` has changed. */
  offer(live: Record<string, Value>, totals: object, urgentKey: string): void {
    const nowMs = monotonicMs();
    const totalsDiffer = !sameJson(totals, this.#totals);
    const showsTotals = totalsDiffer && (urgentKey !== this.#urgentKey || this.#budget.take());
    let isWorthSending = showsTotals;
    let lags = totalsDiffer && !showsTotals;
    for (const key in live) {
      const value = this.#live.get(key) ?? new ThrottledValue();
      this.#live.set(key, value);
      const leastStep = key === 'rate' ? NOTICEABLE_RATE_STEP : NOTICEABLE_STEP;
      if (value.offer(live[key] ?? null, nowMs, leastStep)) isWorthSending = true;
      lags ||= value.shown !== value.latest;
    }
    if (showsTotals) this.#totals = totals;
    this.#urgentKey = urgentKey;
    if (isWorthSending)
      this.#client.setState(this.name, { ...mapValues(live, (_, key) => this.#live.get(key)?.shown), ...this.#totals });
    this.#cancelLook?.();
    if (lags) this.#cancelLook = this.#timers.after(LOOK_AGAIN_MS, () => this.offer(live, totals, urgentKey));
  }
}

/** The throttled topics of one device. */
export class ThrottledTopics implements DeviceFollower {
  readonly #client: BrokerClient;
  readonly #name: string;
  readonly #life = new AbortController();
  readonly #timers = new Timers(this.#life.signal);
  /** By the id of a counter. The measurement's is under the empty id. */
  readonly #topics = new Map<string, ThrottledTopic>();
  #points: readonly Point[];

  constructor(client: BrokerClient, { name, points }: DeviceSnapshot) {
    this.#client = client;
    this.#name = name;
    this.#points = points;
  }

  onEvent(event: GatewayEvent): void {
    if (event.kind === 'counter') this.#onCounter(event.id, event.values, event.dialSetTo);
    else if (event.kind === 'measurement') this.#onMeasurement(event.values);
    else if (event.kind === 'no_measurement') this.#onMeasurement(event.totals);
    else if (event.kind === 'points') this.#setPoints(event.points);
    else if (event.kind === 'removed') this.#life.abort();
  }

  #onCounter(id: string, values: CounterValues, dialSetTo: number | null): void {
    const { rate, unit, rate_unit: _rateUnit, time: _time, ...totals } = { ...values, dial_set_to: dialSetTo };
    // A new dial reading, held pulses, a leak and a new day go out at once, since somebody may be waiting to see them.
    const urgentKey = [
      (totals.reading - totals.total).toFixed(6),
      dialSetTo,
      totals.held,
      totals.leak,
      totals.yesterday,
      totals.today === null,
    ].join();
    this.#topic(id, counterLeaf(id, unit)).offer({ rate }, totals, urgentKey);
  }

  /** Figures that `values` lacks are unknown. */
  #onMeasurement(values: object): void {
    const flat = flatten(values);
    const live: Record<string, Value> = {};
    const totals: Record<string, Value> = {};
    for (const point of this.#points) {
      if (point.kind === 'measurement')
        (point.lifetimeTotal ? totals : live)[point.id] = (flat[point.id] as Value) ?? null;
    }
    if (Object.keys(live).length > 0)
      this.#topic('', 'measurement').offer(live, totals, String(Object.values(totals).includes(null)));
  }

  #setPoints(points: readonly Point[]): void {
    this.#points = points;
    for (const id of this.#topics.keys()) if (id && !findPoint(points, 'counter', id)) this.#drop(id);
  }

  #topic(id: string, leaf: string): ThrottledTopic {
    const name = this.#client.topics.throttled(this.#name, leaf);
    if (this.#topics.get(id)?.name !== name) this.#drop(id);
    const topic = this.#topics.get(id) ?? new ThrottledTopic(name, this.#client, this.#timers);
    this.#topics.set(id, topic);
    return topic;
  }

  #drop(id: string): void {
    this.#topics.get(id)?.clear();
    this.#topics.delete(id);
  }
}
