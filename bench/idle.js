import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { CONTENDERS, counters, cpuShare, inFreshWorld } from './contenders.js';
import { report } from './figures.js';
import { reportTarget } from './targets.js';

const NAMES = ['idle1', 'idle2', 'idle3'];

/** How often the process's threads have gone to sleep, and so have had to be woken. */
function wakeUpsOf(child) {
  const tasks = `/proc/${child.process.pid}/task`;
  const sleeps = (task) =>
    /^voluntary_ctxt_switches:\s+(\d+)/m.exec(readFileSync(`${tasks}/${task}/status`, 'utf8'))[1];
  return readdirSync(tasks).reduce((sum, task) => sum + Number(sleeps(task)), 0);
}

/** Three gateways, each with two counters that see no pulse. Each figure is a mean, so that rare work counts too. */
export function idle({ idleWarmUpS, idleS }) {
  return inFreshWorld(async (world, mqtt) => {
    const gateways = [];
    for (const name of NAMES) {
      gateways.push((await CONTENDERS.gateway(world, await counters(world, { busy: false }), name))());
      await mqtt.sees(`${name}/cabinet/counter/1`);
    }
    await sleep(idleWarmUpS * 1000);
    const before = gateways.map(wakeUpsOf);
    const shares = await Promise.all(gateways.map((gateway) => cpuShare(gateway, idleS)));
    const wakeUps = gateways.map((gateway, index) => (wakeUpsOf(gateway) - before[index]) / idleS);
    for (const name of NAMES)
      for (const device of ['cellar', 'cabinet']) assert.equal(mqtt.last(`${name}/${device}/availability`), 'online');

    console.log(`Two idle counters, over ${idleS} s`);
    report('wake-ups of all threads', wakeUps, 'a second');
    reportTarget('idle', shares);
  });
}
