import { type Evidence, type Ledger, largerOf, onAnotherBoard, takeTotals } from '../../metering/index.ts';
import type { DeviceState, OtherTotals } from '../../storage/index.ts';
import { keptWith, settledWith } from '../device-state.ts';
import type { Baselines } from './baselines.ts';

/** Whose a copy is: this folder's own, that of the device's former key, or another folder's. */
export type Origin = 'own' | 'former_key' | 'other';

export interface Taking {
  stored: DeviceState;
  type: string;
  copy: OtherTotals;
  origin: Origin;
  baselines: Baselines;
  meterLimitsIn(ledger: Ledger): Evidence['meterLimits'];
}

/** The device's state once it has taken the copy, and whether the board's counts fit that. It keeps its id and relays. */
export function stateAfterTaking(taking: Taking): { state: DeviceState; fits: boolean } {
  const { stored, type, copy, origin, baselines } = taking;
  const { record } = copy;
  const isSameBoard = copy.type === type;
  const theirs = isSameBoard ? record : onAnotherBoard(record, { tallies: {} });
  const isNewCard = !stored.published && ![record, ...record.settled].some(({ id }) => id === stored.id);
  const readings = baselines.readings({ isForFormerKey: origin === 'former_key', isNewCard });
  const { ledger, fits } = takeTotals(stored, theirs, readings, taking.meterLimitsIn(theirs));
  const { trail, counters, energy, openGaps } = origin === 'former_key' ? largerOf(stored, ledger) : ledger;
  const keptSoFar =
    origin === 'former_key' ? keptWith(stored, record, `the broker's copy of ${copy.name}`) : stored.kept;
  const settings = isSameBoard ? record : { overrides: {}, lights: {} };
  const state: DeviceState = {
    ...{ ...stored, trail, counters, energy, openGaps, baselines: {}, otherTotals: undefined },
    revision: Math.max(stored.revision, record.revision),
    settled: settledWith(stored, [...record.settled, record]),
    kept: keptWith({ ...stored, kept: keptSoFar }, stored, "this folder's totals, before it took the broker's copy"),
    identity: record.identity ?? (origin === 'former_key' ? copy.name : stored.identity),
    firstUnits: { ...stored.firstUnits, ...record.firstUnits },
    overrides: { ...settings.overrides, ...(origin !== 'own' && stored.overrides) },
    lights: { ...stored.lights, ...settings.lights },
  };
  return { state, fits };
}

/** Puts the copy aside, so that the folder's own totals go on and replace it. */
export function putAside(stored: DeviceState, { record, place }: OtherTotals): void {
  stored.revision = Math.max(stored.revision, record.revision);
  stored.settled = settledWith(stored, [record]);
  stored.kept = keptWith(stored, record, `the broker's copy under ${place}/`);
  stored.otherTotals = undefined;
}
