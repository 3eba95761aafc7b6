import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { CONTENDERS, checkWindows, cpuShare, inFreshWorld, inTurns, monitor } from './contenders.js';
import { median, ratios, report } from './figures.js';
import { reportTarget } from './targets.js';

const FRAME_BYTES = 52;

async function devicesFor(world, { monitors = 1, counters = 0, settings }) {
  const devices = {};
  for (let index = 0; index < monitors; index++) {
    const device = await monitor(world);
    devices[index ? `bench${index}` : 'bench'] = { ...device, config: { ...device.config, settings } };
  }
  for (let index = 0; index < counters; index++) {
    devices[`counter${index}`] = await world.device(index % 2 ? 's0' : 'andino-x2');
    devices[`counter${index}`].board.animate();
  }
  return devices;
}

function run(contender, load, { warmUpS, seconds }) {
  return inFreshWorld(async (world, mqtt) => {
    const devices = await devicesFor(world, load);
    const child = await (await CONTENDERS[contender](world, devices))();
    if (contender !== 'floor') await mqtt.sees(`${contender}/bench/measurement`);
    await sleep(warmUpS * 1000);
    mqtt.messages.length = 0;
    const share = await cpuShare(child, seconds);
    const messages = (leaf) =>
      mqtt.messages
        .filter(({ topic }) => topic.endsWith(leaf) && !topic.includes('/calm/'))
        .map(({ payload }) => payload);
    if (contender === 'floor') {
      const sent = devices.bench.board.samplesSent;
      assert.ok((await child.stop()).stdout / FRAME_BYTES > sent - 100, 'the floor has not read every byte');
      return { share };
    }
    const samples = ((load.monitors ?? 1) * seconds * 1e6) / (load.settings?.sample_period_us ?? 1000);
    const lost = checkWindows(messages('/measurement'), samples);
    if (load.settings?.raw_samples) {
      const batches = messages('/samples');
      assert.ok(batches.every((batch) => batch.lost === 0 && batch.voltage.every((volts) => volts === 12)));
      assert.ok(batches.flatMap((batch) => batch.voltage).length > samples - 300, 'raw samples are missing');
    }
    return { share, lost };
  });
}

export async function cpu(plan) {
  const [ours, theirs] = await inTurns(plan.pairs, async (name) => (await run(name, {}, plan)).share);
  console.log('CPU with one monitor at 1 kHz');
  report('gateway', ours, '% of a core');
  report('Node-RED', theirs, '% of a core');
  reportTarget('cpu', ratios(ours, theirs));
}

/** Other loads, and the program that only reads. */
export async function loads(plan) {
  const RUNS = {
    gateway: ['gateway', {}],
    'Node-RED': ['peer', {}],
    floor: ['floor', {}],
    'gateway with raw samples': ['gateway', { settings: { raw_samples: true } }],
    'one monitor at 10 kHz': ['gateway', { settings: { sample_period_us: 100 } }],
    'ten monitors at 1 kHz': ['gateway', { monitors: 10 }],
    '32 devices, ten of them monitors': ['gateway', { monitors: 10, counters: 22 }],
  };
  const results = Object.fromEntries(Object.keys(RUNS).map((name) => [name, []]));
  for (let round = 0; round < plan.rounds; round++)
    for (const [name, [contender, load]] of Object.entries(RUNS)) results[name].push(await run(contender, load, plan));
  const shares = (name) => results[name].map(({ share }) => share);

  console.log('CPU with one monitor at 1 kHz, beside the floor and with raw samples');
  for (const name of Object.keys(RUNS).slice(0, 4)) report(name, shares(name), '% of a core');
  report('gateway / Node-RED', ratios(shares('gateway'), shares('Node-RED')));
  report('gateway / floor', ratios(shares('gateway'), shares('floor')));
  report(
    'gateway with raw samples / Node-RED',
    ratios(shares('gateway with raw samples'), shares('Node-RED')),
    '',
    0.25,
  );
  console.log('Ten times the load');
  for (const name of Object.keys(RUNS).slice(4)) {
    report(
      `${name}: CPU / that of one at 1 kHz`,
      shares(name).map((share) => share / median(shares('gateway'))),
      '',
      10,
    );
    report('  frames lost in all rounds', [results[name].reduce((sum, { lost }) => sum + lost, 0)], '', 0);
  }
}
