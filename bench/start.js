import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { inFreshWorld, inTurns } from './contenders.js';
import { ratios, report } from './figures.js';
import { prepareCabinet } from './latency.js';
import { reportTarget } from './targets.js';

const PAUSE_MS = 200;

/** Each contender starts with the files and the retained messages that its last run has left. */
export function start({ startPairs }) {
  return inFreshWorld(async (world, mqtt) => {
    const contenders = {};
    for (const name of ['gateway', 'peer']) {
      contenders[name] = await prepareCabinet(world, mqtt, name);
      const { child } = await contenders[name].start();
      await mqtt.sees(`${name}/cabinet/counter/1`);
      await child.stop();
    }
    assert.ok(world.stored('cabinet/andino-x2', 'gateway').counters[1], 'the first run has stored no total');

    const [ours, theirs] = await inTurns(startPairs, async (name) => {
      await sleep(PAUSE_MS);
      const { child, ms } = await contenders[name].start();
      await child.stop();
      return ms;
    });
    console.log('From the start to the first reading');
    report('gateway', ours, 'ms');
    report('Node-RED', theirs, 'ms');
    reportTarget('start', ratios(ours, theirs));
  });
}
