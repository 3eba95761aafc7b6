import { EventEmitter } from 'node:events';
import type { Logger } from 'pino';
import { shellHint } from './answers.ts';
import { Budget } from './budget.ts';
import type { Cause } from './problem-codes.ts';

/** A loose plug must not fill the journal: beyond this burst, each subject logs one new problem a minute. */
const LOGGED_IN_A_BURST = 10;
const LOG_REFILL_MS = 60_000;

export interface Problem extends Cause {
  /** Null for the gateway itself. */
  device: string | null;
  since: string;
}

/** A subject, such as `connection` or `relay 2`, has one problem at a time. Subjects come from the code, never from input. */
interface Subject {
  device: string | null;
  name: string;
  logBudget: Budget;
  present?: { problem: Problem; logged: boolean; expiry?: NodeJS.Timeout };
}

/** All that is wrong right now. The list is only for showing to people: no code decides anything by it. */
export class Problems extends EventEmitter<{ change: [] }> {
  readonly #log: Logger;
  readonly #subjects = new Map<string, Subject>();

  constructor(log: Logger) {
    super();
    this.#log = log;
  }

  get list(): Problem[] {
    return [...this.#subjects.values()].flatMap(({ present }) => (present ? { ...present.problem } : []));
  }

  /** When `signal` aborts, the device's problems end, and no more are set through the result. */
  of(device: string | null, signal?: AbortSignal): OwnProblems {
    const own: OwnProblems = {
      set: (name, cause, forMs) => signal?.aborted || this.#set(this.#subject(device, name), cause, forMs),
      endAll: (prefix) => {
        for (const subject of this.#subjects.values())
          if (subject.device === device && subject.name.startsWith(prefix)) this.#end(subject);
      },
    };
    signal?.addEventListener('abort', () => own.endAll(''));
    return own;
  }

  /** Corrects each problem's `since` after the clock was set. */
  shiftTimes(stepMs: number): void {
    for (const { present } of this.#subjects.values())
      if (present) present.problem.since = new Date(Date.parse(present.problem.since) + stepMs).toISOString();
    this.emit('change');
  }

  #subject(device: string | null, name: string): Subject {
    const key = `${device}/${name}`;
    const subject = this.#subjects.get(key) ?? {
      device,
      name,
      logBudget: new Budget(LOGGED_IN_A_BURST, LOG_REFILL_MS),
    };
    this.#subjects.set(key, subject);
    return subject;
  }

  #set(subject: Subject, cause: Cause | undefined, forMs?: number): void {
    if (subject.present?.problem.code !== cause?.code) this.#end(subject);
    if (!cause) return;
    const { device, logBudget } = subject;
    const { code, answers } = cause;
    const message = cause.message + shellHint(answers);
    const changes = subject.present?.problem.message !== message;
    if (!subject.present) {
      subject.present = {
        problem: { code, device, message, since: new Date().toISOString() },
        logged: logBudget.take(),
      };
      if (subject.present.logged) this.#log.warn({ device: device ?? undefined, problem: code }, message);
    }
    Object.assign(subject.present.problem, { message }, answers && { answers });
    clearTimeout(subject.present.expiry);
    if (forMs !== undefined) subject.present.expiry = setTimeout(() => this.#end(subject), forMs).unref();
    if (changes) this.emit('change');
  }

  #end(subject: Subject): void {
    const { present, device } = subject;
    if (!present) return;
    subject.present = undefined;
    clearTimeout(present.expiry);
    if (present.logged)
      this.#log.info({ device: device ?? undefined }, `The problem ${present.problem.code} has ended.`);
    this.emit('change');
  }
}

/** The problems of one device, or of the gateway. */
export interface OwnProblems {
  /** An undefined `cause` ends the subject's problem. With `forMs`, the problem ends unless it is set again by then. */
  set(subject: string, cause: Cause | undefined, forMs?: number): void;
  /** Ends the problems whose subject begins with `prefix`. */
  endAll(prefix: string): void;
}
