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
