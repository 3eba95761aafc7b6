import { isoNow, type Logger } from '../common/index.ts';
import type { DeviceConfig } from '../devices/index.ts';
import {
  joinRecords,
  type Ledger,
  largerOf,
  onAnotherBoard,
  type RecordFiles,
  takeTotalsInFolder,
} from '../metering/index.ts';
import {
  type AnsweredCopy,
  type DeviceRecord,
  type DeviceState,
  emptyDeviceState,
  type State,
  type StateStore,
  splitStateKey,
  stateKeyOf,
} from '../storage/index.ts';
import { lastWatchOf } from './totals/watches.ts';

const MOST_KEPT = 8;
const MOST_ANSWERED = 8;

/** A device's share of the state, with the totals that it had under another type or under its former name. */
export function claimState(
  store: Pick<StateStore, 'state' | 'recordFiles'>,
  name: string,
  config: DeviceConfig,
  log: Logger,
): DeviceState {
  const { devices } = store.state;
  const { formerly } = config;
  const key = stateKeyOf(name, config.type);
  gatherTypes(devices, name, config.type);
  if (formerly) gatherTypes(devices, formerly, config.type);
  for (const [formerKey, former] of entriesOf(devices, formerly)) {
    const newKey = stateKeyOf(name, splitStateKey(formerKey).type);
    const renamed = { ...former, identity: former.identity ?? formerly };
    devices[newKey] = devices[newKey] ? joinedWithFormer(devices[newKey], renamed, store.recordFiles) : renamed;
    delete devices[formerKey];
    if (newKey === key) log.info(`The device takes over the totals and settings of ${formerly}.`);
  }
  const isTaken = (identity: string): boolean => Object.values(devices).some((other) => other.identity === identity);
  let identity = formerly ?? name;
  while (!formerly && isTaken(identity)) identity += '_';
  devices[key] ??= { ...emptyDeviceState(), identity: identity === name ? undefined : identity };
  return devices[key];
}

/** The state for a fresh start: nothing counted and nothing set. No copy that is known so far comes back. */
export function withoutTotals(state: DeviceState): DeviceState {
  const { id, revision, identity, firstUnits, relays, memory, migratedId, kept, otherTotals } = state;
  const answeredCopies = answeredWith(state, otherTotals ? [otherTotals.record] : []);
  const outlasting = { id, identity, firstUnits, relays, memory, migratedId, kept, answeredCopies };
  return {
    ...emptyDeviceState(),
    ...outlasting,
    revision: Math.max(revision, otherTotals?.record.revision ?? 0),
    published: true,
  };
}

export function keptWith({ kept }: DeviceState, { counters, energy }: Ledger, reason: string): DeviceState['kept'] {
  if (Object.keys(counters).length === 0 && !energy) return kept;
  return [...kept, structuredClone({ time: isoNow(), reason, counters, energy })].slice(-MOST_KEPT);
}

/** One entry for each id, with its highest revision. Those that were answered longest ago go first. */
export function answeredWith({ answeredCopies }: DeviceRecord, others: AnsweredCopy[]): AnsweredCopy[] {
  const byId = new Map<string, AnsweredCopy>();
  for (const { id, revision, taken } of [...answeredCopies, ...others]) {
    const highest = Math.max(revision, byId.get(id)?.revision ?? 0);
    byId.delete(id);
    byId.set(id, { id, revision: highest, taken });
  }
  return [...byId.values()].slice(-MOST_ANSWERED);
}

function entriesOf(devices: State['devices'], name: string | undefined): [key: string, state: DeviceState][] {
  return Object.entries(devices).filter(([key]) => splitStateKey(key).name === name);
}

/** A changed type is a new board under the same totals. The old board's settings and relays stay under its type. */
function gatherTypes(devices: State['devices'], name: string, type: string): void {
  const key = stateKeyOf(name, type);
  for (const [otherKey, other] of entriesOf(devices, name)) {
    if (otherKey === key || !hasTotals(other)) continue;
    const otherType = splitStateKey(otherKey).type;
    const own = devices[key] ?? emptyDeviceState();
    // Only format 2 can have totals under two types. They stay apart until the type changes, and then the larger go on.
    if (hasTotals(own) && lastWatchOf(other) <= lastWatchOf(own)) continue;
    const otherBoards = {
      ...other.otherBoards,
      ...(hasTotals(own) && { [type]: { trail: own.trail, energy: own.energy } }),
    };
    const ledger = largerOf(own, onAnotherBoard({ ...other, otherBoards }, otherType, type));
    const kept = hasTotals(own) ? keptWith({ ...other, kept: keptWith(other, own, key) }, other, otherKey) : other.kept;
    devices[key] = { ...other, ...boardPartOf(own), ...ledger, kept, baselines: {} };
    devices[otherKey] = { ...emptyDeviceState(), ...boardPartOf(other) };
  }
}

function hasTotals({ counters, energy, revision, otherBoards }: DeviceState): boolean {
  return Object.keys({ ...counters, ...energy, ...otherBoards }).length > 0 || revision > 0;
}

function boardPartOf({ overrides, lights, relays, memory }: DeviceState): Partial<DeviceState> {
  return { overrides, lights, relays, memory };
}

/** Both keys have been in use. The larger totals go on, and both sides are kept. */
function joinedWithFormer(own: DeviceState, former: DeviceState, files: RecordFiles): DeviceState {
  const ledger = largerOf(own, takeTotalsInFolder(own, former, own.baselines.first));
  joinRecords(own, ledger, files);
  const kept = keptWith(
    { ...own, kept: [...former.kept, ...own.kept] },
    former,
    'the former key, before formerly joined the two',
  );
  const formerIds = [former.id, ...(former.migratedId ? [former.migratedId] : [])];
  return {
    ...{ ...own, ...ledger, identity: former.identity, baselines: {} },
    published: own.published || former.published,
    answeredCopies: answeredWith(own, [
      ...former.answeredCopies,
      ...formerIds.map((id) => ({ id, revision: former.revision, taken: true })),
    ]),
    kept: keptWith({ ...own, kept }, own, 'this key, before formerly joined the two'),
    firstUnits: { ...own.firstUnits, ...former.firstUnits },
    overrides: { ...former.overrides, ...own.overrides },
    lights: { ...former.lights, ...own.lights },
    relays: { ...former.relays, ...own.relays },
  };
}
