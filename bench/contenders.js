import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { encodeFrame, FrameType, MessageId } from '../dist/devices/ina228/protocol/frame.js';
import { prepareNodeRed } from '../test/support/node-red.js';
import { ROOT } from '../test/support/processes.js';
import { World } from '../test/support/world.js';
import { flowFor } from './node-red-flow.js';

/** Runs `measure` with a folder, Mosquitto and a listener of its own. */
export async function inFreshWorld(measure) {
  const world = new World();
  try {
    await world.broker();
    return await measure(world, await world.listener());
  } finally {
    await world.end();
  }
}

/** A monitor at 12 V and 1 A that sends each millisecond, as USB does. */
export async function monitor(world) {
  const device = await world.device('ina228', { firmware: 'documented' });
  const pace = setInterval(() => device.board.step(), 1);
  world.onEnd(() => clearInterval(pace));
  return device;
}

const configsOf = (devices) => Object.fromEntries(Object.entries(devices).map(([name, { config }]) => [name, config]));

/** The gateway starts the stream by itself. The others are spared that. */
function startStream({ bench }) {
  bench?.board.receive(encodeFrame(FrameType.command, 1, MessageId.streamStart, Buffer.from([0xe8, 3, 15, 0])));
}

/** Each prepares its files, and gives the function that starts it. They publish under their own names. */
export const CONTENDERS = {
  async gateway(world, devices, name = 'gateway') {
    const config = { mqtt: { base_topic: name }, state_dir: name, commit_interval_s: undefined };
    const file = world.configure({ ...config, devices: configsOf(devices) }, `${name}.yaml`);
    return () => world.cli(['run', '--config', file]);
  },
  async peer(world, devices) {
    startStream(devices);
    return (await prepareNodeRed(world, flowFor(configsOf(devices), world.url), { serial: true })).start;
  },
  async floor(world, devices) {
    return async () => {
      const child = world.start(process.execPath, [`${ROOT}bench/floor.js`, devices.bench.config.port]);
      await child.says(/reading/);
      startStream(devices);
      return child;
    };
  },
};

/**
 * Measures the gateway and Node-RED in pairs, and gives the results of each. They take turns at going first, so that a
 * drift in the machine's speed hits them alike. They never run together, as each would push the other out of the caches.
 */
export async function inTurns(pairs, measure) {
  const results = { gateway: [], peer: [] };
  for (let pair = 0; pair < pairs; pair++)
    for (const name of pair % 2 ? ['peer', 'gateway'] : ['gateway', 'peer']) results[name].push(await measure(name));
  return [results.gateway, results.peer];
}

/** In per cent of one core. */
export async function cpuShare(child, seconds) {
  const beforeMs = child.cpuMs;
  const startMs = performance.now();
  await sleep(seconds * 1000);
  return (100 * (child.cpuMs - beforeMs)) / (performance.now() - startMs);
}

/** Throws unless the windows hold the simulator's true values, and about `samples` of them. Gives the frames lost. */
export function checkWindows(windows, samples) {
  for (const { voltage, current, power } of windows)
    assert.deepEqual(
      [voltage, current, power].map((value) => value.toFixed(2)),
      ['12.00', '1.00', '12.00'],
    );
  const sum = (key) => windows.reduce((total, window) => total + window[key], 0);
  assert.ok(sum('samples') + sum('lost') > samples * 0.85, `only ${sum('samples')} of ${samples} samples`);
  return sum('lost');
}

export async function counters(world, { busy }) {
  const devices = { cellar: await world.device('s0'), cabinet: await world.device('andino-x2') };
  if (busy) for (const { board } of Object.values(devices)) board.animate();
  return devices;
}
