import { setTimeout as sleep } from 'node:timers/promises';
import { CLI } from '../test/support/processes.js';
import { nodeRelease } from '../test/support/roots.js';
import { checkWindows, inFreshWorld, monitor } from './contenders.js';
import { reportTarget } from './targets.js';

const NODES = [20, 22, 24];
const SLICES = 12;

const inTurn = (mebibytes) => mebibytes.map((each) => each.toFixed(1)).join(' ');

/** One monitor at 1 kHz, on each release of Node side by side. */
export function memory({ memoryS }) {
  return inFreshWorld(async (world, mqtt) => {
    const folders = new Map(NODES.map((major) => [major, nodeRelease(major)]));
    const runs = [];
    for (const [major, folder] of folders) {
      const config = { mqtt: { base_topic: `node${major}` }, state_dir: `state${major}`, commit_interval_s: undefined };
      const file = world.configure({ ...config, devices: { bench: (await monitor(world)).config } }, `${major}.yaml`);
      runs.push({
        major,
        resident: [],
        data: [],
        child: world.start(`${folder}/node`, [CLI, 'run', '-c', file]),
      });
    }
    for (let slice = 0; slice < SLICES; slice++) {
      await sleep((memoryS * 1000) / SLICES);
      for (const { child, resident, data } of runs) {
        resident.push(child.rssMiB);
        data.push(child.dataMiB);
      }
    }
    console.log(`Resident memory with one monitor, over ${memoryS} s`);
    for (const { major, child, resident, data } of runs) {
      checkWindows(mqtt.all(`node${major}/bench/measurement`), memoryS * 1000);
      console.log(`  Node ${major}, in turn: ${inTurn(resident)}`);
      console.log(`    of which data: ${inTurn(data)}`);
      reportTarget('memory', [Math.max(child.peakMiB, ...resident)], `in ${memoryS / 60} minutes on Node ${major}`);
    }
  });
}
