import { setTimeout as sleep } from 'node:timers/promises';
import { CONTENDERS, checkWindows, counters, inFreshWorld, monitor } from './contenders.js';
import { median, ratios, report } from './figures.js';

const SLICES = 10;

export function endurance({ enduranceS, warmUpS }) {
  return inFreshWorld(async (world, mqtt) => {
    const threeBusy = async () => ({ ...(await counters(world, { busy: true })), bench: await monitor(world) });
    const gateway = (await CONTENDERS.gateway(world, await threeBusy()))();
    const peer = (await CONTENDERS.peer(world, await threeBusy()))();
    for (const topic of ['gateway/cellar/counter/0', 'peer/cellar/counter/0']) await mqtt.sees(topic);
    await sleep(warmUpS * 1000);

    const ours = [];
    const theirs = [];
    for (let slice = 0; slice < SLICES; slice++) {
      await sleep((enduranceS * 1000) / SLICES);
      ours.push(gateway.rssMiB);
      theirs.push(peer.rssMiB);
    }
    for (const name of ['gateway', 'peer']) checkWindows(mqtt.all(`${name}/bench/measurement`), enduranceS * 1000);

    console.log(`Resident memory with three devices, over ${enduranceS} s`);
    console.log(`  gateway, in turn: ${ours.map((mib) => mib.toFixed(1)).join(' ')}`);
    report('gateway', ours, 'MiB');
    report('Node-RED', theirs, 'MiB');
    report('gateway / Node-RED', ratios(ours, theirs), '', 0.55);
    report('gateway, last third less the middle third', [median(ours.slice(-3)) - median(ours.slice(-6, -3))], 'MiB');
  });
}
