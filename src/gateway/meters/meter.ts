import type { AcceptedCounts, Step } from '../../metering/index.ts';
import type { Judged } from '../boards/counts.ts';
import type { Context } from '../context.ts';
import type { DeviceEvent } from '../events.ts';
import type { Recorder } from './recorder.ts';

/**
 * The total that one of a board's counts adds up to, and its record of use. The count is a counter's or an energy's.
 * A total is shown only as it is on the disk.
 */
export abstract class Meter<Total = unknown> {
  /** An energy has one for each direction. */
  abstract readonly recorders: Recorder[];
  protected readonly context: Context;
  protected saved: Total | undefined;
  protected hasBeenRead = false;
  #beingWritten: Total | undefined;

  constructor(context: Context) {
    this.context = context;
  }

  /** The event with the meter's present values, once it has any. */
  abstract get event(): DeviceEvent | undefined;

  /** The step is already in the ledger. */
  onStep(step: Step, before: AcceptedCounts | undefined, { report, hasRestarted }: Judged): void {
    for (const recorder of this.recorders) {
      recorder.raiseTotalIfBehind(step.accepted.latest.raw, hasRestarted, report.at);
      recorder.onReading(report.at, before?.latest.at, pulsesOf(step, before));
    }
    if (!this.hasBeenRead || step.held) void this.context.store.saveNow();
    else if (isWorthSaving(before, step.accepted)) this.context.store.saveSoon();
    this.hasBeenRead = true;
  }

  beforeWrite(): void {
    const total = this.totalToWrite();
    this.#beingWritten = this.recorders.some(({ isRecordAheadOfTotal }) => isRecordAheadOfTotal) ? undefined : total;
    for (const recorder of this.recorders) recorder.beforeWrite();
  }

  /** Gives the event that the write has made due. */
  afterWrite(written: boolean): DeviceEvent | undefined {
    if (written) this.saved = this.#beingWritten;
    if (written) for (const recorder of this.recorders) void recorder.afterWrite();
    return this.dueEvent();
  }

  /** Brings the ledger up to date for a write, and gives the total that it then holds. */
  protected abstract totalToWrite(): Total | undefined;

  /** Works the values out from `saved`. Gives their event, if it is due. */
  protected abstract dueEvent(): DeviceEvent | undefined;
}

/** A first count has only the pulses since the report that it confirms. */
export function pulsesOf({ accepted }: Step, before: AcceptedCounts | undefined): number {
  return Math.max(0, accepted.latest.count - (before?.latest ?? accepted.confirmed).count);
}

/** A report that only confirms a single pulse can wait for the next write. The first by a synchronised clock cannot. */
function isWorthSaving(before: AcceptedCounts | undefined, after: AcceptedCounts): boolean {
  if (!before || (after.latest.at?.synced && !before.latest.at?.synced)) return true;
  const moved = before.latest.raw !== after.latest.raw || before.latest.count !== after.latest.count;
  return moved || before.falseCount !== after.falseCount || after.confirmed.count - before.confirmed.count > 1;
}
