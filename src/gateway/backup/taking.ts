import { type Evidence, type Ledger, largerOf, onAnotherBoard, takeTotals } from '../../metering/index.ts';
import type { DeviceState, OtherTotals } from '../../storage/index.ts';
import { answeredWith, keptWith } from '../device-state.ts';
import type { Baselines } from './baselines.ts';
import { isLaterState, type Origin } from './lineage.ts';

export interface Taking {
  stored: DeviceState;
  type: string;
  copy: OtherTotals;
  origin: Origin;
  /** Each counter takes the copy's total only if that is the larger. */
  onlyIfLarger: boolean;
  baselines: Baselines;
  meterLimitsIn(ledger: Ledger): Evidence['meterLimits'];
}

/** The device's state once it has taken the copy, and whether the board's counts fit that. It keeps its id and relays. */
export function stateAfterTaking(taking: Taking): { state: DeviceState; fits: boolean } {
  const { stored, type, copy, origin, onlyIfLarger, baselines } = taking;
  const { record, contested: isContested = false } = copy;
  const isSameBoard = copy.type === type;
  const theirs = isSameBoard ? record : onAnotherBoard(record, copy.type, type);
  const isNewCard = !stored.published && !isLaterState(record, stored);
  const readings = baselines.readings({ isForFormerKey: origin === 'former_key', isNewCard, isContested });
  const { ledger, fits } = takeTotals(stored, theirs, readings, taking.meterLimitsIn(theirs));
  const keptSoFar = onlyIfLarger ? keptWith(stored, record, `the broker's copy of ${copy.name}`) : stored.kept;
  const settings = isSameBoard ? record : { overrides: {}, lights: {} };
  const state: DeviceState = {
    ...stored,
    ...(onlyIfLarger ? largerOf(stored, ledger) : ledger),
    baselines: {},
    otherTotals: undefined,
    revision: Math.max(stored.revision, record.revision),
    answeredCopies: answeredWith(stored, [...record.answeredCopies, { ...record, taken: true }]),
    kept: keptWith({ ...stored, kept: keptSoFar }, stored, "this folder's totals, before it took the broker's copy"),
    identity: record.identity ?? (origin === 'former_key' ? copy.name : stored.identity),
    firstUnits: { ...stored.firstUnits, ...record.firstUnits },
    overrides: { ...settings.overrides, ...(origin !== 'own' && stored.overrides) },
    lights: { ...stored.lights, ...settings.lights },
  };
  // What this folder has counted on the copy's board, before the type changed, would be missing.
  return { state, fits: fits && (isSameBoard || !stored.otherBoards?.[copy.type]) };
}

/** Puts the copy aside, so that the folder's own totals go on and replace it. */
export function putAside(stored: DeviceState, { record, baseTopic }: OtherTotals): void {
  stored.revision = Math.max(stored.revision, record.revision);
  stored.answeredCopies = answeredWith(stored, [record]);
  stored.kept = keptWith(stored, record, `the broker's copy under ${baseTopic}/`);
  stored.otherTotals = undefined;
}
