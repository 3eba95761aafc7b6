import { type Cancel, codeOf, monotonicMs, type Timers } from '../../common/index.ts';
import type { HistoryEntry } from '../../storage/index.ts';
import type { Session } from './connect.ts';

const MAX_WAITING = 20_000;
const MAX_WAITING_BYTES = 4 * 1024 * 1024;
const MAX_UNSENT_BYTES = 256 * 1024;
const SLOW_ANSWER_MS = 2000;
const STALL_MS = 10_000;
/** A command's age counts from the last answered packet, so pings must come well within a command's life. */
const PING_INTERVAL_MS = 3000;
/** The fixed header, the lengths and the packet id. */
const PACKET_OVERHEAD = 10;
const PING_PACKET = Buffer.from([0xc0, 0]);

export interface Outgoing {
  topic: string;
  payload: string;
  qos: 0 | 1;
  retain: boolean;
  /** The entry goes into the history unless the broker is known to have got the message. */
  entry?: DatedValue;
  onOutcome?: (taken: boolean) => void;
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
  onTooLarge(message: Outgoing, bytes: number): void;
  onRefused(message: Outgoing, reasonCode: number): void;
}

interface Mark {
  serial: number;
  sentAtMs: number;
}

export function packetBytes(topic: string, payload: string): number {
  return Buffer.byteLength(topic) + Buffer.byteLength(payload) + PACKET_OVERHEAD;
}

/** The messages on their way to the broker over one connection, in order and within bounds. */
export class Outbox {
  /** The sending time of the last packet that the broker has answered. No later message from it is older than that. */
  freshAsOfMs = monotonicMs();
  /** Since when an answer has been awaited, once that is longer than a working broker takes. */
  overdueSinceMs: number | undefined;
  readonly #session: Session;
  readonly #timers: Timers;
  readonly #listener: OutboxListener;
  readonly #waiting: Outgoing[] = [];
  /** TCP keeps order, so the answer to any packet proves that all before it have arrived. */
  readonly #unconfirmed: { serial: number; message: Outgoing }[] = [];
  readonly #pings: Mark[] = [];
  #serial = 0;
  #waitingBytes = 0;
  #inFlight = 0;
  #expectingSinceMs: number | undefined;
  #cancelOverdueCheck: Cancel | undefined;

  constructor(session: Session, timers: Timers, listener: OutboxListener) {
    const { client } = session;
    this.#session = session;
    this.#timers = timers;
    this.#listener = listener;
    client.on('packetreceive', ({ cmd }) => cmd === 'pingresp' && this.#onAnswer(this.#pings.shift()));
    this.#checkConnection();
  }

  /** The messages that the broker may have missed, oldest first. */
  get unconfirmed(): Outgoing[] {
    return [...this.#unconfirmed.map(({ message }) => message), ...this.#waiting];
  }

  /** The size of the largest message that was sent, and is not confirmed. */
  get largestUnderWay(): number {
    return Math.max(0, ...this.#unconfirmed.map(({ message }) => packetBytes(message.topic, message.payload)));
  }

  get unansweredMs(): number {
    return monotonicMs() - (this.#expectingSinceMs ?? monotonicMs());
  }

  /** False if a full queue has dropped the message. States and history are kept, until twice the bound ends the connection. */
  send(message: Outgoing): boolean {
    const fullness = Math.max(this.#waiting.length / MAX_WAITING, this.#waitingBytes / MAX_WAITING_BYTES);
    if (fullness >= 1 && !message.retain && !message.entry && !message.onOutcome) return false;
    if (!this.#fits(message)) return true;
    this.#waiting.push(message);
    this.#waitingBytes += message.topic.length + message.payload.length;
    if (fullness >= 2) this.#listener.onStall();
    else this.#pump();
    return true;
  }

  /** Sends a large message that may be lost, and only if the broker keeps up. Tells whether it was sent. */
  offer(topic: string, value: object): boolean {
    const { client } = this.#session;
    if (this.#waiting.length > 0 || client.stream.writableLength > MAX_UNSENT_BYTES) return false;
    const payload = JSON.stringify(value);
    if (!this.#fits({ topic, payload, qos: 0, retain: false })) return false;
    client.publish(topic, payload);
    return true;
  }

  #fits(message: Outgoing): boolean {
    const bytes = packetBytes(message.topic, message.payload);
    if (bytes <= this.#session.capabilities.largestPacket) return true;
    this.#listener.onTooLarge(message, bytes);
    message.onOutcome?.(false);
    return false;
  }

  #pump(): void {
    const { capabilities } = this.#session;
    if (this.#timers.signal.aborted) return;
    while (this.#inFlight < capabilities.inFlight) {
      const message = this.#waiting.shift();
      if (!message) break;
      this.#waitingBytes -= message.topic.length + message.payload.length;
      this.#publish(message);
    }
    // A QoS 0 message gets no answer of its own. Unless somebody waits for it, the next regular ping will do.
    const isAwaited = this.#inFlight === 0 && this.#unconfirmed.some(({ message }) => message.onOutcome);
    if (isAwaited && this.#pings.length === 0) this.#ping();
  }

  #publish(message: Outgoing): void {
    const { client, capabilities } = this.#session;
    const options = { qos: message.qos && capabilities.qos, retain: message.retain && capabilities.retain };
    const serial = ++this.#serial;
    if (message.entry || message.onOutcome || message.qos) this.#unconfirmed.push({ serial, message });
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
    return { serial: this.#serial, sentAtMs: monotonicMs() };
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
    while (this.#unconfirmed[0] && this.#unconfirmed[0].serial <= mark.serial)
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
    if (this.unansweredMs >= STALL_MS) this.#listener.onStall();
    else if (this.#pings.length === 0 && monotonicMs() - this.freshAsOfMs >= PING_INTERVAL_MS / 2) this.#ping();
    this.#timers.checkWithin(Math.min(PING_INTERVAL_MS, STALL_MS - this.unansweredMs), () => this.#checkConnection());
  }
}
