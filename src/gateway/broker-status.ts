import { monotonicMs } from '../common/index.ts';

const RESTORE_WAITS_MS = 3000;

export interface BrokerConnection {
  connected: boolean;
  /** When the broker became unreachable or stalled, by `monotonicMs()`. Undefined while commands can come. */
  awaySinceMs: number | undefined;
}

/** What the gateway has been told of the broker. Until it is told, the broker is away. */
export class BrokerStatus {
  connection: BrokerConnection = { connected: false, awaySinceMs: monotonicMs() };
  /** The broker's copies of the devices' states have been compared with the disk's. */
  backupsCompared = false;
  readonly #startedAtMs = monotonicMs();

  get awayMs(): number {
    const nowMs = monotonicMs();
    return nowMs - (this.connection.awaySinceMs ?? nowMs);
  }

  /** A relay is switched on again only after a wait for the broker's copy, which may hold a later OFF. */
  get mayRestoreRelays(): boolean {
    return this.backupsCompared || monotonicMs() - this.#startedAtMs > RESTORE_WAITS_MS;
  }
}
