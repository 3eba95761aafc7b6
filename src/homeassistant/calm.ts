import { Budget, flatten, type Timers } from '../common/index.ts';
import type { Point } from '../devices/index.ts';
import type { CounterPayload } from '../mqtt/index.ts';

// Home Assistant writes a row to its database for each changed value. So its sensors read slower twins of the topics,
// on which a value changes only when that is news.

const NOTICEABLE_STEP = 0.1;
/** A value that drifts is brought up to date this often. */
const DRIFT_MS = 60_000;
const TOTALS_MS = 30_000;
const TICK_MS = 1000;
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
  #latest: Value = null;
  #ageMs = 0;
  readonly #steps = new Budget(10, 15_000);
  readonly #surprises = new Budget(6, 30_000);
  #envelopes: { min: number; max: number; ageMs: number }[] = [];

  offer(value: Value): void {
    const [min, max] = [
      Math.min(...this.#envelopes.map((each) => each.min)),
      Math.max(...this.#envelopes.map((each) => each.max)),
    ];
    this.#latest = value;
    if (value === null || this.shown === null) this.#show();
    else if (isStep(this.shown, value)) {
      const isSurprise = (value < min && isStep(min, value)) || (value > max && isStep(max, value));
      if (this.#steps.take() || (isSurprise && this.#surprises.take())) this.#show();
    }
    if (value === null) return;
    const [envelope] = this.#envelopes;
    if (envelope && envelope.ageMs < ENVELOPE_MS)
      Object.assign(envelope, { min: Math.min(envelope.min, value), max: Math.max(envelope.max, value) });
    else this.#envelopes = [{ min: value, max: value, ageMs: 0 }, ...this.#envelopes.slice(0, 1)];
  }

  /** False once it has nothing more to show. */
  tick(): boolean {
    this.#ageMs += TICK_MS;
    for (const envelope of this.#envelopes) envelope.ageMs += TICK_MS;
    const isOwed =
      this.#latest !== null && this.shown !== null && isStep(this.shown, this.#latest) && this.#steps.take();
    if (isOwed || this.#ageMs >= DRIFT_MS) this.#show();
    return this.shown !== this.#latest;
  }

  #show(): void {
    if (this.shown !== this.#latest) this.#ageMs = 0;
    this.shown = this.#latest;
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
  #totals = { shown: {} as object, shownText: '', latest: {} as object, mark: '' };
  #ticking = false;

  constructor(timers: Timers, publish: (payload: object) => void) {
    this.#timers = timers;
    this.#publish = publish;
  }

  /** The totals go out at once if `mark` has changed. */
  offer(live: Record<string, Value>, totals: object, mark: string): void {
    for (const [key, value] of Object.entries(live)) {
      if (!this.#live.has(key)) this.#live.set(key, new Live());
      this.#live.get(key)?.offer(value);
    }
    const isUrgent = mark !== this.#totals.mark;
    Object.assign(this.#totals, { latest: totals, mark });
    this.#send(isUrgent);
    if (!this.#ticking) this.#tickLater();
  }

  #tickLater(): void {
    this.#ticking = true;
    this.#timers.after(TICK_MS, () => {
      const someLag = [...this.#live.values()].filter((value) => value.tick()).length > 0;
      this.#ticking = !this.#send(false) || someLag;
      if (this.#ticking) this.#tickLater();
    });
  }

  /** Tells whether the totals are up to date. */
  #send(isUrgent: boolean): boolean {
    const totals = this.#totals;
    const text = JSON.stringify(totals.latest);
    if (text !== totals.shownText && (isUrgent || this.#budget.take()))
      Object.assign(totals, { shown: totals.latest, shownText: text });
    this.#publish({ ...Object.fromEntries([...this.#live].map(([key, { shown }]) => [key, shown])), ...totals.shown });
    return text === totals.shownText;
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
    const figures = points.filter((point) => point.kind === 'measurement');
    if (figures.length === 0) return;
    const flat = flatten(values);
    const pick = (isTotal: boolean): Record<string, Value> =>
      Object.fromEntries(
        figures
          .filter((point) => (point.lifetimeTotal ?? false) === isTotal)
          .map(({ id }) => [id, (flat[id] as Value) ?? null]),
      );
    const totals = pick(true);
    this.#twin('measurement').offer(pick(false), totals, String(Object.values(totals).includes(null)));
  }

  #twin(leaf: string): Twin {
    const twin = this.#twins.get(leaf) ?? new Twin(this.#timers, (payload) => this.#publish(leaf, payload));
    this.#twins.set(leaf, twin);
    return twin;
  }
}
