import { type Cancel, elapsedBetween, monotonicMs } from '../../common/index.ts';
import type { Broker } from '../broker.ts';
import type { Context } from '../context.ts';
import type { RelayState } from './relay-state.ts';

const CHECK_MS = 500;

/** A relay's `off_after_broker_lost_s`. Its start is stored, so that a restart of the gateway does not begin it again. */
export class BrokerGuard {
  readonly #context: Context;
  readonly #broker: Broker;
  readonly #state: RelayState;
  readonly #cutOff: (mayBeOn: boolean) => void;
  /** Set once the time has run out, in this absence of the broker. An ON that still comes gets the same time again. */
  #hasRunOut = false;
  #cancelCheck: Cancel | undefined;

  constructor(context: Context, broker: Broker, state: RelayState, cutOff: (mayBeOn: boolean) => void) {
    this.#context = context;
    this.#broker = broker;
    this.#state = state;
    this.#cutOff = cutOff;
  }

  watch(limitS: number | undefined): void {
    const { awaySinceMs, isFirstTry } = this.#broker.connection;
    const { on, latched, owes } = this.#state.stored;
    const mayBeOn = (on !== false || latched) && owes !== 'off';
    const isAway = limitS !== undefined && awaySinceMs !== undefined;
    this.#cancelCheck?.();
    if (limitS) this.#cancelCheck = this.#context.timers.checkWithin(CHECK_MS, () => this.watch(limitS));
    this.#hasRunOut &&= isAway;
    if (!isAway || (this.#hasRunOut && !mayBeOn)) {
      this.#state.change({ brokerAwaySince: undefined });
      return;
    }

    const inThisRunMs = this.#hasRunOut ? 0 : monotonicMs() - awaySinceMs;
    // The broker may have come back while the gateway was stopped, so the stored time waits for a try that has failed.
    const awayMs = isFirstTry ? inThisRunMs : Math.max(inThisRunMs, this.#sinceStoredStartMs(inThisRunMs));
    if (awayMs < limitS * 1000) return;
    this.#hasRunOut = true;
    this.#state.change({ brokerAwaySince: undefined });
    this.#cutOff(mayBeOn);
  }

  /** If no start is stored, stores one that lies `agoMs` back. */
  #sinceStoredStartMs(agoMs: number): number {
    const now = this.#context.clock.stamp();
    const start = this.#state.stored.brokerAwaySince ?? {
      ...now,
      wallMs: Math.round(now.wallMs - agoMs),
      uptimeMs: Math.round(now.uptimeMs - agoMs),
    };
    this.#state.change({ brokerAwaySince: start });
    // After a boot the clock may be behind, but the uptime has passed for certain.
    return Math.max(elapsedBetween(start, now).ms, start.boot === now.boot ? 0 : now.uptimeMs);
  }
}
