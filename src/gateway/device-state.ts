import { isoNow, type Logger } from '../common/index.ts';
import type { DeviceConfig } from '../devices/index.ts';
import { type Ledger, largerOf, onAnotherBoard, takeTotalsInFolder } from '../metering/index.ts';
import { type DeviceRecord, type DeviceState, emptyDeviceState, type State } from '../storage/index.ts';

const MOST_KEPT = 8;
const MOST_SETTLED = 8;

export function stateKeyOf(name: string, { type }: Pick<DeviceConfig, 'type'>): string {
  return `${name}/${type}`;
}

/** A device's share of the state, with the totals that it had under another type or under its former name. */
export function claimState({ devices }: State, name: string, config: DeviceConfig, log: Logger): DeviceState {
  const { formerly } = config;
  const key = stateKeyOf(name, config);
  gatherTypes(devices, name, config.type);
  if (formerly) gatherTypes(devices, formerly, config.type);
  for (const [formerKey, former] of entriesOf(devices, formerly)) {
    const newKey = stateKeyOf(name, { type: formerKey.split('/')[1] as string });
    const renamed = { ...former, identity: former.identity ?? formerly };
    devices[newKey] = devices[newKey] ? joinedWithFormer(devices[newKey], renamed) : renamed;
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
  const settled = settledWith(state, otherTotals ? [otherTotals.record] : []);
  const outlasting = { id, identity, firstUnits, relays, memory, migratedId, kept, settled };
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

/** One entry for each id, with its highest revision. Those that were settled longest ago go first. */
export function settledWith({ settled }: DeviceRecord, others: DeviceRecord['settled']): DeviceRecord['settled'] {
  const revisions = new Map<string, number>();
  for (const { id, revision } of [...settled, ...others]) {
    const highest = Math.max(revision, revisions.get(id) ?? 0);
    revisions.delete(id);
    revisions.set(id, highest);
  }
  return [...revisions].map(([id, revision]) => ({ id, revision })).slice(-MOST_SETTLED);
}

function entriesOf(devices: State['devices'], name: string | undefined): [key: string, state: DeviceState][] {
  return Object.entries(devices).filter(([key]) => key.split('/')[0] === name);
}

/**
 * A changed type is a new board under the same totals. What belongs to the old board stays under its type, in case
 * it comes back: its last counts, settings and relays, and a monitor's energy.
 */
function gatherTypes(devices: State['devices'], name: string, type: string): void {
  const key = stateKeyOf(name, { type });
  const holdsTotals = ({ counters, revision }: DeviceState): boolean => Object.keys(counters).length + revision > 0;
  for (const [otherKey, other] of entriesOf(devices, name)) {
    if (otherKey === key || !holdsTotals(other)) continue;
    const board = devices[key] ?? emptyDeviceState();
    const { id, revision, settled, published, migratedId, identity, firstUnits, otherTotals, kept } = other;
    const totals = { id, revision, settled, published, migratedId, identity, firstUnits, otherTotals, kept };
    // Only format 2 can have totals under both types. Those that are in use go on.
    devices[key] = holdsTotals(board)
      ? { ...board, kept: keptWith(board, other, `the totals of ${otherKey}`) }
      : { ...board, ...totals, ...onAnotherBoard(other, board.trail) };
    const { trail, energy, overrides, lights, relays, memory, baselines } = other;
    devices[otherKey] = { ...emptyDeviceState(), trail, energy, overrides, lights, relays, memory, baselines };
  }
}

/** Both keys have been in use. The larger totals go on, and both sides are kept. */
function joinedWithFormer(own: DeviceState, former: DeviceState): DeviceState {
  const { trail, counters, energy, openGaps } = largerOf(own, takeTotalsInFolder(own, former, own.baselines.first));
  const kept = keptWith(
    { ...own, kept: [...former.kept, ...own.kept] },
    former,
    'the former key, before formerly joined the two',
  );
  const formerIds = [former.id, ...(former.migratedId ? [former.migratedId] : [])];
  return {
    ...{ ...own, trail, counters, energy, openGaps, identity: former.identity, baselines: {} },
    published: own.published || former.published,
    settled: settledWith(own, [...former.settled, ...formerIds.map((id) => ({ id, revision: former.revision }))]),
    kept: keptWith({ ...own, kept }, own, 'this key, before formerly joined the two'),
    firstUnits: { ...own.firstUnits, ...former.firstUnits },
    overrides: { ...former.overrides, ...own.overrides },
    lights: { ...former.lights, ...own.lights },
    relays: { ...former.relays, ...own.relays },
  };
}
