import { isRecord } from '../../common/index.ts';
import { lastOf, quarterHourOf, type UseRecord, withRecords } from '../../metering/index.ts';
import { type DeviceState, encodeBackup } from '../../storage/index.ts';
import { answeredWith } from '../device-state.ts';

/** The copy stays small: of each total's record, it has only what the present periods need. */
export type OutlineOf = (id: string) => UseRecord | undefined;

/** Makes the broker's copy of one device's state, from which the device can go on without this disk. */
export class CopyWriter {
  readonly #stored: DeviceState;
  readonly #runId: string;
  readonly #outlineOf: OutlineOf;
  #lastContent: string | undefined;

  constructor(stored: DeviceState, runId: string, outlineOf: OutlineOf) {
    this.#stored = stored;
    this.#runId = runId;
    this.#outlineOf = outlineOf;
  }

  /** Gives a new copy if the state has changed. */
  next(): string | undefined {
    const stored = this.#stored;
    if (stored.migratedId)
      stored.answeredCopies = answeredWith(stored, [{ id: stored.migratedId, revision: stored.revision, taken: true }]);
    const { migratedId: _, memory, published, baselines, otherTotals, kept, ...record } = stored;
    stored.migratedId = undefined;
    const essence = { ...record, revision: 0, openGaps: [], trail: record.trail.tallies };
    const content = JSON.stringify(essence, withoutExactTimes);
    if (content === this.#lastContent) return undefined;
    this.#lastContent = content;
    const outlined = withRecords({ ...record, revision: ++stored.revision }, this.#outlineOf);
    return encodeBackup({ record: outlined, writer: this.#runId });
  }

  /** The broker may hold another copy by now, so the next one goes out even if nothing has changed. */
  forgetLast(): void {
    this.#lastContent = undefined;
  }
}

/** The times of the last readings change all the time, and are worth a message only once in a quarter-hour. */
function withoutExactTimes(key: string, value: unknown): unknown {
  // A counter may have any name, so a key alone does not tell what a value is.
  if (!isRecord(value)) return key === 'quietMs' ? undefined : value;
  if (typeof value.wallMs === 'number') return undefined;
  return Array.isArray(value.recent) ? quarterHourOf(lastOf(value as unknown as UseRecord)[0]) : value;
}
