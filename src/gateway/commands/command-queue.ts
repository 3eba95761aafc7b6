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
      void this.#work();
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

  async #work(): Promise<void> {
    if (this.#running) return;
    this.#running = true;
    while (this.#waiting.length > 0) {
      const firstForRelay = this.#waiting.findIndex(({ job }) => job.relay !== undefined);
      const [{ job, resolve, reject }] = this.#waiting.splice(Math.max(0, firstForRelay), 1) as [Waiting];
      try {
        refuseIfLate(job.deadlineMs);
        resolve(await job.run());
      } catch (error) {
        reject(error);
      }
    }
    this.#running = false;
  }
}
