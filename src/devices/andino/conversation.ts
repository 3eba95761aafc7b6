import { ExplainedError, Refusal } from '../../common/index.ts';
import { type AskOptions, LineChannel, NoAnswerError } from '../text/index.ts';
import type { AndinoLink } from './model.ts';
import type { Message } from './protocol.ts';

const PAUSE_WITHOUT_REPLY_MS = 10;
const REPLY_TIMEOUT_MS = 1000;

export class RefusedError extends ExplainedError {
  /** The firmware does not know the command, or it arrived damaged. */
  readonly unknownCommand: boolean;

  constructor(line: string, answer: string) {
    super(`The board answers "${line}" with ${answer}.`);
    this.unknownCommand = answer === 'SYNTAX';
  }
}

/** Commands to a board that may confirm them, or may be of the kind that never answers. */
export class Conversation {
  readonly lines: LineChannel<Message>;
  /** The board has answered something on this connection. */
  answers = false;
  /** Set if a damaged line has come since the last good status. It may have been a boot banner. */
  damagedAtMs: number | undefined;

  readonly #memory: AndinoLink['memory'];
  readonly #blockedMs: () => number;

  constructor(link: AndinoLink, blockedMs: () => number) {
    this.#memory = link.memory;
    this.#blockedMs = blockedMs;
    this.lines = new LineChannel<Message>(link, {
      isError: ({ kind }) => kind === 'error',
      repliesAreAnonymous: false,
    });
  }

  /** A board that has answered on an earlier connection is only deaf for the moment. */
  get confirms(): boolean {
    return this.answers || this.#memory.sendIntervalMs !== undefined;
  }

  async ask(line: string, isReply: (message: Message) => boolean, options?: AskOptions): Promise<Message> {
    const reply = await this.lines.ask(line, isReply, { timeoutMs: REPLY_TIMEOUT_MS + this.#blockedMs(), ...options });
    if (reply.kind === 'error') throw new RefusedError(line, reply.text);
    return reply;
  }

  /** Sends a command once, and throws unless the board confirms it. */
  async order(line: string, isReply: (message: Message) => boolean, options?: AskOptions): Promise<void> {
    if (this.confirms) {
      await this.ask(line, isReply, options);
      return;
    }
    await this.tell(line, options);
    throw new Refusal(
      'unconfirmed',
      `"${line}" was sent, but this board confirms nothing, so it may or may not have obeyed.`,
    );
  }

  tell(line: string, options?: AskOptions): Promise<void> {
    return this.lines.tell(line, PAUSE_WITHOUT_REPLY_MS, options);
  }
}

/** Whether a command that failed may have been carried out all the same. */
export function mayHaveRun(error: unknown): boolean {
  return error instanceof NoAnswerError || (error instanceof Refusal && error.code === 'unconfirmed');
}

export function isUnknownCommand(error: unknown): boolean {
  return error instanceof RefusedError && error.unknownCommand;
}

/** For a command that the firmware knows, `SYNTAX` means damage on the wire, or a late answer to `DISCARD_LINE`. */
export function isGlitch(error: unknown): boolean {
  return error instanceof NoAnswerError || isUnknownCommand(error);
}
