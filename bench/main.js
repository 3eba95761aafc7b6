// docs/performance.md describes the method.
import { cpus } from 'node:os';
import { parseArgs } from 'node:util';
import { MOSQUITTO } from '../test/support/world.js';
import { card } from './card.js';
import { cpu } from './cpu.js';
import { decoding } from './decoding.js';
import { endurance } from './endurance.js';
import { http } from './http.js';
import { latency } from './latency.js';
import { memory } from './memory.js';
import { record } from './record.js';

const PARTS = { decoding, cpu, latency, card, record, http, endurance, memory };
const FULL = {
  rounds: 3,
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
if (positionals.some((name) => !(name in PARTS))) throw new Error(`The parts are: ${Object.keys(PARTS).join(', ')}.`);

console.log(`Node ${process.version} on ${cpus().length} cores of ${cpus()[0].model}. Medians, with their range.`);
for (const name of positionals.length > 0 ? positionals : Object.keys(PARTS))
  await PARTS[name](values.quick ? QUICK : FULL);
process.exit();
