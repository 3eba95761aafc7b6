import { Budget, monotonicMs, ProblemError } from '../../common/index.ts';
import type { Link } from '../contract/index.ts';

/** Turns any leftover in the device's buffer into an invalid command, which gets an error. A bare CR would run it. */
export const DISCARD_LINE = ' #\r';

const REPLY_TIMEOUT_MS = 1000;
const DISCARD_TIMEOUT_MS = 500;
/** Time for late errors to arrive from earlier, unanswered `DISCARD_LINE`s. */
const SETTLE_MS = 30;

/** Bounded, so that urgent lines which a deaf device makes repeat do not starve the others. */
const URGENT_LEAD_MS = 5000;

/** More unasked replies than this in a burst mean that the device is answering its own echo. */
const UNASKED_IN_A_BURST = 8;
const UNASKED_REFILL_MS = 250;

export class NoAnswerError extends ProblemError {
  constructor(message: string) {
    super('device_silent', message);
  }
}

interface Dialect<Message> {
  isError(message: Message): boolean;
  /** Replies do not name their command, so nothing may be asked until the error for `DISCARD_LINE` has come. */
  repliesAreAnonymous: boolean;
}

export interface AskOptions {
  timeoutMs?: number;
  /** Puts the command ahead of those that wait and are not urgent. */
  urgent?: boolean;
  /** Called just before the line is written. If the callback throws, the line is not written. */
  onSending?: () => void;
}

/** One command at a time to a device that speaks lines and has a tiny input buffer. */
export class LineChannel<Message> {
  readonly #link: Pick<Link, 'port' | 'timers'>;
  readonly #dialect: Dialect<Message>;
  readonly #waiting: { dueAtMs: number; turn(): void }[] = [];
  #listener: ((message: Message) => boolean) | undefined;
  #busy = false;
  #needsDiscard = true;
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

  /** Throws after too many unasked replies. With the port's echo on, a device takes its own replies for commands. */
  noteUnaskedReply(): void {
    if (this.#unasked.take()) return;
    throw new ProblemError(
      'port_echo',
      "The device answers commands that the gateway did not send, so the gateway has turned the port's echo off again. " +
        'If this comes back, another program uses the port, often a serial console (getty). Stop that program.',
    );
  }

  /** Resolves with the first message that `isReply` takes, or with the device's error. */
  ask(line: string, isReply: (message: Message) => boolean, options: AskOptions = {}): Promise<Message> {
    return this.#enqueue(options, async () => {
      if (this.#needsDiscard) await this.#discardLeftover();
      const accepts = (message: Message): boolean => this.#dialect.isError(message) || isReply(message);
      options.onSending?.();
      return (
        (await this.#exchange(`${line}\r`, accepts, options.timeoutMs ?? REPLY_TIMEOUT_MS)) ?? this.#unanswered(line)
      );
    });
  }

  /** Sends a command that has no reply. The pause lets the device take the command from its buffer. */
  tell(line: string, pauseMs: number, options: AskOptions = {}): Promise<void> {
    return this.#enqueue(options, async () => {
      if (this.#needsDiscard) await this.#discardLeftover(pauseMs);
      options.onSending?.();
      this.#write(`${line}\r`);
      await this.#link.timers.sleep(pauseMs);
    });
  }

  async #discardLeftover(timeoutMs: number = DISCARD_TIMEOUT_MS): Promise<void> {
    const answered = await this.#exchange(DISCARD_LINE, this.#dialect.isError, timeoutMs);
    if (!answered && this.#dialect.repliesAreAnonymous) this.#unanswered('any command');
    if (answered) await this.#link.timers.sleep(SETTLE_MS);
    this.#needsDiscard = !answered;
  }

  #unanswered(what: string): never {
    this.#needsDiscard = true;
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

  // The queue stays short: the gateway hands a driver one command at a time and one OFF for each relay, and the driver adds few of its own.
  async #enqueue<Result>({ urgent }: AskOptions, work: () => Promise<Result>): Promise<Result> {
    if (this.#busy)
      await new Promise<void>((turn) => {
        this.#waiting.push({ dueAtMs: monotonicMs() - (urgent ? URGENT_LEAD_MS : 0), turn });
        this.#waiting.sort((one, other) => one.dueAtMs - other.dueAtMs);
      });
    this.#busy = true;
    try {
      return await work();
    } finally {
      const next = this.#waiting.shift();
      if (next) next.turn();
      else this.#busy = false;
    }
  }
}

/** Retries `ask` after a transient error. Only for commands that do no harm when they run twice. */
export async function withRetries<Result>(
  tries: number,
  ask: () => Promise<Result>,
  isTransient = (error: unknown): boolean => error instanceof NoAnswerError,
): Promise<Result> {
  for (let left = tries - 1; ; left--) {
    try {
      return await ask();
    } catch (error) {
      if (left === 0 || !isTransient(error)) throw error;
    }
  }
}
