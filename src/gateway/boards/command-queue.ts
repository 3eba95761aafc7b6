import { ExplainedError } from '../../common/index.ts';
import { refuseIfLate } from '../../devices/index.ts';

const MAX_WAITING = 32;

/** The fields that a command adds to its result. */
export type Outcome = object | undefined;

export interface Job {
  /** The relay that the job is for, if any. Jobs for relays go first. */
  relay?: string;
  /** A plain ON or OFF. If the queue is full, the job replaces those that wait for its relay. */
  supersedes?: boolean;
  deadlineMs: number;
  run(): Promise<Outcome>;
}

interface Waiting {
  job: Job;
  resolve(outcome: Outcome): void;
  reject(error: unknown): void;
}

/** Runs commands one at a time, those for relays first. Only a few may wait, so that none runs late. */
export class CommandQueue {
  #waiting: Waiting[] = [];
  #running = false;

  submit(job: Job): Promise<Outcome> {
    if (!this.#running) return this.#run(job);
    return new Promise((resolve, reject) => {
      if (this.#waiting.length >= MAX_WAITING) {
        // In a flood the last command for each relay must still win, so ON and OFF always find a place.
        if (!job.supersedes) throw new ExplainedError('Too many commands are waiting. Send them more slowly.');
        this.refuse(
          'Too many commands were waiting, and a later one for this relay took its place.',
          ({ relay }) => relay === job.relay,
        );
      }
      this.#waiting.push({ job, resolve, reject });
    });
  }

  hasOnOrOffFor(relay: string): boolean {
    return this.#waiting.some(({ job }) => job.relay === relay && job.supersedes);
  }

  refuse(reason: string, which: (job: Job) => boolean = () => true): void {
    const refused = this.#waiting.filter(({ job }) => which(job));
    this.#waiting = this.#waiting.filter(({ job }) => !which(job));
    for (const { reject } of refused) reject(new ExplainedError(reason));
  }

  async #run(job: Job): Promise<Outcome> {
    this.#running = true;
    try {
      refuseIfLate(job.deadlineMs);
      return await job.run();
    } finally {
      this.#runNext();
    }
  }

  #runNext(): void {
    const firstForRelay = this.#waiting.findIndex(({ job }) => job.relay !== undefined);
    const [next] = this.#waiting.splice(Math.max(0, firstForRelay), 1);
    if (next) this.#run(next.job).then(next.resolve, next.reject);
    else this.#running = false;
  }
}
