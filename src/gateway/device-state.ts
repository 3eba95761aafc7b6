import { isoNow, type Logger } from '../common/index.ts';
import type { DeviceConfig } from '../devices/index.ts';
import {
  joinRecords,
  type Ledger,
  largerOf,
  lastWatchOf,
  type Moment,
  onAnotherBoard,
  takeTotalsInFolder,
  totalsAtZero,
} from '../metering/index.ts';
import {
  type AnsweredCopy,
  type CopiedState,
  type DeviceState,
  emptyDeviceState,
  type State,
  type StateStore,
  splitStateKey,
  stateKeyOf,
} from '../storage/index.ts';

// How one state of a device goes on from another: after a new type, a new key, a copy from the broker, or a fresh start.

const MOST_KEPT = 8;
const MOST_ANSWERED = 8;

/** A device's share of the state, with the totals that it had under another type or under its former key. */
export function claimState(
  store: Pick<StateStore, 'state' | 'recordFiles'>,
  name: string,
  { type, formerly }: DeviceConfig,
  log: Logger,
): DeviceState {
  const { devices } = store.state;
  const key = stateKeyOf(name, type);
  gatherTypes(devices, name, type);
  if (formerly) gatherTypes(devices, formerly, type);
  for (const [formerKey, state] of statesOf(devices, formerly)) {
    const newKey = stateKeyOf(name, splitStateKey(formerKey).type);
    const former = { ...state, identity: state.identity ?? formerly };
    const own = devices[newKey];
    devices[newKey] = own ? joinedWithFormer(own, former) : former;
    if (own) joinRecords(own, devices[newKey], store.recordFiles);
    delete devices[formerKey];
    if (newKey === key) log.info(`The device takes over the totals and settings of ${formerly}.`);
  }
  const isTaken = (identity: string): boolean => Object.values(devices).some((other) => other.identity === identity);
  let identity = formerly ?? name;
  while (!formerly && isTaken(identity)) identity += '_';
  devices[key] ??= { ...emptyDeviceState(), identity: identity === name ? undefined : identity };
  delete devices[key].hasLeft;
  return devices[key];
}

/**
 * A board that has left the config may be switched under another key, so what is stored of its relays goes stale. An owed
 * OFF stays. Gives the ids of the relays that have one, the first time only.
 */
export function retireRelays(state: DeviceState): string[] {
  if (state.hasLeft || Object.keys(state.relays).length === 0) return [];
  state.hasLeft = true;
  state.covers = undefined;
  for (const [id, { owes, timerS }] of Object.entries(state.relays))
    state.relays[id] = { on: null, latched: false, timerS, owes: owes === 'off' ? owes : undefined };
  return Object.keys(state.relays).filter((id) => state.relays[id]?.owes);
}

export function statesOf(devices: State['devices'], name: string | undefined): [key: string, state: DeviceState][] {
  return Object.entries(devices).filter(([key]) => splitStateKey(key).name === name);
}

/** Whether `state` has that id, or has taken the totals of that id. */
export function goesOnFrom(state: CopiedState, id: string): boolean {
  return state.id === id || state.answeredCopies.some((answered) => answered.taken && answered.id === id);
}

/** `own`, once it has taken `other` and so has these `totals`. It keeps its id and its relays, and its own settings win. */
export function afterTaking(own: DeviceState, other: CopiedState, totals: Ledger): DeviceState {
  return {
    ...own,
    ...totals,
    ...answered(own, [...other.answeredCopies, { ...other, taken: true }]),
    baselines: {},
    // The other state may have moved them.
    covers: undefined,
    identity: other.identity ?? own.identity,
    firstUnits: { ...own.firstUnits, ...other.firstUnits },
    overrides: { ...other.overrides, ...own.overrides },
    lights: { ...other.lights, ...own.lights },
  };
}

/** Nothing counted and nothing set. The known copies count as answered, so none is taken later. Offline, there is no `now`. */
export function withoutTotals(state: DeviceState, now: Moment | undefined): DeviceState {
  const { id, identity, firstUnits, relays, memory, kept, leaks, otherTotals } = state;
  const outlasting = {
    id,
    identity,
    firstUnits,
    relays,
    memory,
    kept,
    leaks,
    published: true,
    ...totalsAtZero(state, now),
  };
  return { ...emptyDeviceState(), ...outlasting, ...answered(state, otherTotals ? [otherTotals.record] : []) };
}

/** Marks the copies as answered, and raises the revision to at least theirs. */
export function answered(state: CopiedState, copies: AnsweredCopy[]): Pick<CopiedState, 'answeredCopies' | 'revision'> {
  const byId = new Map<string, AnsweredCopy>();
  for (const { id, revision, taken } of [...state.answeredCopies, ...copies]) {
    const highest = Math.max(revision, byId.get(id)?.revision ?? 0);
    byId.delete(id);
    byId.set(id, { id, revision: highest, taken });
  }
  const revision = Math.max(state.revision, ...copies.map((copy) => copy.revision));
  return { answeredCopies: [...byId.values()].slice(-MOST_ANSWERED), revision };
}

/** Puts totals that are replaced or ignored where whoever has chosen wrongly can look them up. */
export function keep(state: DeviceState, { counters, energy }: Ledger, reason: string): void {
  if (Object.keys(counters).length === 0 && !energy) return;
  state.kept = [...state.kept, structuredClone({ time: isoNow(), reason, counters, energy })].slice(-MOST_KEPT);
}

/** A changed type is a new board under the same totals. The old board's settings and relays stay under its type. */
function gatherTypes(devices: State['devices'], name: string, type: string): void {
  const key = stateKeyOf(name, type);
  for (const [otherKey, other] of statesOf(devices, name)) {
    const own = devices[key] ?? emptyDeviceState();
    // If both types have totals, they are merged only where the other type was read last. Then the larger go on.
    const haveBoth = hasTotals(own);
    if (otherKey === key || !hasTotals(other) || (haveBoth && lastWatchOf(other) <= lastWatchOf(own))) continue;
    const otherBoards = { ...other.otherBoards, ...(haveBoth && { [type]: { trail: own.trail, energy: own.energy } }) };
    const totals = largerOf(own, onAnotherBoard({ ...other, otherBoards }, splitStateKey(otherKey).type, type));
    devices[key] = { ...other, ...boardPartOf(own), ...totals, baselines: {} };
    devices[otherKey] = { ...emptyDeviceState(), ...boardPartOf(other) };
    if (!haveBoth) continue;
    keep(devices[key], own, key);
    keep(devices[key], other, otherKey);
  }
}

function hasTotals({ counters, energy, revision, otherBoards }: DeviceState): boolean {
  return Object.keys({ ...counters, ...energy, ...otherBoards }).length > 0 || revision > 0;
}

function boardPartOf({ overrides, lights, relays, memory }: DeviceState): Partial<DeviceState> {
  return { overrides, lights, relays, memory };
}

/** Both keys have been in use. The larger totals go on, and both sides are kept. */
function joinedWithFormer(own: DeviceState, former: DeviceState): DeviceState {
  const joined = {
    ...afterTaking(own, former, largerOf(own, takeTotalsInFolder(own, former, own.baselines.first))),
    published: own.published || former.published,
    kept: [...former.kept, ...own.kept],
    leaks: { ...own.leaks, ...former.leaks },
    relays: { ...former.relays, ...own.relays },
  };
  // An ON under the new key is newer than the former key's OFF.
  for (const [id, relay] of Object.entries(joined.relays))
    if (former.relays[id]?.owes === 'off' && !relay.latched) joined.relays[id] = { ...relay, owes: 'off' };
  keep(joined, former, 'the former key, before formerly joined the two');
  keep(joined, own, 'this key, before formerly joined the two');
  return joined;
}
