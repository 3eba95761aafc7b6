import { monotonicMs, type Timers } from '../../common/index.ts';
import type { Topics } from './topics.ts';

const REPAIR_AFTER_MS = 1000;
/** By then Home Assistant has been told to stop reading the topic. An empty state is an error to its lights. */
const CLEAR_AFTER_MS = 2500;
/** A configured device gets this long to say what a topic of its own holds. An Andino may send only once a minute. */
const GRACE_MS = 70_000;
const MOST_MISMATCHES = 10_000;

export interface RepairLimits {
  /** Another gateway uses the same topics, and repairs would never end. */
  isContested(): boolean;
  /** The topics that a configured device may yet fill. */
  expectedTopics(): ReadonlySet<string>;
}

/** Every retained state as it should be. What the broker holds under the base topic is brought in line with that. */
export class Retained {
  readonly #topics: Topics;
  readonly #limits: RepairLimits;
  readonly #states = new Map<string, string>();
  /** Topics that the broker seems to have wrong, and since when. */
  readonly #mismatches = new Map<string, number>();
  #connection: { timers: Timers; publish(topic: string, payload: string): void; due: boolean } | undefined;

  constructor(topics: Topics, limits: RepairLimits) {
    this.#topics = topics;
    this.#limits = limits;
  }

  get all(): [topic: string, payload: string][] {
    return [...this.#states];
  }

  /** False if it says the same again. */
  set(topic: string, payload: string): boolean {
    if (this.#states.get(topic) === payload) return false;
    this.#states.set(topic, payload);
    this.#mismatches.delete(topic);
    return true;
  }

  /** The topics are cleared on the broker, unless something sets them again first. */
  forget(which: (topic: string) => boolean): void {
    for (const topic of this.#states.keys()) {
      if (which(topic) && this.#states.delete(topic)) this.#noteMismatch(topic);
    }
  }

  connect(timers: Timers, publish: (topic: string, payload: string) => void): void {
    this.#connection = { timers, publish, due: false };
    // All that is known is sent with each connection.
    for (const topic of this.#states.keys()) this.#mismatches.delete(topic);
    this.#repairSoon();
  }

  onMessage(topic: string, payload: Buffer, flagged: boolean): void {
    const wanted = this.#states.get(topic);
    if (wanted !== undefined ? wanted === payload.toString() : payload.length === 0) this.#mismatches.delete(topic);
    else if (wanted !== undefined || this.#topics.isState(topic) || (flagged && this.#topics.isTransient(topic)))
      this.#noteMismatch(topic);
  }

  /** What `isUrgent` takes is cleared without the usual wait. */
  repair(isUrgent?: (topic: string) => boolean): void {
    const expected = this.#limits.expectedTopics();
    for (const [topic, sinceMs] of this.#mismatches) {
      const wanted = this.#states.get(topic);
      const waitMs = wanted !== undefined ? 0 : expected.has(topic) ? GRACE_MS : CLEAR_AFTER_MS;
      if (isUrgent ? !isUrgent(topic) : monotonicMs() - sinceMs < waitMs) continue;
      this.#mismatches.delete(topic);
      if (!this.#limits.isContested()) this.#connection?.publish(topic, wanted ?? '');
    }
  }

  #noteMismatch(topic: string): void {
    if (this.#mismatches.size < MOST_MISMATCHES) this.#mismatches.set(topic, monotonicMs());
    this.#repairSoon();
  }

  /** Not at once: what looks wrong may be the echo of an earlier message of the gateway's own. */
  #repairSoon(): void {
    const connection = this.#connection;
    if (!connection || connection.due || this.#mismatches.size === 0) return;
    connection.due = true;
    connection.timers.after(REPAIR_AFTER_MS, () => {
      connection.due = false;
      this.repair();
      this.#repairSoon();
    });
  }
}
