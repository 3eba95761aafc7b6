import { Clearings, isCleared } from './clearings.ts';
import type { Connection } from './connection.ts';

const MOST_REMEMBERED = 1024;

/** Why a message on a command topic is not run. */
export type NotRun = 'stored' | 'clearing';

export interface Incoming {
  topic: string;
  payload: Buffer;
  /** After this time the command may have waited too long. */
  deadlineMs: number;
  refusal?: NotRun;
}

/** What is known of the command topics, across connections. */
export interface KnownCommands {
  /** The topics that can run a command now, and whether any payload will do. */
  topics: ReadonlyMap<string, { takesAnyPayload: boolean }>;
  /** Actions whose last message had a payload. An empty one may then only be meant to clear that. */
  mayBeClearedNext: Set<string>;
  /** A second gateway uses the base topic, and clears the same topics. */
  isContested(): boolean;
}

/**
 * Passes on each new command once, and takes it off the broker, so that no broker or bridge can send it again.
 * It tells a new command from a stored one by the order of messages alone, and never by their times.
 */
export class CommandScreen {
  readonly #connection: Connection;
  readonly #known: KnownCommands;
  readonly #pass: (command: Incoming) => void;
  readonly #clearings: Clearings;
  /** The last payload on each command topic, also for devices that a reload may yet add. */
  readonly #lastTexts = new Map<string, string>();
  /** The messages that have come before `open`. Undefined after it. */
  #early: { message: Incoming; flagged: boolean }[] | undefined = [];
  /** The topics that ioBroker has sent once more, as it does some seconds into a connection. Undefined until it begins. */
  #sentAgain: Set<string> | undefined;

  constructor(connection: Connection, known: KnownCommands, pass: (command: Incoming) => void) {
    this.#connection = connection;
    this.#known = known;
    this.#pass = pass;
    this.#clearings = new Clearings(connection);
  }

  /** Called once the broker has sent what it stores, and results can be published. */
  open(): void {
    const early = this.#early ?? [];
    this.#early = undefined;
    // An early empty message may have lost the retain flag that would show it to be a clearing.
    for (const { message, flagged } of early)
      this.#screen(message, flagged, flagged || this.#connection.storesEverything || message.payload.length === 0);
    this.clearNewTopics();
  }

  /** Called when the known topics have changed. */
  clearNewTopics(): void {
    if (this.#early) return;
    const { storesEverything, session } = this.#connection;
    for (const [topic, { takesAnyPayload }] of this.#known.topics) {
      // With 3.1.1 an old command may yet come with no retain flag, so its topic is cleared in advance.
      // An action's topic is not, because a second gateway would take the empty message for a command.
      const mayHoldOne = storesEverything || (session.capabilities.version === 4 && !takesAnyPayload);
      if ((mayHoldOne || this.#lastTexts.has(topic)) && !this.#clearings.has(topic)) this.#clearings.clear(topic);
    }
  }

  /** The test message from before the subscription has come, so the broker is sending what it stores. */
  onCanary(): void {
    if (!this.#early) this.#sentAgain ??= new Set();
  }

  onMessage(message: Incoming, flagged: boolean): void {
    if (!this.#early) this.#screen(message, flagged, flagged && this.#flagMeansStored(message));
    else if (this.#early.length < MOST_REMEMBERED) this.#early.push({ message, flagged });
  }

  #flagMeansStored({ topic, payload }: Incoming): boolean {
    const { storesEverything, session } = this.#connection;
    if (storesEverything && session.capabilities.version === 4) return this.#isSentAgain(topic, textOf(payload));
    return !this.#connection.keepsFlagOn(topic);
  }

  /** With 3.1.1, ioBroker flags new messages too. On a cleared topic, the only old one is the last, sent once more. */
  #isSentAgain(topic: string, text: string): boolean {
    if (!this.#clearings.has(topic)) return true;
    if (text === 'null') this.#sentAgain ??= new Set();
    if (!this.#sentAgain || this.#sentAgain.has(topic)) return false;
    if (!isCleared(text) && text !== this.#lastTexts.get(topic)) return false;
    this.#sentAgain.add(topic);
    return true;
  }

  #screen(message: Incoming, flagged: boolean, isStored: boolean): void {
    const { topic } = message;
    const text = textOf(message.payload);
    if (isCleared(text) && (isStored || !this.#isMeantAsCommand(topic, text))) return;
    if (text === '') {
      this.#passEmpty(message, flagged);
      return;
    }
    const command = this.#known.topics.get(topic);
    const isRepeat = this.#lastTexts.get(topic) === text;
    if (command || this.#lastTexts.size < MOST_REMEMBERED) this.#lastTexts.set(topic, text);
    if (command?.takesAnyPayload) this.#known.mayBeClearedNext.add(topic);
    if (!isStored) this.#pass(message);
    else if (command && !isRepeat) this.#pass({ ...message, refusal: 'stored' });
    if (command) this.#clearings.clear(topic);
  }

  /** An empty message counts as a clearing if it is retained or, where that flag is lost, if it follows a payload. */
  #passEmpty(message: Incoming, flagged: boolean): void {
    const followsPayload = this.#known.mayBeClearedNext.delete(message.topic) && !this.#connection.storesEverything;
    const mayClear = this.#connection.keepsFlagOn(message.topic) ? flagged : followsPayload;
    this.#pass(mayClear ? { ...message, refusal: 'clearing' } : message);
  }

  /** Whether a new message that looks like a clearing is a command all the same. */
  #isMeantAsCommand(topic: string, text: string): boolean {
    if ((text === '' && this.#clearings.takeEcho(topic)) || this.#known.isContested()) return false;
    // ioBroker sends no client its own messages, and makes NaN of an empty one.
    if (this.#connection.storesEverything) return text === '' || text === 'NaN';
    // NaN and null may come from ioBroker, as a client or across a bridge. Other topics refuse them by themselves.
    return text === '' || !this.#known.topics.get(topic)?.takesAnyPayload;
  }
}

function textOf(payload: Buffer): string {
  return payload.toString('latin1', 0, 256);
}
