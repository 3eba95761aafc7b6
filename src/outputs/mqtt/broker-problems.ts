import { type Cause, causeOf, monotonicMs, type OwnProblems, ProblemError, type Timers } from '../../common/index.ts';
import type { Capabilities } from './connect.ts';
import { accessDenied, explainEnding, Reason, takenOver } from './failures.ts';
import type { OtherGateway } from './other-gateway.ts';
import { type Outgoing, packetBytes } from './outbox.ts';
import type { Topics } from './topics.ts';

const SHORT_CONNECTION_MS = 10_000;
const SHORT_CONNECTIONS_IN_A_ROW = 3;
/** A message that is refused or too large is tried again within this time, which keeps its problem alive. */
const RECURRING_MS = 90_000;
/** A message of this size that was under way at each of several sudden endings has probably caused them. */
const SUSPECT_BYTES = 2048;
const GUESS_LASTS_MS = 3_600_000;

/** Ends a connection so that a new one is made. It is no problem. */
export class ReconnectError extends Error {}

/** Turns the broker's failures and refusals into problems. */
export class BrokerProblems {
  readonly #problems: OwnProblems;
  readonly #topics: Topics;
  readonly #otherGateway: OtherGateway;
  #connectedAtMs = 0;
  #version = 5;
  /** By subject: the first message that was refused or too large, for as long as that recurs. */
  readonly #firstFaults = new Map<string, { topic: string; cause: Cause; untilMs: number }>();
  /** For each short connection in a row: the largest message that was under way at its end. */
  #shortEndings: number[] = [];
  /** A guess at the broker's size limit. With 3.1.1 a broker does not tell that, and only closes the connection. */
  #guess: { largestPacket: number; untilMs: number } | undefined;

  constructor(problems: OwnProblems, topics: Topics, otherGateway: OtherGateway) {
    this.#otherGateway = otherGateway;
    this.#problems = problems;
    this.#topics = topics;
  }

  /** Lowers `capabilities.largestPacket` where a limit has been guessed. */
  onConnected(capabilities: Capabilities, timers: Timers): void {
    this.#connectedAtMs = monotonicMs();
    this.#version = capabilities.version;
    if (this.#guess && monotonicMs() < this.#guess.untilMs) capabilities.largestPacket = this.#guess.largestPacket;
    this.#problems.set('broker', undefined);
    this.#endFault('broker size');
    this.#endFault('broker refusal');
    const message =
      'The broker does not retain messages. Readings flow, but a client that comes later sees no state, and the broker ' +
      'keeps no copy of the totals. Allow retained messages (in Mosquitto, retain_available true).';
    this.#problems.set('broker retain', capabilities.retain ? undefined : { code: 'broker_limit', message });
    timers.after(SHORT_CONNECTION_MS, () => this.#otherGateway.end('takeover'));
  }

  /** The broker has closed the connection and given no reason. */
  onClosed(largestUnderWay: number): ProblemError {
    const wasShort = monotonicMs() - this.#connectedAtMs < SHORT_CONNECTION_MS;
    this.#shortEndings = wasShort ? [...this.#shortEndings, largestUnderWay].slice(-SHORT_CONNECTIONS_IN_A_ROW) : [];
    const lastTwo = this.#shortEndings.slice(-2);
    if (this.#version === 4 && lastTwo.length === 2 && Math.min(...lastTwo) >= SUSPECT_BYTES) {
      this.#guess = { largestPacket: Math.floor(Math.min(...lastTwo) * 0.9), untilMs: monotonicMs() + GUESS_LASTS_MS };
      this.#shortEndings = [];
      return explainEnding(Reason.packetTooLarge);
    }
    return this.#shortEndings.length === SHORT_CONNECTIONS_IN_A_ROW ? takenOver() : explainEnding(undefined);
  }

  onFailure(error: unknown): void {
    if (error instanceof ReconnectError) return;
    const cause = causeOf(error, 'broker_unreachable');
    // The problem of a takeover must outlast the moments in which this gateway has the connection.
    if (cause.code === 'second_gateway') this.#otherGateway.note('takeover', cause, 3 * SHORT_CONNECTION_MS);
    else this.#problems.set('broker', cause);
    this.#problems.set('broker access', undefined);
  }

  stalled(): ProblemError {
    return new ProblemError(
      'broker_unreachable',
      'The broker has stopped reading. Readings are kept until it is back. Check the network, and the load on its machine.',
    );
  }

  /** Gives an error that ends the connection, so that a new one sends again what the broker may have dropped. */
  accessRestored(): Error {
    this.#problems.set('broker access', undefined);
    return new ReconnectError();
  }

  onSubscribed(refused: string[]): void {
    this.#problems.set(
      'broker subscription',
      refused[0]
        ? accessDenied(`The broker refuses the subscription to ${refused.join(', ')}.`, refused[0])
        : undefined,
    );
  }

  onRoundTrip(proven: boolean): void {
    const what = `A test message on ${this.#topics.probe} does not come back from the broker, so readings or commands do not get through.`;
    this.#problems.set('broker access', proven ? undefined : accessDenied(what, `${this.#topics.base}/#`));
  }

  onRefused({ topic, payload }: Outgoing, reasonCode: number): void {
    if (this.#topics.isProbe(topic)) return;
    const filter = `${this.#topics.split(topic) ? this.#topics.base : topic.split('/')[0]}/#`;
    const limit =
      reasonCode === Reason.packetTooLarge
        ? `as too large (${packetBytes(topic, payload)} bytes). Raise its limit to 1 MiB or more (in Mosquitto, message_size_limit)`
        : `(reason code ${reasonCode}). Look at its limits and its log`;
    const cause =
      reasonCode === Reason.notAuthorized
        ? accessDenied(`The broker refuses a message on ${topic}.`, filter)
        : new ProblemError('broker_limit', `The broker refuses a message on ${topic} ${limit}.`);
    this.#keepFirst('broker refusal', topic, cause);
  }

  onTaken(topic: string): void {
    if (topic === this.#firstFaults.get('broker refusal')?.topic) this.#endFault('broker refusal');
  }

  onTooLarge(topic: string, bytes: number, limit: number): void {
    const takes =
      this.#guess?.largestPacket === limit
        ? 'closes the connection at large messages'
        : `takes messages of up to ${limit} bytes`;
    const message = `The broker ${takes}, so ${topic} (${bytes} bytes) is not sent. Raise its limit to 1 MiB or more (in Mosquitto, max_packet_size).`;
    this.#keepFirst('broker size', topic, { code: 'broker_limit', message });
  }

  /** Keeps the first cause. Each new one would publish the health, which the broker might refuse in turn. */
  #keepFirst(subject: string, topic: string, cause: Cause): void {
    const known = this.#firstFaults.get(subject);
    const first = known && monotonicMs() < known.untilMs ? known : { topic, cause };
    this.#firstFaults.set(subject, { ...first, untilMs: monotonicMs() + RECURRING_MS });
    this.#problems.set(subject, first.cause, RECURRING_MS);
  }

  #endFault(subject: string): void {
    this.#firstFaults.delete(subject);
    this.#problems.set(subject, undefined);
  }
}
