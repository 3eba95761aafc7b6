import { type Cancel, codeOf, monotonicMs, type Timers } from '../../common/index.ts';
import type { HistoryEntry } from '../../storage/index.ts';
import type { Session } from './connect.ts';
import { SendWindow } from './send-window.ts';
import type { Topics } from './topics.ts';
import { type Waiting, WaitingMessages } from './waiting-messages.ts';

const MOST_WINDOWS_BEFORE_AN_OFFER = 4;
const MOST_REPLACED = 1000;
const SLOW_ANSWER_MS = 2000;
const STALL_MS = 10_000;
/** A link of this speed does not count as stalled while it carries one large message. */
const SLOWEST_BYTES_PER_MS = 2;
/** A command's age counts from the last answered packet, so pings must come well within a command's life. */
const PING_INTERVAL_MS = 3000;
/** The fixed header, the lengths and the packet id. */
const PACKET_OVERHEAD = 10;
const PING_PACKET = Buffer.from([0xc0, 0]);

export interface Outgoing extends Waiting {
  qos: 0 | 1;
  /** The entry goes into the history unless the broker is known to have got the message. */
  entry?: DatedValue;
}

interface DatedValue {
  value: HistoryEntry['payload'];
  wallMs: number;
  /** `wallMs - monotonicMs` of the clock that timed the value. */
  skewMs: number;
}

export interface OutboxListener {
  onStall(): void;
  /** `overdueSinceMs` has changed. */
  onOverdue(): void;
  onTaken(message: Outgoing): void;
  /** A newer value has taken the place of this one, which has an `entry`. */
  onReplaced(message: Outgoing): void;
  onTooLarge(message: Outgoing, bytes: number): void;
  onRefused(message: Outgoing, reasonCode: number): void;
}

interface Mark {
  sentBytes: number;
  sentAtMs: number;
  bytesUnderWay: number;
}

export function packetBytes(topic: string, payload: string): number {
  return Buffer.byteLength(topic) + Buffer.byteLength(payload) + PACKET_OVERHEAD;
}

/** The messages on their way to the broker over one connection, within bounds. */
export class Outbox {
  /** The sending time of the last packet that the broker has answered. No later message from it is older than that. */
  freshAsOfMs = monotonicMs();
  /** Since when an answer has been awaited, once that is longer than a working broker takes. */
  overdueSinceMs: number | undefined;
  readonly #session: Session;
  readonly #timers: Timers;
  readonly #listener: OutboxListener;
  readonly #waiting: WaitingMessages<Outgoing>;
  /** These wait for the next answer. If none comes, older messages must go into the history before them. */
  readonly #replaced: Outgoing[] = [];
  /** TCP keeps order, so the answer to any packet proves that all before it have arrived. */
  readonly #unconfirmed: { sentBytes: number; message: Outgoing }[] = [];
  readonly #window = new SendWindow();
  readonly #pings: Mark[] = [];
  #sentBytes = 0;
  #confirmedBytes = 0;
  #inFlight = 0;
  #expectingSinceMs: number | undefined;
  #cancelOverdueCheck: Cancel | undefined;

  constructor(session: Session, timers: Timers, topics: Topics, listener: OutboxListener) {
    const { client } = session;
    this.#session = session;
    this.#timers = timers;
    this.#listener = listener;
    this.#waiting = new WaitingMessages(topics);
    client.on('packetreceive', ({ cmd }) => cmd === 'pingresp' && this.#onAnswer(this.#pings.shift()));
    this.#checkConnection();
  }

  /** The messages that the broker may have missed, oldest first. */
  get unconfirmed(): Outgoing[] {
    const all = [...this.#unconfirmed.map(({ message }) => message), ...this.#replaced, ...this.#waiting.all];
    return all.sort((one, other) => (one.entry?.wallMs ?? 0) - (other.entry?.wallMs ?? 0));
  }

  /** The size of the largest message that was sent, and is not confirmed. */
  get largestUnderWay(): number {
    return Math.max(0, ...this.#unconfirmed.map(({ message }) => packetBytes(message.topic, message.payload)));
  }

  get unansweredMs(): number {
    return monotonicMs() - (this.#expectingSinceMs ?? monotonicMs());
  }

  /** False if a full queue has dropped the message. */
  send(message: Outgoing): boolean {
    if (!this.#waiting.hasRoomFor(message)) return false;
    if (!this.#fits(message)) return true;
    if (this.#waiting.count === 0 && this.#maySend) this.#publish(message);
    else this.#wait(message);
    this.#pump();
    return true;
  }

  /** Sends a large message that may be lost, and only if the broker keeps up. Tells whether it was sent. */
  offer(topic: string, value: object): boolean {
    if (this.#waiting.bytes > MOST_WINDOWS_BEFORE_AN_OFFER * this.#window.bytes) return false;
    const message: Outgoing = { topic, payload: JSON.stringify(value), qos: 0, retain: false };
    return this.#fits(message) && this.send(message);
  }

  get #bytesUnderWay(): number {
    return this.#sentBytes - this.#confirmedBytes;
  }

  get #maySend(): boolean {
    const hasRoom = this.#inFlight < this.#session.capabilities.inFlight && this.#bytesUnderWay < this.#window.bytes;
    return hasRoom && !this.#timers.signal.aborted;
  }

  #wait(message: Outgoing): void {
    const replaced = this.#waiting.add(message);
    if (replaced?.entry && this.#replaced.push(replaced) >= MOST_REPLACED) this.#handOverReplaced();
  }

  #handOverReplaced(): void {
    for (const message of this.#replaced.splice(0)) this.#listener.onReplaced(message);
  }

  #fits(message: Outgoing): boolean {
    const bytes = packetBytes(message.topic, message.payload);
    if (bytes <= this.#session.capabilities.largestPacket) return true;
    this.#listener.onTooLarge(message, bytes);
    message.onOutcome?.(false);
    return false;
  }

  #pump(): void {
    if (this.#timers.signal.aborted) return;
    while (this.#maySend) {
      const message = this.#waiting.takeNext();
      if (!message) break;
      this.#publish(message);
    }
    if (this.#inFlight + this.#pings.length > 0) return;
    // A QoS 0 message gets no answer of its own. The next regular ping will do, unless somebody waits or room runs short.
    const isAwaited = this.#unconfirmed.some(({ message }) => message.onOutcome);
    if (isAwaited || this.#bytesUnderWay >= this.#window.bytes / 2) this.#ping();
  }

  #publish(message: Outgoing): void {
    const { client, capabilities } = this.#session;
    const options = { qos: message.qos && capabilities.qos, retain: message.retain && capabilities.retain };
    this.#sentBytes += packetBytes(message.topic, message.payload);
    if (message.entry || message.onOutcome || message.qos)
      this.#unconfirmed.push({ sentBytes: this.#sentBytes, message });
    if (options.qos === 0) {
      client.publish(message.topic, message.payload, options);
      return;
    }
    const mark = this.#markNow();
    this.#inFlight++;
    client.publish(message.topic, message.payload, options, (error) => {
      const reasonCode = codeOf(error);
      if (error && typeof reasonCode !== 'number') return;
      this.#inFlight--;
      if (typeof reasonCode === 'number') {
        this.#listener.onRefused(message, reasonCode);
        message.onOutcome?.(false);
        message.onOutcome = undefined;
      } else this.#listener.onTaken(message);
      this.#onAnswer(mark);
    });
    // mqtt corks its stream until the next tick, to send packets together. A lone one goes at once.
    // The corking is not documented, so mqtt's version is pinned.
    if (this.#inFlight === 1) client.stream.uncork();
    this.#expectAnswerTo(mark);
  }

  /** Writes to the stream of the pinned mqtt: pings are most of an idle gateway's work, and `sendPing` costs a tenth more. */
  #ping(): void {
    const { client } = this.#session;
    if (!client.connected || client.disconnecting) return;
    const mark = this.#markNow();
    client.stream.write(PING_PACKET);
    this.#pings.push(mark);
    this.#expectAnswerTo(mark);
  }

  #markNow(): Mark {
    return { sentBytes: this.#sentBytes, sentAtMs: monotonicMs(), bytesUnderWay: this.#bytesUnderWay };
  }

  #expectAnswerTo({ sentAtMs }: Mark): void {
    if (this.#expectingSinceMs === undefined && this.#inFlight + this.#pings.length > 0) this.#expectSince(sentAtMs);
  }

  #expectSince(sinceMs: number | undefined): void {
    this.#expectingSinceMs = sinceMs;
    if (this.overdueSinceMs !== undefined) this.#setOverdue(undefined);
    this.#cancelOverdueCheck?.();
  }

  #setOverdue(sinceMs: number | undefined): void {
    this.overdueSinceMs = sinceMs;
    this.#listener.onOverdue();
  }

  #onAnswer(mark: Mark | undefined): void {
    if (!mark) return;
    const newBytes = Math.max(0, mark.sentBytes - this.#confirmedBytes);
    this.#confirmedBytes += newBytes;
    this.#window.onAnswer(newBytes, mark.bytesUnderWay, mark.sentAtMs);
    this.#handOverReplaced();
    while (this.#unconfirmed[0] && this.#unconfirmed[0].sentBytes <= mark.sentBytes)
      this.#unconfirmed.shift()?.message.onOutcome?.(true);
    this.freshAsOfMs = Math.max(this.freshAsOfMs, mark.sentAtMs);
    this.#expectSince(this.#inFlight + this.#pings.length > 0 ? monotonicMs() : undefined);
    this.#pump();
  }

  /** Only the regular check calls this, so a slow answer may show 1 s late. A timer for each packet would cost wake-ups. */
  #watchForOverdue(): void {
    const sinceMs = this.#expectingSinceMs;
    if (sinceMs === undefined || this.overdueSinceMs !== undefined) return;
    this.#cancelOverdueCheck?.();
    const leftMs = Math.max(0, SLOW_ANSWER_MS - this.unansweredMs);
    this.#cancelOverdueCheck = this.#timers.afterInput(leftMs, () => this.#setOverdue(sinceMs));
  }

  #checkConnection(): void {
    this.#watchForOverdue();
    const leftMs = STALL_MS + this.largestUnderWay / SLOWEST_BYTES_PER_MS - this.unansweredMs;
    if (leftMs <= 0) this.#listener.onStall();
    else if (this.#pings.length === 0 && monotonicMs() - this.freshAsOfMs >= PING_INTERVAL_MS / 2) this.#ping();
    this.#timers.checkWithin(Math.min(PING_INTERVAL_MS, leftMs), () => this.#checkConnection());
  }
}
