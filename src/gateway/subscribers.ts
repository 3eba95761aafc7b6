import { Budget, type Cancel, type Logger } from '../common/index.ts';
import type { GatewayEvent } from './events.ts';

const FAULTS_LOGGED_IN_A_BURST = 10;
const LOG_REFILL_MS = 60_000;

/** It may be `async`. The gateway does not wait for it. */
export type Subscriber = (event: GatewayEvent) => unknown;

/** Gives each event to each subscriber, all in the same order. */
export class Subscribers {
  readonly #log: Logger;
  readonly #logBudget = new Budget(FAULTS_LOGGED_IN_A_BURST, LOG_REFILL_MS);
  readonly #subscribers = new Set<Subscriber>();
  /** The event that is being delivered, and then those that its subscribers have caused. */
  readonly #queue: GatewayEvent[] = [];

  constructor(log: Logger) {
    this.#log = log;
  }

  add(subscriber: Subscriber): Cancel {
    this.#subscribers.add(subscriber);
    return () => this.#subscribers.delete(subscriber);
  }

  send(event: GatewayEvent): void {
    if (this.#queue.push(event) > 1) return;
    for (const queued of this.#queue) for (const subscriber of this.#subscribers) this.#deliver(queued, subscriber);
    this.#queue.length = 0;
  }

  /** A fault in one output must not cut off a device, a write to the disk, or another output. */
  #deliver(event: GatewayEvent, subscriber: Subscriber): void {
    try {
      const result = subscriber(event);
      // A rejection that nobody handles would end the process.
      if (result instanceof Promise) result.catch((error) => this.#logFault(error, event));
    } catch (error) {
      this.#logFault(error, event);
    }
  }

  #logFault(error: unknown, { kind }: GatewayEvent): void {
    if (this.#logBudget.take()) this.#log.error(error, `A fault in an output, at the event ${kind}.`);
  }
}
