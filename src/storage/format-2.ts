import { randomUUID } from 'node:crypto';
import { mapValues } from '../common/index.ts';
import type { Checkpoint, Held, MessagePace, Moment, StoredEnergy, StoredMeter } from '../metering/index.ts';
import { type CopiedState, type DeviceState, emptyDeviceState, type State, splitStateKey } from './state.ts';

export interface State2 extends Omit<State, 'devices'> {
  devices: Record<string, Copied2 & Pick<DeviceState, 'memory'>>;
}

/** A device's state without its `memory`, which is also what the broker's copy of format 2 holds. */
export interface Copied2
  extends Pick<CopiedState, 'revision' | 'identity' | 'firstUnits' | 'overrides' | 'lights' | 'relays'> {
  trail: {
    tallies: Record<string, Tally2>;
    message?: { id: number; idBefore?: number; at: Moment2; pace?: MessagePace };
    clockSet?: boolean;
  };
  counters: Record<string, StoredMeter>;
  energy?: StoredEnergy;
}

export type Tally2 = Record<'latest' | 'confirmed', Omit<Checkpoint, 'at'> & { at?: Moment2 }>;

export interface Moment2 {
  wallMs: number;
}

/** Format 2 has no ids. Its folder and its copy belong together by the device's name, which stands in for one. */
function idByName(name: string): string {
  return `format 2: ${name}`;
}

export function fromFormat2({ devices, ...rest }: State2): State {
  const migrated = mapValues(devices, (device, key): DeviceState => {
    const copied = copiedFromFormat2(device, splitStateKey(key).name);
    // Two gateways may have a device of the same name, so the folder gets an id of its own, and goes on from that one.
    const answeredCopies = [{ id: copied.id, revision: copied.revision, taken: true }];
    return { ...emptyDeviceState(), ...copied, id: randomUUID(), answeredCopies, published: true };
  });
  return { ...rest, devices: migrated };
}

/** A state of format 3 may have the id of its format 2 in a field of its own. */
export function convertMigratedId(device: DeviceState & { migratedId?: string }): void {
  if (device.migratedId) device.answeredCopies.push({ id: device.migratedId, revision: device.revision, taken: true });
  delete device.migratedId;
}

export function copiedFromFormat2({ trail, counters, ...rest }: Copied2, name: string): CopiedState {
  const checkpoint = ({ at, ...counts }: Tally2['latest']): Checkpoint => ({ ...counts, at: at && momentOf(at) });
  const tallies = mapValues(trail.tallies, ({ latest, confirmed }) => ({
    latest: checkpoint(latest),
    confirmed: checkpoint(confirmed),
  }));
  const heldOf = ({ pulses, fromMs, toMs }: Held): Held => ({ pulses, fromMs, toMs });
  return {
    ...rest,
    id: idByName(name),
    answeredCopies: [],
    trail: { ...trail, tallies, message: trail.message && { ...trail.message, at: momentOf(trail.message.at) } },
    counters: mapValues(counters, (meter) => ({ ...meter, held: meter.held.map(heldOf) })),
    openGaps: [],
  };
}

/** Format 2 noted neither the boot nor the clock's state. An upgrade comes over a network, so the clock was right. */
function momentOf({ wallMs }: Moment2): Moment {
  return { wallMs, synced: true, boot: 'format 2', uptimeMs: wallMs, watch: 0 };
}
