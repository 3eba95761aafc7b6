import { type Fault, field, type MapField } from '../../schema/index.ts';
import { COVER_KEYS } from './keys.ts';
import { type RelayConfig, SHORTEST_PULSE_S } from './relays.ts';

export type Direction = 'open' | 'close';
export const DIRECTIONS: Direction[] = ['open', 'close'];

export interface CoverConfig {
  name?: string;
  open_relay: string | number;
  close_relay: string | number;
  open_s: number;
  close_s?: number;
  class: string;
}

export type CoversConfig = Record<string, CoverConfig>;

/** Home Assistant's classes of a cover. */
export const COVER_CLASSES = 'shutter blind awning curtain shade window door garage gate damper'.split(' ');
export const TRAVEL_TIME = field.number('', SHORTEST_PULSE_S, 3600, { unit: 's', isNeverGrouped: true });
/** Any other key of a relay would switch it behind the cover's back. */
const KEYS_OF_A_COVERS_RELAY = ['name', 'interlock_pause_s'];

/** The `covers` key of a device whose relays have these ids. */
export function coversField(relayIds: readonly string[]): MapField {
  const relays = relayIds.map(relayAsWritten);
  const cover = field.group('A blind, a gate or another motor with two directions', {
    name: field.text('The name that people see'),
    open_relay: field.choice('The relay that opens it', relays, { required: true }),
    close_relay: field.choice('The relay that closes it', relays, { required: true }),
    open_s: { ...TRAVEL_TIME, title: 'The time from closed to open', required: true },
    close_s: { ...TRAVEL_TIME, title: 'The time from open to closed. Without it, open_s' },
    class: field.choice('What Home Assistant shows it as', COVER_CLASSES, { default: 'shutter' }),
  });
  return field.map('Covers, each under a key of your choice', COVER_KEYS, cover);
}

/** In a config, relay 1 is a number. */
export function relayAsWritten(id: string): string | number {
  return /^\d+$/.test(id) ? Number(id) : id;
}

export function relayOf(cover: CoverConfig, direction: Direction): string {
  return String(cover[`${direction}_relay`]);
}

export function relaysOf(cover: CoverConfig): string[] {
  return DIRECTIONS.map((direction) => relayOf(cover, direction));
}

export function travelMsOf(cover: CoverConfig, direction: Direction): number {
  return 1000 * (cover[`${direction}_s`] ?? cover.open_s);
}

/** The cover that a relay moves, if any. */
export function coverOfRelay(covers: CoversConfig, id: string): { key: string; direction: Direction } | undefined {
  for (const [key, cover] of Object.entries(covers))
    for (const direction of DIRECTIONS) if (relayOf(cover, direction) === id) return { key, direction };
  return undefined;
}

/** `relayIds` are the relays that the board can have with its settings. */
export function checkCovers(covers: CoversConfig, relays: Record<string, RelayConfig>, relayIds: string[]): Fault[] {
  const faults: Fault[] = [];
  for (const [key, cover] of Object.entries(covers))
    for (const direction of DIRECTIONS.filter((each) => cover[`${each}_relay`] !== undefined)) {
      const id = relayOf(cover, direction);
      const path = ['covers', key, `${direction}_relay`];
      const first = coverOfRelay(covers, id);
      if (first && (first.key !== key || first.direction !== direction))
        faults.push({ path, message: `is also the ${first.direction}_relay of ${first.key}. Give each its own relay` });
      if (!relayIds.includes(id))
        faults.push({ path, message: 'is a relay that the board lacks with this shield. Choose another' });
      for (const [other, value] of Object.entries(relays[id] ?? {}))
        if (value && !KEYS_OF_A_COVERS_RELAY.includes(other))
          faults.push({ path: ['relays', id, other], message: `cannot go with the cover ${key}. Remove this key` });
    }
  return faults;
}
