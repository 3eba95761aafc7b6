import { test as base } from 'vitest';
import { World } from './world.js';

export { CLI, freePort, ROOT, until } from './processes.js';
export { BROKER_KINDS, MOSQUITTO } from './world.js';

export const test = base.extend({
  // biome-ignore lint/correctness/noEmptyPattern: vitest reads a fixture's needs from this pattern
  world: async ({}, use) => {
    const world = new World();
    await use(world);
    await world.end();
  },
});

/** The Andino's default of a message every 5 s would make every test wait. */
export const quick = ({ config }, more) => ({ ...config, settings: { send_interval_ms: 1000 }, ...more });

export const counted = (mqtt, wanted, topic = 'cellar/counter/0') =>
  mqtt.sees(topic, ({ pulses }) => pulses === wanted);

/** An X2's config with a blind, a door, a wall button and a valve. */
export const house = (travelS) => ({
  covers: { lounge: { name: 'Lounge', open_relay: 1, close_relay: 2, open_s: travelS } },
  relays: { 3: { name: 'Main valve', restore: true } },
  inputs: {
    2: { name: 'Front door', class: 'door', invert: true },
    3: { name: 'Wall button', on_press: 'cabinet/cover/lounge/set STEP' },
  },
  counters: { 1: { name: 'Water', pulses_per_unit: 1, unit: 'L', burst_after: 3, on_leak: 'cabinet/relay/3/set OFF' } },
});
