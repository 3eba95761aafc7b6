import { monotonicMs, type Timers } from '../../common/index.ts';

/** ioBroker sends the last message of every topic 200 ms after a subscription, as if it were new. */
export const REPLAY_WAIT_MS = 400;
/** For this long, a command waits a moment to see whether it is a part of a slower replay. */
const WATCH_MS = 5000;
const COMPANY_MS = 100;
/** A replay is over once nothing has come for this long. */
const REPLAY_QUIET_MS = 300;
/** It then sends each once more, flagged as retained, at its leisure. */
const SECOND_REPLAY_MS = 300_000;
const MOST_REMEMBERED = 1024;

/** Why a message on a command topic is no command. */
export type NoCommand = 'retained' | 'replayed' | 'clearing';

/** Tells, for one connection, the commands that somebody has just sent from those that the broker had lying around. */
export class Replays {
  /** The stored messages are over, and the broker passes on the retain flag of live ones. Only MQTT 5 can. */
  keepsFlags = false;
  readonly #timers: Timers;
  readonly #sinceMs = monotonicMs();
  readonly #leastWaitMs: number;
  readonly #watchMs: number;
  /** Topics whose last command may be retained, so that an empty message may only clear it. */
  readonly #mayBeRetained: Set<string>;
  readonly #replayed = new Map<string, string>();
  /** Set once the canary has come back unflagged: the broker is one that replays. */
  #replay: { untilMs: number } | undefined;
  /** No command is passed on before its result can be sent. */
  open: () => void = () => {};
  #turn: Promise<unknown> = new Promise<void>((resolve) => {
    this.open = resolve;
  }).then(() => this.#waiting--);
  #waiting = 1;

  constructor(timers: Timers, broker: 'embedded' | 4 | 5, mayBeRetained: Set<string>) {
    this.#timers = timers;
    this.#leastWaitMs = broker === 'embedded' ? 0 : REPLAY_WAIT_MS;
    this.#watchMs = broker === 4 ? WATCH_MS : this.#leastWaitMs;
    this.#mayBeRetained = mayBeRetained;
  }

  get seen(): boolean {
    return this.#replay !== undefined;
  }

  /** A message that was published before the subscription, and not retained, has come all the same. */
  onCanary(): void {
    this.#replay = { untilMs: monotonicMs() + REPLAY_QUIET_MS };
  }

  /** Resolves once a prompt replay would be over. */
  async settled(): Promise<void> {
    const leftMs = (): number =>
      Math.max(this.#sinceMs + this.#leastWaitMs, this.#replay?.untilMs ?? 0) - monotonicMs();
    while (leftMs() > 0) await this.#timers.sleep(leftMs());
  }

  /** Calls `then` with the verdict, at once where it can, and always in the order of arrival. */
  screen(topic: string, payload: string, flagged: boolean, then: (refusal: NoCommand | undefined) => void): void {
    const atMs = monotonicMs();
    const { keepsFlags } = this;
    const decide = (): void => then(this.#verdict(topic, payload, flagged, keepsFlags, atMs));
    const isEarly = atMs - this.#sinceMs < this.#watchMs && !this.#replay;
    if (!isEarly && this.#waiting === 0) {
      decide();
      return;
    }
    const dueMs = isEarly ? Math.max(this.#sinceMs + this.#leastWaitMs, atMs + COMPANY_MS) : 0;
    this.#waiting++;
    this.#turn = this.#turn
      .then(async () => {
        if (dueMs > monotonicMs()) await this.#timers.sleep(dueMs - monotonicMs());
        this.#waiting--;
        decide();
      })
      .catch(() => {}); // the connection has ended, and its commands with it
  }

  #verdict(topic: string, payload: string, flagged: boolean, keepsFlags: boolean, atMs: number): NoCommand | undefined {
    const isFull = this.#mayBeRetained.size >= MOST_REMEMBERED;
    if (payload === '' && (keepsFlags ? flagged : this.#mayBeRetained.delete(topic) || isFull)) return 'clearing';
    // Only an action can be empty and still mean something.
    if (payload !== '' && (flagged || (!keepsFlags && topic.includes('/action/'))) && !isFull)
      this.#mayBeRetained.add(topic);
    if (!this.#replay) return flagged && !keepsFlags ? 'retained' : undefined;

    if (atMs < this.#replay.untilMs) {
      if (this.#replayed.size < MOST_REMEMBERED) this.#replayed.set(topic, payload);
      return 'replayed';
    }
    // Such a broker flags live commands too. A flagged one is old only if it is the last that the topic is known to have had.
    if (atMs - this.#sinceMs > SECOND_REPLAY_MS) return undefined;
    if (flagged && (this.#replayed.get(topic) === payload || this.#replayed.size >= MOST_REMEMBERED)) {
      this.#replayed.delete(topic);
      return 'replayed';
    }
    if (this.#replayed.has(topic)) this.#replayed.set(topic, payload);
    return undefined;
  }
}
