import { Refusal } from '../../common/index.ts';
import { refuseIfLate } from '../../devices/index.ts';

const MOST_WAITING_FOR_A_SUBJECT = 32;

/** The fields that a command adds to its result. */
export type Outcome = object | undefined;

export interface Job {
  /** What the job sets, such as `relay 1`. It comes from the code or from the device's points, never from input. */
  subject: string;
  /** Such jobs go ahead of the others, and keep their order among themselves. */
  movesRelays?: boolean;
  deadlineMs: number;
  run(): Promise<Outcome>;
}

interface Waiting {
  job: Job;
  resolve(outcome: Outcome): void;
  reject(error: unknown): void;
}

/** Runs commands one at a time. A flood displaces only the older commands of its own subject, so its last one wins. */
export class CommandQueue {
  #waiting: Waiting[] = [];
  #running = false;

  submit(job: Job): Promise<Outcome> {
    if (!this.#running) return this.#run(job);
    return new Promise((resolve, reject) => {
      const alike = this.#waiting.filter((each) => each.job.subject === job.subject);
      if (alike.length >= MOST_WAITING_FOR_A_SUBJECT)
        this.#take(alike[0])?.reject(
          new Refusal('busy', 'Too many commands were waiting, and a later one took its place.'),
        );
      this.#waiting.push({ job, resolve, reject });
    });
  }

  refuseAll(refusal: Refusal): void {
    for (const { reject } of this.#waiting.splice(0)) reject(refusal);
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
    const next = this.#take(this.#waiting.find(({ job }) => job.movesRelays) ?? this.#waiting[0]);
    if (next) this.#run(next.job).then(next.resolve, next.reject);
    else this.#running = false;
  }

  #take(waiting: Waiting | undefined): Waiting | undefined {
    this.#waiting = this.#waiting.filter((each) => each !== waiting);
    return waiting;
  }
}
