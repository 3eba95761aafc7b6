// Runs the built daemon through faults, and compares its totals and relays with the simulators' own.
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { seededRandom } from '../dist/devices/simulation/index.js';
import { until } from '../test/support/processes.js';
import { stallingProxy } from '../test/support/proxy.js';
import { MOSQUITTO, World } from '../test/support/world.js';
import { median } from './figures.js';
import { BOARDS, DEVICES, Site } from './site.js';

const FAULTS = { drop: 0.0002, flip: 0.0005, chunk: 64, delayMs: 3 };

const options = { seconds: { type: 'string', default: '600' }, seed: { type: 'string', default: '1' } };
const { seconds, seed } = parseArgs({ options }).values;
const random = seededRandom(Number(seed));
const pick = (list) => list[Math.floor(random() * list.length)];

async function soak(world) {
  const broker = await world.broker();
  const link = await stallingProxy(world, broker.port);
  const { client, messages } = await world.listener();
  // Only a gateway that lives through the whole run can show a leak.
  const sites = [
    await new Site().build(world, 'killed', link.port, random),
    await new Site().build(world, 'spared', link.port, random),
  ];
  const [killed, spared] = sites;
  const copies = new Set();
  client.on('message', (topic, bytes) => {
    const [name, ...rest] = topic.split('/');
    sites.find((site) => site.name === name)?.hear(rest.join('/'), bytes);
    if (topic.startsWith('killed/bridge/memory/')) copies.add(topic);
    messages.length = 0;
  });
  await until(() => sites.every((site) => DEVICES.every((device) => device in site.published)));

  const killAnd = async (meanwhile) => {
    await killed.gateway.stop('SIGKILL');
    meanwhile();
    await sleep(2000 * random());
    killed.start();
  };
  const troubles = {
    kills: () => killAnd(() => {}),
    unplugs: async () => {
      const device = pick(sites)[pick(DEVICES)];
      await device.unplug();
      await sleep(2000 * random());
      await device.plug();
    },
    reloads: async () => {
      const site = pick(sites);
      await site.gateway.says(/Connected|broker/);
      site.reload();
    },
    'lost state folders': async () => {
      // This broker keeps nothing over a restart. Losing both copies at once is more than is promised.
      await until(() => copies.size === DEVICES.length);
      await killAnd(() => killed.loseStateFolder());
      await killed.gateway.says(/copy is taken/);
    },
    'broker restarts': async () => {
      await broker.stop();
      copies.clear();
      await sleep(2000 * random());
      await broker.start();
    },
    'stalled broker links': async () => {
      link.stall();
      await sleep(20_000 * random());
      link.flow();
    },
  };
  const names = Object.keys(troubles);
  const tally = Object.fromEntries(names.map((name) => [name, 0]));
  const memory = [];
  for (const site of sites) Object.assign(site.faults, FAULTS);
  const meters = setInterval(() => sites.map((site) => site.pulse(1)), 100);
  const commands = setInterval(() => pick(sites).command(client), 1500);
  for (const endMs = performance.now() + seconds * 1000; performance.now() < endMs || memory.length < names.length; ) {
    const name = names[memory.length] ?? pick([...names, 'unplugs', 'kills']);
    await sleep(4000 * random());
    await troubles[name]();
    tally[name]++;
    memory.push(spared.gateway.rssMiB);
  }
  for (const timer of [meters, commands]) clearInterval(timer);

  // A damaged count that was believed stands until the true one has passed it.
  for (const site of sites) {
    Object.assign(site.faults, { drop: 0, flip: 0 });
    site.bench.board.load = () => ({ volts: 12, amperes: 0 });
  }
  for (let round = 0; round < 40 && !sites.every((site) => site.isExact); round++) {
    for (const site of sites)
      site.pulse(
        60,
        BOARDS.filter((board) => site.published[board] > site.truth[board]),
      );
    await until(() => sites.every((site) => site.isExact), 4000).catch(() => {});
  }

  console.log(`${seconds} s, seed ${seed}:${Object.entries(tally).map(([name, count]) => ` ${count} ${name}`)}`);
  for (const { name, truth, published, falls, reverse, relays } of sites) {
    for (const [device, value] of Object.entries(truth))
      console.log(
        `${name} ${device}: true ${Number(value.toFixed(6))}, published ${Number(published[device].toFixed(6))}`,
      );
    console.log(`${name}: a total fell ${falls} times, and ${reverse} Wh were booked backwards`);
    console.log(
      `${name}: relays moved ${relays.moves} times, ${relays.unasked} of them unasked; interlocked ones were on together ${relays.together} times`,
    );
  }
  const quarter = memory.length / 4;
  const byQuarter = [0, 1, 2, 3].map((index) => median(memory.slice(index * quarter, (index + 1) * quarter)));
  console.log(
    `Resident memory of the spared gateway, by quarter: ${byQuarter.map((mib) => mib?.toFixed(1)).join(', ')} MiB`,
  );
  const crashed = sites.filter(
    ({ gateway }) => gateway.process.exitCode !== null || gateway.process.signalCode !== null,
  );
  for (const { gateway } of crashed) console.log(gateway.output.slice(-2000));
  const relaysObeyed =
    sites.some(({ relays }) => relays.moves > 0) && sites.every(({ relays }) => relays.unasked + relays.together === 0);
  return crashed.length === 0 && relaysObeyed && sites.every((site) => site.isExact && site.falls === 0);
}

if (!MOSQUITTO) throw new Error('The soak needs Mosquitto. Install it ("sudo apt install mosquitto").');
const world = new World();
const passed = await soak(world).finally(() => world.end());
console.log(passed ? 'Every total is exact, and no relay moved unasked.' : 'FAILED');
process.exit(passed ? 0 : 1);
