import { execFile } from 'node:child_process';
import { type OwnProblems, Timers } from '../../common/index.ts';
import type { Gateway, Snapshot } from '../../gateway/index.ts';
import type { Output } from '../output.ts';

const NOTIFY_TIMEOUT_MS = 10_000;

/** Tells systemd that the gateway is ready, how it is, and that it has not hung. */
export class SystemdOutput implements Output {
  readonly #gateway: Pick<Gateway, 'snapshot' | 'subscribe'>;
  readonly #env: NodeJS.ProcessEnv;
  readonly #problems: OwnProblems;
  readonly #life = new AbortController();
  /** Undefined until the gateway is ready. */
  #status: string | undefined;
  #sending = false;

  constructor(gateway: Pick<Gateway, 'snapshot' | 'subscribe'>, env: NodeJS.ProcessEnv, problems: OwnProblems) {
    this.#gateway = gateway;
    this.#env = env;
    this.#problems = problems;
  }

  start(): void {
    this.#gateway.subscribe(({ kind }) => {
      if (kind === 'started') this.#sendReady();
      else if (kind === 'changed' && this.#status !== undefined) this.#sendStatus();
    });
  }

  stop(): void {
    this.#life.abort();
  }

  #sendReady(): void {
    this.#sendStatus('READY=1');
    const watchdogMs = Number(this.#env.WATCHDOG_USEC) / 1000;
    const feedWatchdog = (): unknown => this.#gateway.snapshot().makesProgress && this.#notify(['WATCHDOG=1']);
    if (watchdogMs > 0) new Timers(this.#life.signal).checkEvery(watchdogMs / 3, feedWatchdog);
  }

  /** One at a time, so that an older status cannot overtake a newer one. */
  #sendStatus(...alongside: string[]): void {
    const status = statusLine(this.#gateway.snapshot());
    if (this.#sending || status === this.#status) return;
    this.#status = status;
    this.#sending = true;
    this.#notify([...alongside, `STATUS=${status}`], () => {
      this.#sending = false;
      this.#sendStatus();
    });
  }

  /** Node has no Unix datagram sockets, so systemd's own tool carries the message. */
  #notify(assignments: string[], done?: () => void): void {
    execFile('systemd-notify', assignments, { env: this.#env, timeout: NOTIFY_TIMEOUT_MS }, (error) => {
      const message = `systemd-notify fails (${error?.code ?? error?.signal}). The unit needs it, and NotifyAccess=all.`;
      this.#problems.set('systemd', error ? { code: 'systemd_notify_failed', message } : undefined);
      done?.();
    });
  }
}

function statusLine({ devices, brokerConnected, problems }: Snapshot): string {
  const online = devices.filter(({ health }) => health.online).length;
  const summary = `${online} of ${devices.length} devices online, broker ${brokerConnected ? 'connected' : 'away'}`;
  const [first] = problems;
  if (!first) return summary;
  const heading = problems.length > 1 ? `Problem 1 of ${problems.length}` : 'Problem';
  return `${summary}. ${heading}: ${first.device ? `${first.device}: ` : ''}${first.message.replaceAll('\n', ' ')}`;
}
