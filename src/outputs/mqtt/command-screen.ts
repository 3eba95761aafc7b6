import type { Connection } from './connection.ts';
import type { Topics } from './topics.ts';

const MOST_EARLY = 1024;
/**
 * ioBroker's own way to say "no value". It would store an empty message as the number NaN, and change the topic's type
 * back at the next command. That takes it so long that a second command overtakes the first.
 */
const NO_VALUE = '{"val":null,"ack":true}';

/** Why a message on a command topic is not run. */
export type NoCommand = 'stored' | 'clearing';

export interface Incoming {
  topic: string;
  payload: Buffer;
  /** After this time the command may have waited too long. */
  deadlineMs: number;
  refusal?: NoCommand;
}

/** What is known of the command topics, across connections. */
export interface KnownCommands {
  /** The topics that can run a command now, and whether any payload will do. */
  topics: ReadonlyMap<string, { takesAnyPayload: boolean }>;
  /** Actions whose last message had a payload. An empty one may then only be meant to clear that. */
  mayBeClearedNext: Set<string>;
}

/** The clearing of one topic on this connection. */
interface Clearing {
  /** The last command, until the broker has acknowledged its clearing. */
  uncleared?: string;
  isDue: boolean;
  isUnderWay: boolean;
  echoesToCome: number;
}

/**
 * Passes on each new command once, and takes it off the broker, so that no broker or bridge can send it again.
 * It tells a new command from a stored one by the order of messages alone, and never by their times.
 */
export class CommandScreen {
  readonly #connection: Connection;
  readonly #topics: Topics;
  readonly #known: KnownCommands;
  readonly #pass: (command: Incoming) => void;
  readonly #clearings = new Map<string, Clearing>();
  /** What has come before `open`. */
  #early: { message: Incoming; flagged: boolean }[] | undefined = [];

  constructor(connection: Connection, topics: Topics, known: KnownCommands, pass: (command: Incoming) => void) {
    this.#connection = connection;
    this.#topics = topics;
    this.#known = known;
    this.#pass = pass;
  }

  /** Called once the broker has sent what it stores, and results can be published. */
  open(): void {
    const early = this.#early ?? [];
    this.#early = undefined;
    const { storesEverything, session } = this.#connection;
    for (const { message, flagged } of early) this.#screen(message, flagged || storesEverything, flagged);
    if (session.capabilities.version === 5) return;
    // With 3.1.1 a broker may send an old command unflagged, and late. Another gateway would run an empty action.
    for (const [topic, { takesAnyPayload }] of this.#known.topics)
      if ((!takesAnyPayload || storesEverything) && !this.#clearings.has(topic)) this.#clear(topic);
  }

  onMessage(message: Incoming, flagged: boolean): void {
    if (!this.#early) this.#screen(message, flagged && !this.#mayFlagNew(message), flagged);
    else if (this.#early.length < MOST_EARLY) this.#early.push({ message, flagged });
  }

  /** As a rule, only a stored message has the retain flag. */
  #mayFlagNew({ topic, payload }: Incoming): boolean {
    const { storesEverything, session } = this.#connection;
    const clearing = this.#clearings.get(topic);
    // With 3.1.1, ioBroker flags new messages too. On a topic that has been cleared, there are no others.
    if (storesEverything && session.capabilities.version === 4)
      return clearing !== undefined && clearing.uncleared !== textOf(payload);
    return this.#keepsFlagOn(topic);
  }

  #screen(message: Incoming, isStored: boolean, flagged: boolean): void {
    const { topic } = message;
    const text = textOf(message.payload);
    const { storesEverything } = this.#connection;
    if (text === '' && !storesEverything) {
      if (!isStored) this.#onEmpty(message, flagged);
      return;
    }
    if (storesEverything && (text === 'null' || text === NO_VALUE)) {
      if (!this.#clearings.has(topic)) this.#clear(topic);
      return;
    }
    const command = this.#known.topics.get(topic);
    const isRepeat = this.#clearings.get(topic)?.uncleared === text;
    if (command?.takesAnyPayload) this.#known.mayBeClearedNext.add(topic);
    this.#clear(topic, text);
    // ioBroker makes NaN of an empty message. Behind a bridge, nothing tells that from an old clearing.
    if (text === 'NaN' && (isStored || (command?.takesAnyPayload && !storesEverything))) return;
    if (!isStored) this.#pass(message);
    else if (command && !isRepeat && text !== '') this.#pass({ ...message, refusal: 'stored' });
  }

  /** An empty message is the gateway's own clearing, somebody else's, or a command. */
  #onEmpty(message: Incoming, flagged: boolean): void {
    const { topic } = message;
    const clearing = this.#clearings.get(topic);
    if (clearing && clearing.echoesToCome > 0) {
      clearing.echoesToCome--;
      return;
    }
    const mayClear = this.#known.mayBeClearedNext.delete(topic);
    const isClearing = this.#keepsFlagOn(topic) ? flagged : mayClear;
    this.#pass(isClearing ? { ...message, refusal: 'clearing' } : message);
  }

  #keepsFlagOn(topic: string): boolean {
    return this.#connection.keepsFlags && this.#topics.isShort(topic);
  }

  #clear(topic: string, uncleared?: string): void {
    if (!this.#known.topics.has(topic) || !this.#connection.session.capabilities.retain) return;
    const clearing = this.#clearings.get(topic) ?? { isDue: false, isUnderWay: false, echoesToCome: 0 };
    this.#clearings.set(topic, Object.assign(clearing, { uncleared, isDue: true }));
    // A command's bytes go to its board first. A clearing of an older message goes before the gateway says `online`.
    if (uncleared === undefined) this.#sendClearing(topic, clearing);
    else setImmediate(() => this.#sendClearing(topic, clearing));
  }

  /** One clearing at a time serves a flood of commands. */
  #sendClearing(topic: string, clearing: Clearing): void {
    const { outbox, storesEverything } = this.#connection;
    if (!clearing.isDue || clearing.isUnderWay) return;
    const echoes = storesEverything || this.#keepsFlagOn(topic) ? 0 : 1;
    Object.assign(clearing, { isDue: false, isUnderWay: true, echoesToCome: clearing.echoesToCome + echoes });
    const onOutcome = (taken: boolean): void => {
      clearing.isUnderWay = false;
      if (!taken) clearing.echoesToCome -= echoes;
      else if (!clearing.isDue) clearing.uncleared = undefined;
      this.#sendClearing(topic, clearing);
    };
    outbox.send({ topic, payload: storesEverything ? NO_VALUE : '', qos: 1, retain: true, onOutcome });
  }
}

function textOf(payload: Buffer): string {
  return payload.toString('latin1', 0, 256);
}
