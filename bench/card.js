import { mkdirSync, readFileSync } from 'node:fs';
import { basename } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { seededRandom } from '../dist/devices/simulation/index.js';
import { seriesIdsOf, seriesOf } from '../dist/metering/index.js';
import { RecordStore, readState } from '../dist/storage/index.js';
import { givePast } from '../test/support/past.js';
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
    const sectors = () => Number(readFileSync(stat, 'utf8').trim().split(/\s+/)[6]);
    const devices = { ...(await counters(world, { busy: true })), bench: await monitor(world) };
    for (const channel of devices.cellar.board.channels.slice(0, 3)) channel.count = 5e7;
    devices.cabinet.board.counts.fill(60_000, 1);
    devices.bench.board.chip.energy = 1e11;
    const start = await CONTENDERS.gateway(world, devices);
    const first = start();
    for (const topic of ['cellar/counter/0', 'cabinet/counter/1', 'bench/measurement'])
      await mqtt.sees(`gateway/${topic}`);
    await first.stop();
    // The state is then as large as it gets: each total has all the entries that may wait for their file.
    const random = seededRandom(1);
    await givePast(folder, Date.now() - 31 * 86_400_000, () => Math.ceil(random() * 20), 7);
    const gateway = start();
    await mqtt.next('gateway/bench/measurement');
    await sleep(JOURNAL_MS);

    const afterCommits = async (count) => {
      const sequence = readState(folder).sequence + count;
      await until(() => readState(folder).sequence >= sequence, 20_000 * count);
      await sleep(JOURNAL_MS);
      return { sequence: readState(folder).sequence, sectors: sectors(), atMs: performance.now() };
    };
    const before = await afterCommits(1);
    const after = await afterCommits(commits);
    await gateway.stop();
    const filings = filingsOf(folder);
    const beforeFiling = await sleep(JOURNAL_MS).then(sectors);
    // In life, the hours of two totals need not end together.
    for (const file of filings) await file().then(() => sleep(JOURNAL_MS));

    const inKibibytes = (count) => (count * SECTOR_BYTES) / 1024;
    const hours = (after.atMs - before.atMs) / 3_600_000;
    const anHour = inKibibytes(sectors() - beforeFiling);
    const kibibytes = inKibibytes(after.sectors - before.sectors) + anHour * hours;
    console.log('Written to the block layer of ext4, with three busy devices');
    report(`the record's files, of ${filings.length} totals, in an hour`, [anHour], 'KiB');
    report('a commit, with its share of those', [kibibytes / (after.sequence - before.sequence)], 'KiB', 24);
    report('scaled to a day', [((kibibytes / 1024) * 24) / hours], 'MiB');
  });
}

/** For each total that has files: what the gateway does once an hour. */
function filingsOf(folder) {
  const files = new RecordStore(folder, { set() {} });
  return Object.values(readState(folder).state.devices)
    .flatMap((device) => seriesIdsOf(device).map((id) => seriesOf(device, id).record))
    .filter((record) => record.first)
    .map((record) => () => files.write(record.folder, record.recent, false));
}
