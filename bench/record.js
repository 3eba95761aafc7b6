import assert from 'node:assert/strict';
import { on } from 'node:events';
import { cpSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { seededRandom } from '../dist/devices/simulation/index.js';
import { givePast } from '../test/support/past.js';
import { CLI, runOrThrow } from '../test/support/processes.js';
import { inFreshWorld } from './contenders.js';
import { median, report } from './figures.js';

const CHANNELS = [0, 1, 2, 3, 4, 5, 6, 7];
const DAYS = 3653;
/** At 1000 pulses a kWh, that is up to 40 kW, and no quarter-hour is idle. */
const MOST_PULSES = 10_000;
const LOOK_EVERY_S = 10;

/** Ten years of eight busy counters, beside the same gateway with no past. */
export async function record({ starts, rounds, recordMemoryS }) {
  console.log('The record, with ten years of eight busy counters');
  await inFreshWorld(async (world, mqtt) => {
    const start = await prepare(world, mqtt);
    const kibibytes = Number.parseInt(runOrThrow('du', ['-sk', world.path('old/record')]), 10);
    report('its size on the disk', [kibibytes / 1024], 'MiB', 40);
    report('added to the start', await addedToStart(start, starts), 'ms', 50);

    await (await start('old')).stop();
    const byDay = [];
    for (let round = 0; round < 3; round++) byDay.push((await exportAll(world, 'day', DAYS)).seconds);
    report('export --by day', byDay, 's', 3);
    const { seconds, mebibytes } = await exportAll(world, 'quarter-hour', DAYS * 96);
    report('export --by quarter-hour', [seconds], 's');
    report('its peak memory', [mebibytes], 'MiB', 100);
  });
  report('added to resident memory, at its highest', [await addedToMemory(2 * rounds + 1, recordMemoryS)], 'MiB', 2);
}

/** Makes the state folders `new`, with no past, and `old`. Resolves to a function that starts a gateway on either. */
async function prepare(world, mqtt) {
  const { board, config } = await world.device('s0');
  for (const id of CHANNELS) board.channels[id].count = 2e9;
  const counters = Object.fromEntries(CHANNELS.map((id) => [id, { pulses_per_unit: 1000, unit: 'kWh' }]));
  const start = async (folder) => {
    world.configure({ state_dir: folder, time_zone: 'Europe/Berlin', devices: { cellar: { ...config, counters } } });
    const startMs = performance.now();
    const gateway = world.gateway();
    // Polling for the message would blur the time.
    for await (const [topic] of on(mqtt.client, 'message')) if (topic.endsWith('cellar/counter/7')) break;
    const ms = performance.now() - startMs;
    await sleep(100);
    assert.equal(mqtt.last('cellar/counter/7').last_year > 0, folder === 'old');
    const stop = async () => {
      await gateway.stop();
      // Else the other folder would go on from this one's copy.
      await mqtt.client.publishAsync('tty2mqtt/bridge/memory/cellar/s0', '', { retain: true, qos: 1 });
    };
    return { ms, gateway, stop };
  };
  await (await start('new')).stop();
  cpSync(world.path('new'), world.path('old'), { recursive: true });
  const random = seededRandom(1);
  await givePast(world.path('old'), Date.now() - DAYS * 86_400_000, () => Math.ceil(random() * MOST_PULSES));
  return start;
}

/** What the past adds, in each pair of starts. Which of the two goes first alternates. */
async function addedToStart(start, pairs) {
  const differences = [];
  for (let pair = 0; pair < pairs; pair++) {
    const ms = {};
    for (const folder of pair % 2 ? ['new', 'old'] : ['old', 'new']) {
      const run = await start(folder);
      await run.stop();
      ms[folder] = run.ms;
    }
    differences.push(ms.old - ms.new);
  }
  return differences;
}

/** The largest difference between the median gateways with and without a past, at the same age. All run side by side. */
async function addedToMemory(gatewaysOfEach, seconds) {
  const runs = { new: [], old: [] };
  for (let round = 0; round < gatewaysOfEach; round++)
    for (const folder of ['new', 'old'])
      await new Promise((started, failed) => {
        runs[folder].push(memoryOverTime(folder, seconds, started));
        runs[folder].at(-1).catch(failed);
      });
  const without = await Promise.all(runs.new);
  const withPast = await Promise.all(runs.old);
  const medianAt = (series, look) => median(series.map((mebibytes) => mebibytes[look]));
  return Math.max(...without[0].map((_, look) => medianAt(withPast, look) - medianAt(without, look)));
}

function memoryOverTime(folder, seconds, onStarted) {
  return inFreshWorld(async (world, mqtt) => {
    const { gateway } = await (await prepare(world, mqtt))(folder);
    onStarted();
    const mebibytes = [];
    for (let look = 0; look < seconds / LOOK_EVERY_S; look++) {
      await sleep(LOOK_EVERY_S * 1000);
      mebibytes.push(gateway.rssMiB);
    }
    return mebibytes;
  });
}

/** Throws unless each counter has about `rows` rows. */
async function exportAll(world, kind, rows) {
  const startMs = performance.now();
  const child = world.start(process.execPath, [CLI, 'export', '--by', kind]);
  let lines = 0;
  let mebibytes = 0;
  child.process.stdout.removeAllListeners('data').on('data', (text) => {
    lines += text.split('\n').length - 1;
    // The last rows may come when the process has gone.
    if (lines < 0.99 * CHANNELS.length * rows) mebibytes = child.peakMiB || mebibytes;
  });
  assert.equal((await child.exited).code, 0);
  assert.ok(Math.abs(lines / CHANNELS.length - rows) < 5, `${lines} lines`);
  return { seconds: (performance.now() - startMs) / 1000, mebibytes };
}
