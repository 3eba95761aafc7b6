import { randomBytes } from 'node:crypto';
import type { IClientSubscribeOptions } from 'mqtt';
import type { Timers } from '../../common/index.ts';
import type { Session } from './connect.ts';
import { Outbox, type OutboxListener } from './outbox.ts';
import type { Replays } from './replays.ts';
import type { Topics } from './topics.ts';

const ANSWER_MS = 3000;

/** One connection to the broker: its subscriptions, and the test that messages get there and back. */
export class Connection {
  readonly session: Session;
  readonly timers: Timers;
  readonly outbox: Outbox;
  readonly replays: Replays;
  /** The topics of states that the broker has not taken. */
  readonly unsent = new Set<string>();
  readonly #topics: Topics;
  readonly #canary = randomBytes(6).toString('hex');

  #onRollCallAnswer: (() => void) | undefined;
  #probe: { payload: string; onReturn(returned: true): void } | undefined;

  constructor(session: Session, timers: Timers, topics: Topics, replays: Replays, listener: OutboxListener) {
    this.session = session;
    this.timers = timers;
    this.replays = replays;
    this.outbox = new Outbox(session, timers, listener);
    this.#topics = topics;
  }

  /** Handles the connection's own test messages. False for any other message. */
  takes(topic: string, payload: Buffer, flagged: boolean): boolean {
    if (!this.#topics.isProbe(topic)) return false;
    const text = payload.toString('latin1', 0, 64);
    if (topic === this.#topics.rollCall) this.#onRollCall(text);
    if (text === this.#canary && !flagged && !this.replays.seen) this.replays.onCanary();
    // A broker that replays does not send a client its own messages, but the canary has gone there and back too.
    if (text === this.#probe?.payload || text === this.#canary) this.#probe?.onReturn(true);
    return true;
  }

  /** Gives the filters that the broker has refused. */
  async subscribe(others: string[]): Promise<string[]> {
    const { client } = this.session;
    // No ordinary broker sends the canary to a later subscription. Some pass a message on only a moment
    // after they have acknowledged it, so a whole round trip lies between the two.
    await this.timers.waitFor(ANSWER_MS, (done) =>
      this.outbox.send({ topic: this.#topics.canary, payload: this.#canary, qos: 1, retain: false, onOutcome: done }),
    );
    await this.timers.waitFor(ANSWER_MS, (done) => client.unsubscribe(this.#topics.canary, done));

    // With MQTT 5, live messages keep their retain flag. Only that tells an empty command from the clearing of an old one.
    const options = { nl: true, rap: true };
    const mayReadAll = (await this.#refusedOf([`${this.#topics.base}/#`], options)).length === 0;
    const refused = mayReadAll ? [] : await this.#refusedOf(this.#topics.commandFilters, options);
    // With MQTT 5 the gateway's own messages do not come back, unless a subscription asks for them.
    if (this.session.capabilities.version === 5) await this.#refusedOf([this.#topics.probe]);
    return [...refused, ...(await this.#refusedOf(others))];
  }

  /** Sends a probe and waits for its return. A broker may acknowledge a message that its access list drops. */
  async testRoundTrip(): Promise<boolean> {
    const payload = randomBytes(6).toString('hex');
    const returned = await this.timers.waitFor<true>(ANSWER_MS, (onReturn) => {
      this.#probe = { payload, onReturn };
      if (this.replays.seen) onReturn(true);
      else this.outbox.send({ topic: this.#topics.probe, payload, qos: 1, retain: false });
    });
    return returned === true;
  }

  /** Any other gateway under the base topic answers. One with the same client id shows by a takeover instead. */
  callRoll(onAnswer: () => void): void {
    this.#onRollCallAnswer = onAnswer;
    this.outbox.send({ topic: this.#topics.rollCall, payload: `call ${this.#canary}`, qos: 0, retain: false });
  }

  #onRollCall(text: string): void {
    const [word, caller] = text.split(' ');
    if (word === 'here' && caller === this.#canary) this.#onRollCallAnswer?.();
    if (word === 'call' && caller !== this.#canary)
      this.outbox.send({ topic: this.#topics.rollCall, payload: `here ${caller}`, qos: 0, retain: false });
  }

  async #refusedOf(filters: string[], options: Partial<IClientSubscribeOptions> = {}): Promise<string[]> {
    if (filters.length === 0) return [];
    // QoS 0, because a broker may send a QoS 1 command twice, and drops the last of a flood from its short queue.
    const granted = await this.timers.waitFor<boolean>(ANSWER_MS, (done) =>
      this.session.client.subscribe(filters, { ...options, qos: 0 }, (error) => done(!error)),
    );
    return granted === false ? filters : [];
  }
}
