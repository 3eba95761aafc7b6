// docs/performance.md describes the method.
import { cpus } from 'node:os';
import { parseArgs } from 'node:util';
import { MOSQUITTO } from '../test/support/world.js';
import { card } from './card.js';
import { cpu, loads } from './cpu.js';
import { decoding } from './decoding.js';
import { endurance } from './endurance.js';
import { http } from './http.js';
import { idle } from './idle.js';
import { latency } from './latency.js';
import { memory } from './memory.js';
import { record } from './record.js';
import { start } from './start.js';
import { summariseTargets } from './targets.js';

const PARTS = { cpu, idle, latency, start, decoding, loads, card, record, http, endurance, memory };
const TIMED = ['cpu', 'idle', 'latency', 'start'];
const GROUPS = { timed: TIMED, targets: [...TIMED, 'memory'] };
const FULL = {
  rounds: 3,
  pairs: 5,
  startPairs: 21,
  idleWarmUpS: 60,
  idleMinutes: 4,
  warmUpS: 10,
  seconds: 20,
  trips: 500,
  commits: 12,
  starts: 61,
  // The gateway checks the record's 960 files in as many seconds.
  recordMemoryS: 1020,
  enduranceS: 600,
  memoryS: 3600,
};
const QUICK = {
  rounds: 1,
  pairs: 1,
  startPairs: 7,
  idleWarmUpS: 30,
  idleMinutes: 1,
  warmUpS: 3,
  seconds: 10,
  trips: 300,
  commits: 4,
  starts: 15,
  recordMemoryS: 60,
  enduranceS: 60,
  memoryS: 120,
};

const { values, positionals } = parseArgs({ options: { quick: { type: 'boolean' } }, allowPositionals: true });
if (!MOSQUITTO) throw new Error('The benchmark needs Mosquitto. Install it ("sudo apt install mosquitto").');
const names = positionals.length > 0 ? positionals.flatMap((name) => GROUPS[name] ?? name) : Object.keys(PARTS);
if (names.some((name) => !(name in PARTS)))
  throw new Error(`The parts are: ${Object.keys({ ...PARTS, ...GROUPS }).join(', ')}.`);

// With this variable, each Node spends tens of milliseconds on certificates before it runs either program.
delete process.env.NODE_EXTRA_CA_CERTS;

console.log(`Node ${process.version} on ${cpus().length} cores of ${cpus()[0].model}. Medians, with their range.`);
for (const name of names) await PARTS[name](values.quick ? QUICK : FULL);
process.exit(summariseTargets() ? 0 : 1);
