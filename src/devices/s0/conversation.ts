import { ExplainedError } from '../../common/index.ts';
import type { Link } from '../contract/index.ts';
import { LineChannel, withRetries } from '../text/index.ts';
import type { Message } from './protocol.ts';

const TRIES = 3;

type Reply<Kind extends Message['kind']> = Extract<Message, { kind: Kind }>;

/** Commands to the S0 counter, with typed replies. */
export class Conversation {
  readonly lines: LineChannel<Message>;

  constructor(link: Pick<Link, 'port' | 'timers'>) {
    this.lines = new LineChannel<Message>(link, { isError: ({ kind }) => kind === 'error', repliesAreAnonymous: true });
  }

  /** Undefined if the firmware lacks the command. Noise causes the same error, so two errors are required. */
  async ask<Kind extends Message['kind']>(line: string, kind: Kind, tries = TRIES): Promise<Reply<Kind> | undefined> {
    for (let errors = 0; errors < 2; errors++) {
      const reply = await withRetries(tries, () => this.lines.ask(line, (message) => message.kind === kind));
      if (reply.kind === kind) return reply as Reply<Kind>;
    }
    return undefined;
  }

  async require<Kind extends Message['kind']>(line: string, kind: Kind, tries = TRIES): Promise<Reply<Kind>> {
    return (await this.ask(line, kind, tries)) ?? refused(line);
  }

  /** Sends a command without retries, because it must not run twice. */
  async orderOnce(line: string): Promise<void> {
    const reply = await this.lines.ask(line, ({ kind }) => kind === 'ok');
    if (reply.kind !== 'ok') refused(line);
  }
}

function refused(line: string): never {
  throw new ExplainedError(`The counter's firmware refuses "${line}".`);
}
