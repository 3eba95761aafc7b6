import { type DeviceState, seal } from '../../storage/index.ts';
import type { BrokerStatus } from '../broker-status.ts';

/** Makes the broker's copy of one device's state, from which the device can go on without this disk. */
export class BrokerBackup {
  readonly #stored: DeviceState;
  readonly #broker: Pick<BrokerStatus, 'backupsCompared'>;
  #lastContent: string | undefined;

  constructor(stored: DeviceState, broker: Pick<BrokerStatus, 'backupsCompared'>) {
    this.#stored = stored;
    this.#broker = broker;
  }

  /** Called before each write. Gives a new copy if the state has changed. */
  commit(): string | undefined {
    // Until the two have been compared, a higher revision here would hide a later state there.
    if (!this.#broker.backupsCompared) return undefined;
    const { memory: _learntAgain, ...record } = this.#stored;
    // The times of the last readings change all the time, and are worth no message by themselves.
    const content = JSON.stringify({ ...record, revision: 0, trail: record.trail.tallies }, (key, value) =>
      key === 'at' || key === 'untilMs' ? undefined : value,
    );
    if (content === this.#lastContent) return undefined;
    this.#lastContent = content;
    return seal({ ...record, revision: ++this.#stored.revision });
  }
}
