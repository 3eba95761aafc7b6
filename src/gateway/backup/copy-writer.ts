import { type DeviceState, encodeBackup } from '../../storage/index.ts';
import { answeredWith } from '../device-state.ts';

/** Makes the broker's copy of one device's state, from which the device can go on without this disk. */
export class CopyWriter {
  readonly #stored: DeviceState;
  readonly #runId: string;
  #lastContent: string | undefined;

  constructor(stored: DeviceState, runId: string) {
    this.#stored = stored;
    this.#runId = runId;
  }

  /** Gives a new copy if the state has changed. */
  next(): string | undefined {
    const stored = this.#stored;
    if (stored.migratedId)
      stored.answeredCopies = answeredWith(stored, [{ id: stored.migratedId, revision: stored.revision, taken: true }]);
    const { migratedId: _, memory, published, baselines, otherTotals, kept, ...record } = stored;
    stored.migratedId = undefined;
    // The times of the last readings change all the time, and are worth no message by themselves.
    const essence = { ...record, revision: 0, openGaps: [], trail: record.trail.tallies };
    const content = JSON.stringify(essence, (key, value) => (key === 'at' || key === 'untilMs' ? undefined : value));
    if (content === this.#lastContent) return undefined;
    this.#lastContent = content;
    return encodeBackup({ record: { ...record, revision: ++stored.revision }, writer: this.#runId });
  }

  /** The broker may hold another copy by now, so the next one goes out even if nothing has changed. */
  forgetLast(): void {
    this.#lastContent = undefined;
  }
}
