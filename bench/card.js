import { mkdirSync, readFileSync } from 'node:fs';
import { basename } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { readState } from '../dist/storage/index.js';
import { runOrThrow, until } from '../test/support/processes.js';
import { CONTENDERS, counters, inFreshWorld, monitor } from './contenders.js';
import { report } from './figures.js';

const SECTOR_BYTES = 512;
/** ext4 writes its journal every 5 s, so by then a commit has cost all that it will. */
const JOURNAL_MS = 7000;

/** What a commit costs the card: sectors written to an ext4 of its own, journal included. */
export function card({ commits }) {
  if (process.getuid() !== 0) return console.log("The card's figures need root, to mount an ext4.");
  return inFreshWorld(async (world, mqtt) => {
    const folder = world.path('gateway');
    mkdirSync(folder);
    runOrThrow('mkfs.ext4', [
      '-q',
      '-b',
      '4096',
      '-E',
      'lazy_itable_init=0,lazy_journal_init=0',
      world.path('card'),
      '256M',
    ]);
    runOrThrow('mount', ['-o', 'loop,noatime', world.path('card'), folder]);
    world.onEnd(() => runOrThrow('umount', [folder]));
    const stat = `/sys/block/${basename(runOrThrow('findmnt', ['-no', 'SOURCE', folder]).trim())}/stat`;
    (await CONTENDERS.gateway(world, { ...(await counters(world, { busy: true })), bench: await monitor(world) }))();
    await mqtt.sees('gateway/cabinet/counter/1');
    await sleep(JOURNAL_MS);

    const afterCommits = async (count) => {
      const sequence = readState(folder).sequence + count;
      await until(() => readState(folder).sequence >= sequence, 20_000 * count);
      await sleep(JOURNAL_MS);
      return {
        sequence: readState(folder).sequence,
        sectors: Number(readFileSync(stat, 'utf8').trim().split(/\s+/)[6]),
        atMs: performance.now(),
      };
    };
    const [before, after] = [await afterCommits(1), await afterCommits(commits)];
    const kibibytes = ((after.sectors - before.sectors) * SECTOR_BYTES) / 1024;
    console.log('Written to the block layer of ext4, with three busy devices');
    report('a commit', [kibibytes / (after.sequence - before.sequence)], 'KiB', 24);
    report('scaled to a day', [((kibibytes / 1024) * 86_400_000) / (after.atMs - before.atMs)], 'MiB');
  });
}
