import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { seededRandom } from '../dist/devices/simulation/index.js';
import { openPage } from '../test/support/browser.js';
import { metricsOn } from '../test/support/http.js';
import { givePast } from '../test/support/past.js';
import { freePort, ROOT, until } from '../test/support/processes.js';
import { cpuShare, inFreshWorld } from './contenders.js';
import { median, percentile, report } from './figures.js';
import { andino, timed } from './latency.js';

const SCRAPE_MS = 15_000;
const SLICES = 10;
const PAST_DAYS = 3653;
const METERS = [0, 1, 2];
/** That is 720 W on each meter. Busier gateways would hide a small cost in their own spread. */
const PULSE_MS = 5000;
const PAUSE_MS = 12;

export async function http(plan) {
  await cost(plan);
  await relayUnderLoad(plan);
}

/** Pairs of the same gateway, with HTTP and without, side by side. */
function cost({ rounds, warmUpS, enduranceS }) {
  return inFreshWorld(async (world, mqtt) => {
    const off = [];
    const on = [];
    for (let round = 0; round < rounds; round++) {
      off.push(await gatewayWithPast(world, mqtt, `off${round}`));
      const port = await freePort();
      on.push(await gatewayWithPast(world, mqtt, `on${round}`, { http: { port } }));
      on.at(-1).answered = await read(world, port);
    }
    await sleep(warmUpS * 1000);

    const plainCpu = [];
    const added = { cpu: [], memory: [] };
    const slice = (gateways) => Promise.all(gateways.map(({ child }) => cpuShare(child, enduranceS / SLICES)));
    const memoryOf = (gateways) => median(gateways.map(({ child }) => child.rssMiB));
    for (let count = 0; count < SLICES; count++) {
      const [without, withHttp] = await Promise.all([slice(off), slice(on)]);
      plainCpu.push(median(without));
      added.cpu.push(median(withHttp) - median(without));
      added.memory.push(memoryOf(on) - memoryOf(off));
    }
    for (const { answered } of on) {
      assert.ok(answered.page > enduranceS / 11, `the page had only ${answered.page} answers`);
      assert.ok(answered.scrapes >= (enduranceS * 1000) / SCRAPE_MS - 1, `only ${answered.scrapes} scrapes`);
    }
    console.log(`HTTP, with a page open and a scrape every ${SCRAPE_MS / 1000} s, over ${enduranceS} s`);
    report('CPU without it', plainCpu, '% of a core');
    report('added to CPU', added.cpu, '% of a core', 0.1);
    console.log(`  the same, in turn: ${added.cpu.map((share) => share.toFixed(3)).join(' ')}`);
    report('added to resident memory', added.memory, 'MiB');
    report('the same, at its highest', [Math.max(...added.memory)], 'MiB', 5);
  });
}

/** Opens the page in Chromium, and scrapes. Gives the running counts of good answers. */
async function read(world, port) {
  const answered = { page: 0, scrapes: 0 };
  const page = await openPage(world);
  page.on('response', (response) => (answered.page += Number(response.ok())));
  await page.goto(`http://127.0.0.1:${port}/`);
  await until(async () => (await page.locator('.bar').count()) >= 24 * METERS.length);
  const scrape = async () => {
    if ((await metricsOn(port))['counter_pulses_total{device="cellar",counter="0"}'] > 0) answered.scrapes++;
  };
  const scraping = setInterval(scrape, SCRAPE_MS);
  world.onEnd(() => clearInterval(scraping));
  return answered;
}

/** Three running meters with ten years behind them, and an Andino. */
async function gatewayWithPast(world, mqtt, name, more) {
  const cellar = await world.device('s0');
  const cabinet = await andino(world);
  for (const id of METERS) cellar.board.channels[id].count = 2e9;
  const counters = Object.fromEntries(METERS.map((id) => [id, { pulses_per_unit: 1000, unit: 'kWh' }]));
  const devices = { cellar: { ...cellar.config, counters }, cabinet: cabinet.config };
  const config = { mqtt: { base_topic: name }, state_dir: name, commit_interval_s: undefined, devices, ...more };
  const start = () => world.cli(['run', '--config', world.configure(config, `${name}.yaml`)]);
  const busy = setInterval(() => {
    for (const id of METERS) cellar.board.pulse(id);
    cabinet.sendInput(false);
  }, PULSE_MS);
  world.onEnd(() => clearInterval(busy));

  const first = start();
  await mqtt.sees(`${name}/cellar/counter/2`);
  await first.stop();
  const random = seededRandom(1);
  await givePast(world.path(name), Date.now() - PAST_DAYS * 86_400_000, () => Math.ceil(random() * 1000));
  const child = start();
  await mqtt.sees(`${name}/cellar/counter/2`, ({ last_year: used }) => used > 0);
  await mqtt.sees(`${name}/cabinet/availability`, 'online');
  return { child, cabinet };
}

/** How long a relay command takes, while another process asks as much of HTTP as it can. */
function relayUnderLoad({ trips }) {
  return inFreshWorld(async (world, mqtt) => {
    const port = await freePort();
    const { cabinet, child } = await gatewayWithPast(world, mqtt, 'gateway', { http: { port } });
    mqtt.client.stream.setNoDelay(true);
    const switchOnce = (on) =>
      timed(
        (done) => (cabinet.wire.onData = (bytes) => bytes.toString() === `REL1 ${Number(on)}\r` && done()),
        () => mqtt.client.publish('gateway/cabinet/relay/1/set', on ? 'ON' : 'OFF'),
      );
    for (const load of ['none', 'metrics', 'exports', 'silent', 'pipelined', 'bodies']) {
      const clients = world.start(process.execPath, [`${ROOT}bench/http-load.js`, load, port]);
      await clients.says(/begun/);
      const times = [];
      for (let trip = 0; trip < trips; trip++) {
        times.push(await switchOnce(trip % 2 === 0));
        await sleep(PAUSE_MS);
      }
      console.log(`Relay command to the wire. ${(await clients.stop()).stdout.split('\n').at(-2)}`);
      report('median', [median(times)], 'ms');
      report('99th percentile', [percentile(times, 0.99)], 'ms');
      report('longest', [Math.max(...times)], 'ms');
    }
    report("the gateway's peak memory through all of these", [child.peakMiB], 'MiB');
  });
}
