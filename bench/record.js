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
/** By then the gateway has checked all 960 files. */
const CHECKED_S = 30;

/** Ten years of eight busy counters, beside the same gateway with no past. */
export function record({ starts }) {
  return inFreshWorld(async (world, mqtt) => {
    const { board, config } = await world.device('s0');
    for (const id of CHANNELS) board.channels[id].count = 2e9;
    const counters = Object.fromEntries(CHANNELS.map((id) => [id, { pulses_per_unit: 1000, unit: 'kWh' }]));
    const configure = (folder) =>
      world.configure({ state_dir: folder, time_zone: 'Europe/Berlin', devices: { cellar: { ...config, counters } } });
    const start = async (folder, holdS) => {
      configure(folder);
      const startMs = performance.now();
      const gateway = world.gateway();
      // Polling for the message would blur the time.
      for await (const [topic] of on(mqtt.client, 'message')) if (topic.endsWith('cellar/counter/7')) break;
      const ms = performance.now() - startMs;
      await sleep(holdS * 1000);
      const figures = { ms, mebibytes: gateway.rssMiB, lastYear: mqtt.last('cellar/counter/7').last_year };
      await gateway.stop();
      // Else the other folder would go on from this one's copy.
      await mqtt.client.publishAsync('tty2mqtt/bridge/memory/cellar/s0', '', { retain: true, qos: 1 });
      return figures;
    };
    await start('new', 1);
    cpSync(world.path('new'), world.path('old'), { recursive: true });
    const random = seededRandom(1);
    await givePast(world.path('old'), Date.now() - DAYS * 86_400_000, () => Math.ceil(random() * MOST_PULSES));

    console.log('The record, with ten years of eight busy counters');
    report(
      'its size on the disk',
      [Number.parseInt(runOrThrow('du', ['-sk', world.path('old/record')]), 10) / 1024],
      'MiB',
      40,
    );
    const rounds = [];
    for (let round = 0; round < starts; round++) {
      const holdS = round < starts / 3 ? CHECKED_S : 0;
      rounds.push({ holdS, without: await start('new', holdS), with: await start('old', holdS) });
    }
    assert.ok(rounds.every((round) => round.with.lastYear > 0 && round.without.lastYear === null));
    const added = (key, list) => list.map((round) => round.with[key] - median(list.map(({ without }) => without[key])));
    report('added to the start', added('ms', rounds), 'ms', 50);
    report(
      'added to resident memory',
      added(
        'mebibytes',
        rounds.filter(({ holdS }) => holdS > 0),
      ),
      'MiB',
      2,
    );

    const byDay = [];
    for (let round = 0; round < 3; round++) byDay.push((await exportAll(world, 'day', DAYS)).seconds);
    report('export --by day', byDay, 's', 3);
    const { seconds, mebibytes } = await exportAll(world, 'quarter-hour', DAYS * 96);
    report('export --by quarter-hour', [seconds], 's');
    report('its peak memory', [mebibytes], 'MiB', 100);
  });
}

/** Throws unless each counter has about `rows` rows. */
async function exportAll(world, kind, rows) {
  const startMs = performance.now();
  const child = world.start(process.execPath, [CLI, 'export', '--by', kind]);
  let [lines, mebibytes] = [0, 0];
  child.process.stdout.removeAllListeners('data').on('data', (text) => {
    lines += text.split('\n').length - 1;
    // The last rows may come when the process has gone.
    if (lines < 0.99 * CHANNELS.length * rows) mebibytes = child.peakMiB || mebibytes;
  });
  assert.equal((await child.exited).code, 0);
  assert.ok(Math.abs(lines / CHANNELS.length - rows) < 5, `${lines} lines`);
  return { seconds: (performance.now() - startMs) / 1000, mebibytes };
}
