import { monotonicMs, type Timers } from '../../common/index.ts';
import type { Topics } from './topics.ts';

const REPAIR_AFTER_MS = 1000;
/** Home Assistant must first be told to stop reading a topic, because an empty state is an error to its lights. */
const CLEAR_AFTER_MS = 2500;
/** A configured device gets this long to fill a topic of its own. An Andino may send only once a minute. */
const GRACE_MS = 70_000;
const MOST_MISMATCHES = 10_000;

export interface RepairChecks {
  /** Another gateway uses the same topics, so repairs would never end. They wait until it has gone. */
  isContested(): boolean;
  /** The topic is that of a withheld total. It stays as the broker has it, and the wait for its repair begins at the release. */
  isWithheld(topic: string): boolean;
  /** The topics that a configured device may yet fill. */
  expectedTopics(): ReadonlySet<string>;
}

/** Holds each retained state as it should be, and corrects the gateway's topics that differ on the broker. */
export class Retained {
  readonly #topics: Topics;
  readonly #checks: RepairChecks;
  readonly #states = new Map<string, string>();
  /** Topics that the broker seems to have wrong, and since when. */
  readonly #mismatches = new Map<string, number>();
  #connection: { timers: Timers; publish(topic: string, payload: string): void; due: boolean } | undefined;

  constructor(topics: Topics, checks: RepairChecks) {
    this.#topics = topics;
    this.#checks = checks;
  }

  get all(): [topic: string, payload: string][] {
    return [...this.#states];
  }

  get(topic: string): string | undefined {
    return this.#states.get(topic);
  }

  /** False if the topic has this payload already. */
  set(topic: string, payload: string): boolean {
    if (this.#states.get(topic) === payload) return false;
    this.#states.set(topic, payload);
    this.#mismatches.delete(topic);
    return true;
  }

  /** The topics are cleared on the broker, unless something sets them again first. */
  forget(which: (topic: string) => boolean): void {
    for (const topic of this.#states.keys()) if (which(topic)) this.clear(topic);
  }

  /** Clears a topic that this run may never have set. */
  clear(topic: string): void {
    this.#states.delete(topic);
    this.#noteMismatch(topic);
  }

  /** The topics stay on the broker as they are, whoever sets them. */
  leave(which: (topic: string) => boolean): void {
    for (const topic of this.#states.keys())
      if (which(topic) && this.#states.delete(topic)) this.#mismatches.delete(topic);
  }

  connect(timers: Timers, publish: (topic: string, payload: string) => void): void {
    this.#connection = { timers, publish, due: false };
    // A new connection is sent every known state anyway.
    for (const topic of this.#states.keys()) this.#mismatches.delete(topic);
    this.#repairSoon();
  }

  onMessage(topic: string, payload: Buffer, flagged: boolean): void {
    const wanted = this.#states.get(topic);
    if (wanted !== undefined ? wanted === payload.toString() : payload.length === 0) this.#mismatches.delete(topic);
    else if (wanted !== undefined || this.#topics.isState(topic) || (flagged && this.#topics.isTransient(topic)))
      this.#noteMismatch(topic);
  }

  /** With `isUrgent`, repairs only the topics that it picks, and without the usual wait. */
  repair(isUrgent?: (topic: string) => boolean): void {
    const expected = this.#checks.expectedTopics();
    const isContested = this.#checks.isContested();
    for (const [topic, sinceMs] of this.#mismatches) {
      if (this.#checks.isWithheld(topic)) {
        this.#mismatches.set(topic, monotonicMs());
        continue;
      }
      const wanted = this.#states.get(topic);
      const waitMs = wanted !== undefined ? 0 : expected.has(topic) ? GRACE_MS : CLEAR_AFTER_MS;
      if (isUrgent ? !isUrgent(topic) : monotonicMs() - sinceMs < waitMs) continue;
      // Two gateways that both run agree on this one topic.
      if (isContested && topic !== this.#topics.bridge('state')) continue;
      this.#mismatches.delete(topic);
      this.#connection?.publish(topic, wanted ?? '');
    }
  }

  #noteMismatch(topic: string): void {
    if (this.#mismatches.size < MOST_MISMATCHES) this.#mismatches.set(topic, monotonicMs());
    this.#repairSoon();
  }

  /** A repair waits, because a message that looks wrong may be the echo of an earlier one of the gateway's own. */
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
