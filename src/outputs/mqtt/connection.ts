import { randomBytes } from 'node:crypto';
import type { Cancel, Timers } from '../../common/index.ts';
import type { Session } from './connect.ts';
import { Outbox, type OutboxListener } from './outbox.ts';
import { ANSWER_MS, askForRetained, subscribe, unsubscribe } from './subscriptions.ts';
import type { Topics } from './topics.ts';

const LONGEST_PROBE_MS = 60_000;

/** One connection to the broker: its subscriptions, and the tests that show how the broker behaves. */
export class Connection {
  readonly session: Session;
  readonly timers: Timers;
  readonly outbox: Outbox;
  /** The topics of states that the broker has not taken. */
  readonly unsent = new Set<string>();
  /** The broker stores every topic's last message, retained or not, and sends no client its own. ioBroker does. */
  storesEverything = false;
  /** A gateway that is stopping answers no roll call. */
  isLeaving = false;
  readonly #topics: Topics;
  readonly #id = randomBytes(6).toString('hex');
  #hasAllFilters = false;
  #keepsFlags = false;
  /** A probe has come back live. A canary that comes later was repeated by some client, and not stored by the broker. */
  #hasEchoed = false;
  #onRollCallAnswer: (() => void) | undefined;
  #probe: { payload: string; onReturn(returned: true): void } | undefined;

  constructor(session: Session, timers: Timers, topics: Topics, listener: OutboxListener) {
    this.session = session;
    this.timers = timers;
    this.outbox = new Outbox(session, timers, topics, listener);
    this.#topics = topics;
  }

  /** Whether live messages on this topic keep their retain flag. If so, the gateway's own messages do not come back. */
  keepsFlagOn(topic: string): boolean {
    return this.#keepsFlags && this.#topics.isShort(topic);
  }

  /** Handles the connection's own test messages. False for any other message. */
  handleProbe(topic: string, payload: Buffer, flagged: boolean): boolean {
    if (!this.#topics.isProbe(topic)) return false;
    const text = payload.toString('latin1', 0, 64);
    if (topic === this.#topics.rollCall) this.#onRollCall(text);
    if (text === this.#id && !this.#hasEchoed) this.storesEverything = true;
    if (text === this.#probe?.payload && !flagged) this.#hasEchoed = true;
    if (this.storesEverything || text === this.#probe?.payload) this.#probe?.onReturn(true);
    return true;
  }

  /**
   * Asks for the `retained` topics, and then subscribes for good. Gives the filters that the broker has refused.
   * No two filters overlap at any time: some brokers merge those, and others send a message once for each.
   */
  async subscribe(retained: string[], others: string[]): Promise<string[]> {
    const { client } = this.session;
    const { timers } = this;
    const topics = this.#topics;
    // The canary is not retained, so only a broker that stores everything sends it to a later subscription. Asking for
    // the retained topics gives any other broker time to drop it, even one that acknowledges before it delivers.
    await timers.waitFor(ANSWER_MS, (onOutcome) =>
      this.outbox.send({ topic: topics.canary, payload: this.#id, qos: 1, retain: false, onOutcome }),
    );
    await Promise.all([askForRetained(client, timers, retained), this.#waitForBroker()]);

    const filters = [...topics.shortFilters, topics.longFilter];
    let refused = await subscribe(client, timers, filters);
    this.#hasAllFilters = refused.length === 0;
    // An access list may allow just the one filter that the manual names.
    if (refused.length === filters.length) refused = await subscribe(client, timers, [`${topics.base}/#`]);
    return [...refused, ...(await subscribe(client, timers, others))];
  }

  /** Resolves once the broker has sent what it stores. Tells whether messages get there and back. */
  async readStored(): Promise<boolean> {
    const returned = await this.testRoundTrip();
    // The canary came as one of the stored messages, so the others may still be on their way.
    if (this.storesEverything) await this.#waitForBroker();
    else if (returned && this.#hasAllFilters && this.session.capabilities.version === 5) await this.#keepFlags();
    return returned;
  }

  /** Sends a probe and waits for its return. A broker may acknowledge a message that its access list drops. */
  async testRoundTrip(): Promise<boolean> {
    if (this.storesEverything) return true;
    const payload = randomBytes(6).toString('hex');
    let cancelWait: Cancel | undefined;
    const returned = await this.timers.waitFor<boolean>(LONGEST_PROBE_MS, (onReturn) => {
      this.#probe = { payload, onReturn };
      // The probe's time runs from its arrival at the broker, so that a slow link does not pass for denied access.
      const onOutcome = (): void => {
        cancelWait = this.timers.afterInput(ANSWER_MS, () => onReturn(false));
      };
      this.outbox.send({ topic: this.#topics.probe, payload, qos: 1, retain: false, onOutcome });
    });
    cancelWait?.();
    return returned === true;
  }

  /** Asks other gateways under the base topic to answer. One with the same client id cannot: it ends this connection. */
  callRoll(onAnswer: () => void): void {
    this.#onRollCallAnswer = onAnswer;
    this.outbox.send({ topic: this.#topics.rollCall, payload: `call ${this.#id}`, qos: 0, retain: false });
  }

  #onRollCall(text: string): void {
    const [word, caller] = text.split(' ');
    if (word === 'here' && caller === this.#id) this.#onRollCallAnswer?.();
    if (word === 'call' && caller !== this.#id && !this.isLeaving)
      this.outbox.send({ topic: this.#topics.rollCall, payload: `here ${caller}`, qos: 0, retain: false });
  }

  /** Subscribes anew, to get the retain flag, which marks a clearing, and to get no echo, which halves the traffic. */
  async #keepFlags(): Promise<void> {
    const { client } = this.session;
    const { shortFilters } = this.#topics;
    // Mosquitto 2.0 keeps the old options of a filter that is only subscribed to again.
    const [, refused] = await Promise.all([
      unsubscribe(client, this.timers, shortFilters),
      subscribe(client, this.timers, shortFilters, { rap: true, nl: true, rh: 2 }),
    ]);
    this.#keepsFlags = refused.length === 0;
    await subscribe(client, this.timers, refused);
  }

  /** Waits until the broker has handled all earlier packets, by ending a subscription that does not exist. */
  #waitForBroker(): Promise<void> {
    return unsubscribe(this.session.client, this.timers, [this.#topics.canary]);
  }
}
