import { Budget, ProblemError } from '../../common/index.ts';
import type { Link } from '../contract/index.ts';

/** Spoils whatever is left in the device's buffer, and earns an error. A bare CR would run the leftover. */
export const DISCARD_LINE = ' #\r';

const REPLY_TIMEOUT_MS = 1000;
const SPOILER_TIMEOUT_MS = 500;
/** Lets the errors of earlier, unanswered spoilers pass. */
const SETTLE_MS = 30;

/** More answers than this to no question, and the device is talking to itself. */
const UNASKED_IN_A_BURST = 8;
const UNASKED_REFILL_MS = 250;

export class NoAnswerError extends ProblemError {
  constructor(message: string) {
    super('device_silent', message);
  }
}

export interface Dialect<Message> {
  isError(message: Message): boolean;
  /** Where replies do not name their command, nothing may be asked until the spoiler's error has come. */
  repliesAreAnonymous: boolean;
}

export interface AskOptions {
  timeoutMs?: number;
  /** Goes ahead of all that waits. */
  urgent?: boolean;
  /** Called at the moment the line is to be written. If it throws, the line is not. */
  onSending?: () => void;
}

/** One command at a time to a device that speaks lines and has a tiny input buffer. */
export class LineChannel<Message> {
  readonly #link: Pick<Link, 'port' | 'timers'>;
  readonly #dialect: Dialect<Message>;
  readonly #waiting: (() => void)[] = [];
  #listener: ((message: Message) => boolean) | undefined;
  #busy = false;
  #needsSpoiler = true;
  readonly #unasked = new Budget(UNASKED_IN_A_BURST, UNASKED_REFILL_MS);

  constructor(link: Pick<Link, 'port' | 'timers'>, dialect: Dialect<Message>) {
    this.#link = link;
    this.#dialect = dialect;
  }

  get idle(): boolean {
    return !this.#busy;
  }

  /** True if the message is the reply that a command waits for. */
  offer(message: Message): boolean {
    return this.#listener?.(message) ?? false;
  }

  /** Throws once there are too many. With the port's echo on, a device takes each of its replies for a command. */
  noteUnaskedReply(): void {
    if (this.#unasked.take()) return;
    throw new ProblemError(
      'port_echo',
      'The device keeps answering commands that the gateway did not send: another program has turned the echo of the ' +
        'port on, or writes to it. The port is set up afresh. Stop that program, often a serial console (getty).',
    );
  }

  /** Resolves with the first message that `isReply` takes, or with the device's error. */
  ask(line: string, isReply: (message: Message) => boolean, options: AskOptions = {}): Promise<Message> {
    return this.#inTurn(options, async () => {
      if (this.#needsSpoiler) await this.#spoil();
      const accepts = (message: Message): boolean => this.#dialect.isError(message) || isReply(message);
      options.onSending?.();
      return (
        (await this.#exchange(`${line}\r`, accepts, options.timeoutMs ?? REPLY_TIMEOUT_MS)) ?? this.#unanswered(line)
      );
    });
  }

  /** For a command that has no reply. The pause lets the device take it from its buffer. */
  tell(line: string, pauseMs: number, options: AskOptions = {}): Promise<void> {
    return this.#inTurn(options, async () => {
      if (this.#needsSpoiler) await this.#spoil(pauseMs);
      options.onSending?.();
      this.#write(`${line}\r`);
      await this.#link.timers.sleep(pauseMs);
    });
  }

  async #spoil(timeoutMs: number = SPOILER_TIMEOUT_MS): Promise<void> {
    const answered = await this.#exchange(DISCARD_LINE, this.#dialect.isError, timeoutMs);
    if (!answered && this.#dialect.repliesAreAnonymous) this.#unanswered('any command');
    if (answered) await this.#link.timers.sleep(SETTLE_MS);
    this.#needsSpoiler = !answered;
  }

  #unanswered(what: string): never {
    this.#needsSpoiler = true;
    throw new NoAnswerError(`The device does not answer (${what}). Check its power, the wiring and the baud rate.`);
  }

  async #exchange(
    text: string,
    accepts: (message: Message) => boolean,
    timeoutMs: number,
  ): Promise<Message | undefined> {
    try {
      return await this.#link.timers.waitFor<Message>(
        timeoutMs,
        (done) => {
          this.#listener = (message) => {
            if (!accepts(message)) return false;
            this.#listener = undefined;
            done(message);
            return true;
          };
          this.#write(text);
        },
        this.#link.port.graceMs,
      );
    } finally {
      this.#listener = undefined;
    }
  }

  #write(text: string): void {
    this.#link.port.write(Buffer.from(text, 'latin1'));
  }

  // The line is short: the gateway hands a driver one command at a time, beside the driver's own few chores.
  async #inTurn<Result>({ urgent }: AskOptions, work: () => Promise<Result>): Promise<Result> {
    if (this.#busy)
      await new Promise<void>((turn) => (urgent ? this.#waiting.unshift(turn) : this.#waiting.push(turn)));
    this.#busy = true;
    try {
      return await work();
    } finally {
      const next = this.#waiting.shift();
      if (next) next();
      else this.#busy = false;
    }
  }
}

/** For commands that do no harm when they run twice. */
export async function withRetries<Result>(
  tries: number,
  ask: () => Promise<Result>,
  isPassing = (error: unknown): boolean => error instanceof NoAnswerError,
): Promise<Result> {
  for (let left = tries - 1; ; left--) {
    try {
      return await ask();
    } catch (error) {
      if (left === 0 || !isPassing(error)) throw error;
    }
  }
}
