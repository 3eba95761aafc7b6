import { ExplainedError } from '../../common/index.ts';
import type { Command, Driver } from '../../devices/index.ts';
import type { DeviceHealth } from '../snapshot.ts';
import { CommandQueue, type Job, type Outcome } from './command-queue.ts';

export const NO_DEADLINE = Number.POSITIVE_INFINITY;

export type SendToDriver = (command: Command) => Promise<Outcome>;

/** The way to one device's driver. While the device is offline, a command is refused and not queued. */
export class DriverQueue {
  readonly #name: string;
  readonly #health: Pick<DeviceHealth, 'last_error'>;
  #connection: { driver: Driver; queue: CommandQueue } | undefined;

  constructor(name: string, health: Pick<DeviceHealth, 'last_error'>) {
    this.#name = name;
    this.#health = health;
  }

  get connected(): boolean {
    return this.#connection !== undefined;
  }

  connect(driver: Driver): void {
    this.#connection = { driver, queue: new CommandQueue() };
  }

  disconnect(): void {
    this.#connection?.queue.refuse(`${this.#name} went offline before the command was sent.`);
    this.#connection = undefined;
  }

  refuseIfOffline(): void {
    this.#connectionOrThrow();
  }

  /** Calls `run` when its turn has come. No other command reaches the driver until it has ended. */
  submit(
    { relay, supersedes, deadlineMs }: Omit<Job, 'run'>,
    run: (send: SendToDriver) => Promise<Outcome>,
  ): Promise<Outcome> {
    const { driver, queue } = this.#connectionOrThrow();
    const send: SendToDriver = async (command) => driver.execute?.(command, deadlineMs);
    return queue.submit({ relay, supersedes, deadlineMs, run: () => run(send) });
  }

  #connectionOrThrow(): { driver: Driver; queue: CommandQueue } {
    if (this.#connection) return this.#connection;
    const reason = `${this.#name} is offline, and no command waits for it. ${this.#health.last_error ?? ''}`;
    throw new ExplainedError(reason.trim());
  }
}
