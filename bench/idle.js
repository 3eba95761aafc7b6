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

/** Three gateways, each with two counters that see no pulse. */
export function idle({ idleWarmUpS, idleMinutes }) {
  return inFreshWorld(async (world, mqtt) => {
    const gateways = [];
    for (const name of NAMES) {
      gateways.push((await CONTENDERS.gateway(world, await counters(world, { busy: false }), name))());
      await mqtt.sees(`${name}/cabinet/counter/1`);
    }
    await sleep(idleWarmUpS * 1000);
    const before = gateways.map(wakeUpsOf);
    const shares = [];
    for (let minute = 0; minute < idleMinutes; minute++)
      shares.push(...(await Promise.all(gateways.map((gateway) => cpuShare(gateway, 60)))));
    const wakeUps = gateways.map((gateway, index) => (wakeUpsOf(gateway) - before[index]) / (idleMinutes * 60));
    for (const name of NAMES)
      for (const device of ['cellar', 'cabinet']) assert.equal(mqtt.last(`${name}/${device}/availability`), 'online');

    console.log(`Two idle counters, in ${idleMinutes} slices of a minute`);
    report('wake-ups of all threads', wakeUps, 'a second');
    report('CPU, the mean', [shares.reduce((sum, share) => sum + share) / shares.length], '% of a core');
    reportTarget('idle', shares);
  });
}
