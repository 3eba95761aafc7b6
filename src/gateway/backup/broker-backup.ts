import { seal } from '../../storage/index.ts';
import type { Surroundings } from '../surroundings.ts';

/** Keeps on the broker what it takes for one device to go on without this disk. */
export class BrokerBackup {
  readonly #around: Surroundings;
  #sent: string | undefined;

  constructor(around: Surroundings) {
    this.#around = around;
  }

  /** What it returns publishes the copy. That is right even if the disk has refused it: the broker then knows more. */
  commit(): () => void {
    const { stored, services, emit } = this.#around;
    // Until the two have been compared, a higher revision here would hide a later state there.
    if (!services.broker.backupsCompared) return () => {};
    const { memory: _learntAgain, ...record } = stored;
    // The times of the last readings change all the time, and are worth no message by themselves.
    const essence = JSON.stringify({ ...record, revision: 0, trail: record.trail.tallies }, (key, value) =>
      key === 'at' || key === 'untilMs' ? undefined : value,
    );
    if (essence === this.#sent) return () => {};
    this.#sent = essence;
    const sealed = seal({ ...record, revision: ++stored.revision });
    return () => emit({ kind: 'backup', sealed });
  }
}
