import { mapValues, monotonicMs, Timers } from '../../common/index.ts';
import type { DeviceStatus, Status, ValueStatus } from '../../outputs/index.ts';
import type { SocketClient } from '../../outputs/socket/index.ts';
import type { Observer } from './observer.ts';

const ASK_EVERY_MS = 500;
/** A gateway that has just started compares its totals with the broker's copy for 3 s. */
const START_MS = 4000;
const MEASUREMENT_MS = 1500;

/** Asks the gateway on this machine again and again. */
export class SocketObserver implements Observer {
  readonly #client: SocketClient;
  readonly #timers: Timers;
  #status: Status;

  private constructor(client: SocketClient, first: Status, signal: AbortSignal) {
    this.#client = client;
    this.#status = first;
    this.#timers = new Timers(signal);
    this.#askSoon();
  }

  /** The first try must succeed. After that, a gateway that does not answer counts as offline. */
  static async connect(client: SocketClient, signal: AbortSignal): Promise<SocketObserver> {
    return new SocketObserver(client, await client.status(), signal);
  }

  status(): Status {
    return this.#status;
  }

  async waitForValues(): Promise<void> {
    const fromMs = monotonicMs();
    while (monotonicMs() - fromMs < worthWaitingMs(this.#status) && !this.#timers.signal.aborted)
      await this.#timers.sleep(25).catch(() => {});
  }

  #askSoon(): void {
    this.#timers.after(ASK_EVERY_MS, async () => {
      const status = await this.#client.status().catch(() => offline(this.#status));
      // When stopped by the signal, keep the last status as it was, because it decides the exit code.
      if (!this.#timers.signal.aborted) this.#status = status;
      this.#askSoon();
    });
  }
}

/** How long to wait for missing values. It is 0 if a problem explains them. */
function worthWaitingMs({ broker_connected: isConnected, devices, problems }: Status): number {
  const hasProblem = (owner: string | null): boolean => problems.some(({ device }) => device === owner);
  const unexplained = Object.entries(devices).flatMap(([name, device]) => (hasProblem(name) ? [] : device));
  const lacks = (wanted: ValueStatus['kind']): boolean =>
    unexplained.some(({ values }) => values.some(({ kind, value }) => kind === wanted && value === null));
  const isStarting =
    (!isConnected && !hasProblem(null)) || unexplained.some(({ online }) => !online) || lacks('counter');
  return isStarting ? START_MS : lacks('measurement') ? MEASUREMENT_MS : 0;
}

function offline(last: Status): Status {
  const stopped = (device: DeviceStatus): DeviceStatus => ({
    ...device,
    online: false,
    values: device.values.map((value) => ({ ...value, age_s: null })),
  });
  return {
    ...last,
    gateway: 'offline',
    broker_connected: false,
    problems: [],
    devices: mapValues(last.devices, stopped),
  };
}
