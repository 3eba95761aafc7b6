import { EventEmitter } from 'node:events';
import type { Cause, OwnProblems } from '../../common/index.ts';

/** `messages`: it publishes under the same base topic. `takeover`: it has the same client id, and takes the connection. */
type Sign = 'messages' | 'takeover';

/** The signs of another gateway under this base topic. Each is a problem while it lasts. */
export class OtherGateway extends EventEmitter<{ change: [] }> {
  readonly #problems: OwnProblems;
  readonly #expiries = new Map<Sign, NodeJS.Timeout>();

  constructor(problems: OwnProblems) {
    super();
    this.#problems = problems;
  }

  get isAlive(): boolean {
    return this.#expiries.size > 0;
  }

  get isPublishing(): boolean {
    return this.#expiries.has('messages');
  }

  /** The sign ends unless it is noted again within `forMs`. */
  note(sign: Sign, cause: Cause, forMs: number): void {
    const wasAlive = this.isAlive;
    clearTimeout(this.#expiries.get(sign));
    this.#expiries.set(sign, setTimeout(() => this.end(sign), forMs).unref());
    this.#problems.set(`gateway's ${sign}`, cause);
    if (!wasAlive) this.emit('change');
  }

  end(sign: Sign): void {
    clearTimeout(this.#expiries.get(sign));
    this.#problems.set(`gateway's ${sign}`, undefined);
    if (this.#expiries.delete(sign)) this.emit('change');
  }
}
