import { monotonicMs } from '../../common/index.ts';
import { COMMAND_LIFE_MS } from '../contract/index.ts';
import type { AndinoLink, Model } from './model.ts';
import type { Relay } from './relay.ts';
import { MOST_TICKS, pulseLine } from './relay-machine.ts';

/** The most that the board's timer may outlast a pulse. */
const LATEST_END_MS = 2000;
/** With less than this to go, the timer may drop the relay before a renewal arrives. */
const LEAST_LEFT_MS = 1000;
/** A renewal that cannot be written within this time of its proof waits for the next proof. */
const PROOF_LIFE_MS = 100;
/** A renewal aims this share of a tick early, so that a slow tick stays within `LATEST_END_MS`. */
const EARLY_TICKS = 0.25;
/** Questions to the board keep this far from a pulse's end, and from the end of its timer. */
const QUIET_MS = 5000;
/** With this share of the board's longest timer to go, a status renews it. At the smaller share, the board is asked. */
const RENEW_AT = 1 / 2;
const ASK_AT = 1 / 3;

/** The running pulses of a board. It renews the timers of those that are longer than the board can count. */
export class Pulses {
  readonly #tickS: number;
  readonly #link: AndinoLink;
  readonly #relays: () => Relay[];

  constructor({ tickS }: Model, link: AndinoLink, relays: () => Relay[]) {
    this.#tickS = tickS;
    this.#link = link;
    this.#relays = relays;
  }

  get areRunning(): boolean {
    return this.#relays().some((relay) => this.#endOf(relay) !== undefined);
  }

  get oneEndsSoon(): boolean {
    return this.#relays().some((relay) => (this.#endOf(relay) ?? Number.POSITIVE_INFINITY) - monotonicMs() < QUIET_MS);
  }

  /** No status has come in time for a renewal, as with a long `send_interval_ms`. */
  get needsReading(): boolean {
    return this.#relays().some((relay) => this.#isDue(relay, ASK_AT));
  }

  /** A blocked board stops its timers. That must neither make a pulse longer, nor hold a renewal up. */
  allowBlock(forMs: number): boolean {
    return this.#relays().every((relay) => {
      const endsAtMs = this.#endOf(relay);
      const { timerEndsAtMs = Number.POSITIVE_INFINITY, heldUntilMs = 0 } = relay.state;
      return endsAtMs === undefined || (timerEndsAtMs + forMs < endsAtMs && heldUntilMs - monotonicMs() > QUIET_MS);
    });
  }

  onBlock(forMs: number): void {
    for (const relay of this.#relays()) relay.handle({ kind: 'blocked', forMs });
  }

  /** A status has just shown that the board ran on. */
  onRanOn(): void {
    void this.#renew(this.#relays());
  }

  /** `INFO`, which was sent at `askedAtMs`, has just shown some of the relays. */
  onRead(askedAtMs: number): void {
    void this.#renew(this.#relays().filter(({ state }) => state.on && (state.mayBeOnAtMs ?? 0) > askedAtMs));
  }

  #endOf({ id }: Relay): number | undefined {
    return this.#link.knownRelay(id).pulseEndsAtMs;
  }

  #isDue(relay: Relay, share: number): boolean {
    const { on, timerEndsAtMs = Number.POSITIVE_INFINITY, heldUntilMs = 0 } = relay.state;
    const { pulseEndsAtMs: endsAtMs = 0, mayRenew } = this.#link.knownRelay(relay.id);
    const nowMs = monotonicMs();
    if (!mayRenew || on === false || endsAtMs - nowMs < LEAST_LEFT_MS) return false;
    // A reload can give an end to a relay that is on, or an earlier end.
    if (on && timerEndsAtMs > endsAtMs + LATEST_END_MS) return true;
    const leftMs = heldUntilMs - nowMs;
    const fallsShort = heldUntilMs + 2 * EARLY_TICKS * this.#tickS * 1000 < endsAtMs;
    return fallsShort && leftMs > LEAST_LEFT_MS && leftMs < share * MOST_TICKS * this.#tickS * 1000;
  }

  /** A renewal also switches on, so it goes out at once or not at all. One that fails is tried at the next proof. */
  async #renew(relays: Relay[]): Promise<void> {
    const provenAtMs = monotonicMs();
    for (const relay of relays.filter((each) => this.#isDue(each, RENEW_AT))) {
      const endsAtMs = this.#endOf(relay) ?? 0;
      const line = pulseLine((endsAtMs - monotonicMs()) / 1000 - EARLY_TICKS * this.#tickS, this.#tickS);
      const onSending = (): void => {
        const isSamePulse = this.#endOf(relay) === endsAtMs && this.#isDue(relay, RENEW_AT);
        if (!isSamePulse || monotonicMs() - provenAtMs > PROOF_LIFE_MS) throw new Error('The renewal is out of date.');
      };
      await relay.send(line, provenAtMs + COMMAND_LIFE_MS, { onSending }).catch(() => {});
    }
  }
}
