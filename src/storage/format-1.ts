import { isRecord, mapValues } from '../common/index.ts';
import { ENERGY, type StoredEnergy, type StoredMeter } from '../metering/index.ts';
import { checksum } from './copy-text.ts';
import { fromFormat2, type Moment2, type State2, type Tally2 } from './format-2.ts';
import type { Snapshot } from './slots.ts';
import type { DeviceState, StoredRelay } from './state.ts';

interface State1 {
  devices: Record<string, Device1>;
  announced: Record<string, Record<string, string>>;
}

interface Device1 extends Pick<DeviceState, 'overrides' | 'lights'> {
  counters: Record<string, Omit<StoredMeter, 'added' | 'held'> & { tally: Tally2 }>;
  energy?: StoredEnergy & { tally: Tally2 };
  memory: {
    relays?: Record<string, StoredRelay>;
    lastMessage?: { id: number; at: Moment2 };
    sendIntervalMs?: number;
    clockSet?: boolean;
  };
}

/** The state in a parsed file of format 1, converted. Undefined if the file is damaged or of another format. */
export function fromFormat1(file: unknown): Snapshot | undefined {
  if (!isRecord(file) || file.format !== 1 || typeof file.sequence !== 'number' || !isRecord(file.state))
    return undefined;
  if (file.sha256 !== checksum(JSON.stringify(file.state))) return undefined;
  const { devices, announced } = file.state as unknown as State1;
  return {
    sequence: file.sequence,
    state: fromFormat2({
      devices: mapValues(devices, inFormat2),
      announced: mapValues(announced, (components) => mapValues(components, (platform) => ({ platform }))),
      removed: {},
    }),
  };
}

function inFormat2({ counters, energy, overrides, lights, memory: notes }: Device1): State2['devices'][string] {
  const { relays = {}, lastMessage, ...memory } = notes;
  const { sendIntervalMs: intervalMs, clockSet } = memory;
  const pace = intervalMs ? { intervalMs, perSecond: 1000 / intervalMs, perPulse: 0 } : undefined;
  const { tally: energyCounts, ...storedEnergy } = energy ?? {};
  return {
    revision: 0,
    trail: {
      tallies: { ...mapValues(counters, ({ tally }) => tally), ...(energyCounts && { [ENERGY]: energyCounts }) },
      message: lastMessage && { id: lastMessage.id, at: lastMessage.at, pace },
      clockSet,
    },
    counters: mapValues(counters, ({ tally: _movedToLastAccepted, ...meter }) => ({ ...meter, added: 0, held: [] })),
    energy: energy && (storedEnergy as StoredEnergy),
    firstUnits: mapValues(counters, ({ unit }) => unit),
    overrides,
    lights,
    relays,
    memory,
  };
}
