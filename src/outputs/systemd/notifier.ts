import { execFile } from 'node:child_process';
import { type OwnProblems, Timers } from '../../common/index.ts';

const NOTIFY_TIMEOUT_MS = 10_000;

export interface Supervised {
  readonly summary: string;
  readonly makesProgress: boolean;
}

/** Tells systemd that the gateway is ready, how it is, and that it has not hung. Without systemd it does nothing. */
export class Notifier {
  readonly #gateway: Supervised;
  readonly #env: NodeJS.ProcessEnv;
  readonly #problems: OwnProblems;
  #status: string | undefined;
  #updating = false;

  constructor(gateway: Supervised, env: NodeJS.ProcessEnv, problems: OwnProblems, signal: AbortSignal) {
    this.#gateway = gateway;
    this.#env = env;
    this.#problems = problems;
    this.update('READY=1');
    const watchdogMs = Number(env.WATCHDOG_USEC) / 1000;
    if (watchdogMs > 0)
      new Timers(signal).every(watchdogMs / 3, () => gateway.makesProgress && this.#notify(['WATCHDOG=1']));
  }

  update(...alongside: string[]): void {
    if (this.#updating || this.#gateway.summary === this.#status) return;
    this.#status = this.#gateway.summary;
    this.#updating = true;
    this.#notify([...alongside, `STATUS=${this.#status}`], () => {
      this.#updating = false;
      this.update();
    });
  }

  /** Node has no Unix datagram sockets, so systemd's own tool carries the message. */
  #notify(assignments: string[], done?: () => void): void {
    if (!this.#env.NOTIFY_SOCKET) return;
    execFile('systemd-notify', assignments, { env: this.#env, timeout: NOTIFY_TIMEOUT_MS }, (error) => {
      const message = `systemd-notify fails (${error?.code ?? error?.signal}). The unit needs it, and NotifyAccess=all.`;
      this.#problems.set('systemd', error ? { code: 'systemd_notify_failed', message } : undefined);
      done?.();
    });
  }
}
