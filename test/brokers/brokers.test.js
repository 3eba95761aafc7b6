import { rmSync } from 'node:fs';
import { afterAll, describe, expect } from 'vitest';
import { counted, quick, test, until } from '../support/e2e.js';
import { stallingProxy } from '../support/proxy.js';
import { World } from '../support/world.js';
import { BROKERS } from './brokers.js';

// The same tests on every broker. Each broker is started once, and each test has a base topic of its own.

const RETAINED = { retain: true, qos: 1 };
const SETUPS = [
  ...Object.keys(BROKERS).map((name) => [name, name, false]),
  // Older releases, such as 6.1, speak only this. It then flags new commands as retained.
  ['ioBroker with MQTT 3.1.1', 'ioBroker', true],
];

const shared = new World();
const started = new Map();
let sites = 0;
afterAll(() => shared.end());

/** A user's client, and a link to the broker for the gateway. */
async function siteOn(world, [, name, refusesMqtt5]) {
  if (!started.has(name)) started.set(name, BROKERS[name](shared));
  const broker = await started.get(name);
  const { port, usersPort = port, speaksMqtt5 = true, timesStoredAreSent = 1 } = broker;
  const base = `site${++sites}`;
  const link = await stallingProxy(world, port, { refusesMqtt5 });
  const mqtt = await world.listener(`mqtt://127.0.0.1:${usersPort}`, {
    base,
    filter: `${base}/#`,
    liveOnly: true,
    protocolVersion: speaksMqtt5 ? 5 : 4,
  });
  const configure = (devices) =>
    world.configure({ mqtt: { url: `mqtt://127.0.0.1:${link.port}`, base_topic: base }, devices });
  const publish = (topic, payload, options) => mqtt.client.publishAsync(`${base}/${topic}`, payload, options);
  let marks = 0;
  return {
    broker,
    link,
    mqtt,
    configure,
    publish,
    async start(devices) {
      configure(devices);
      mqtt.messages.length = 0;
      const gateway = world.gateway();
      for (const device of Object.keys(devices)) await mqtt.sees(`${device}/availability`, 'online');
      return gateway;
    },
    /** Runs `connect`, and then `meanwhile` again and again, until the new connection has been sent all that is stored. */
    async throughReplays(connect, meanwhile) {
      const mark = `marks/${++marks}`;
      await publish(mark, 'stored last', RETAINED);
      const before = await until(() => link.count(`${base}/${mark}`));
      await connect();
      await until(async () => {
        await meanwhile?.();
        return link.count(`${base}/${mark}`) >= before + timesStoredAreSent;
      });
    },
  };
}

const problemsOf = (gateway) => gateway.logs.flatMap(({ problem }) => problem ?? []);
const timesSent = ({ wire }, pattern) => wire.received.match(pattern)?.length ?? 0;

/** A counter whose board has restarted, so that only the stored state knows of the first 100 of its 151 pulses. */
async function countTo151(world, site) {
  const cellar = await world.device('andino-x2');
  const devices = { cellar: quick(cellar) };
  cellar.board.counts[1] = 100;
  const gateway = await site.start(devices);
  await counted(site.mqtt, 100, 'cellar/counter/1');
  cellar.board.restart();
  await site.mqtt.sees('cellar/event', ({ type }) => type === 'device_restarted');
  for (const count of [17, 34, 51]) {
    cellar.board.counts[1] = count;
    await counted(site.mqtt, 100 + count, 'cellar/counter/1');
  }
  await gateway.stop();
  rmSync(world.path('state'), { recursive: true });
  return devices;
}

describe.for(SETUPS)('on %s', { concurrent: true }, (setup) => {
  test('readings flow for a minute with no problem, and a guarded relay stays on', async ({ world }) => {
    const site = await siteOn(world, setup);
    const cabinet = await world.device('andino-x2');
    const gateway = await site.start({
      cabinet: quick(cabinet, { relays: { 1: { off_after_broker_lost_s: 10 } } }),
      bench: (await world.device('ina228')).config,
    });
    expect((await site.mqtt.command('cabinet/relay/1/set', 'ON')).ok).toBe(true);
    // The gateway tests the round trip every 30 s, and publishes its health each minute.
    await until(() => site.mqtt.last('bridge/health').uptime_s >= 60, 120_000);
    cabinet.board.pulse(1);
    await counted(site.mqtt, 1, 'cabinet/counter/1');
    await site.mqtt.sees('bench/measurement');
    expect(site.mqtt.all('bench/measurement').filter((each) => typeof each.voltage !== 'number')).toEqual([]);
    expect([cabinet.board.relays[0], problemsOf(gateway), gateway.stdout.match(/Connected/g)]).toEqual([
      true,
      [],
      ['Connected'],
    ]);
  });

  test('a command runs once, and a reconnect or a restart moves nothing', async ({ world }) => {
    const site = await siteOn(world, setup);
    const cabinet = await world.device('andino-x2');
    const { mqtt } = site;
    const devices = { cabinet: quick(cabinet) };
    let gateway = await site.start(devices);
    const send = async (...command) => expect(await mqtt.command(...command)).toMatchObject({ ok: true });
    await send('cabinet/action/restart', 'PRESS', RETAINED);
    await send('cabinet/relay/2/pulse', '0.1');
    await send('cabinet/relay/3/pulse', '0.1', RETAINED);
    await send('cabinet/counter/1/set', '100');
    cabinet.board.counts[1] = 7;
    await mqtt.sees('cabinet/counter/1', ({ reading }) => reading === 107);
    await until(() => !cabinet.board.relays.includes(true));
    let moves = 0;
    cabinet.board.onRelay = () => moves++;

    await site.throughReplays(async () => {
      site.link.cut();
      await gateway.says(/Connected[\s\S]*Connected/);
    });
    await send('cabinet/relay/1/set', 'OFF');
    expect(mqtt.all('cabinet/result')).toHaveLength(5);
    await site.throughReplays(async () => {
      await gateway.stop('SIGKILL');
      gateway = await site.start(devices);
    });
    await send('cabinet/relay/1/set', 'OFF');
    const { reading } = await mqtt.sees('cabinet/counter/1');
    expect([moves, timesSent(cabinet, /RESET/g), reading, mqtt.all('cabinet/result').length]).toEqual([0, 1, 107, 1]);

    await send('cabinet/relay/2/pulse', '0.1');
    await send('cabinet/action/restart', 'PRESS');
    expect([moves > 0, timesSent(cabinet, /RESET/g), problemsOf(gateway)]).toEqual([true, 2, []]);
  });

  test('a command that was sent while the gateway was away does not run', async ({ world }) => {
    const site = await siteOn(world, setup);
    const cabinet = await world.device('andino-x2');
    const devices = { cabinet: quick(cabinet) };
    const first = await site.start(devices);
    await site.throughReplays(async () => {
      await first.stop();
      await site.publish('cabinet/relay/1/set', 'ON', { qos: 1 });
      await site.publish('cabinet/relay/2/pulse', '1', RETAINED);
      await site.publish('cabinet/action/restart', 'PRESS', RETAINED);
      await site.start(devices);
    });
    expect((await site.mqtt.command('cabinet/relay/3/set', 'OFF')).ok).toBe(true);
    expect(cabinet.wire.received).not.toMatch(/REL1 1|RPU|RESET/);
    expect((await site.mqtt.command('cabinet/relay/2/pulse', '1')).ok).toBe(true);
  });

  test('an ON and an OFF that are sent together keep their order', async ({ world }) => {
    const site = await siteOn(world, setup);
    const cabinet = await world.device('andino-x2');
    await site.start({ cabinet: quick(cabinet) });
    await site.mqtt.command('cabinet/relay/1/set', 'OFF');
    const ends = [];
    for (let round = 0; round < 10; round++) {
      await Promise.all(['ON', 'OFF'].map((state) => site.mqtt.command('cabinet/relay/1/set', state)));
      ends.push(cabinet.board.relays[0]);
    }
    expect(ends).toEqual(Array(10).fill(false));
  });

  test('commands that come while the broker sends its stored messages run once each', async ({ world }) => {
    const site = await siteOn(world, setup);
    const cabinet = await world.device('andino-x2');
    const devices = { cabinet: quick(cabinet) };
    const first = await site.start(devices);
    const ids = [];
    await site.throughReplays(
      () => first.stop().then(() => site.start(devices)),
      () => site.mqtt.command('cabinet/relay/1/set', { state: 'TOGGLE', id: ids.push(ids.length + 1) }),
    );
    await site.mqtt.command('cabinet/relay/2/set', { state: 'OFF', id: 'last' });
    expect(site.mqtt.all('cabinet/result').map(({ id }) => id)).toEqual([...ids, 'last']);
  });

  test('status shows the values, and that a killed gateway is offline', async ({ world }) => {
    const site = await siteOn(world, setup);
    const cabinet = await world.device('andino-x2');
    cabinet.board.counts[1] = 42;
    const gateway = await site.start({ cabinet: quick(cabinet) });
    await counted(site.mqtt, 42, 'cabinet/counter/1');
    const status = async () => {
      // With another state folder it finds no socket, as on another machine.
      const { code, stdout } = await world.cli(['status', '--json'], { env: { TTY2MQTT_STATE_DIR: 'none' } }).exited;
      const { gateway: state, devices } = JSON.parse(stdout);
      return [
        code,
        state,
        devices.cabinet?.values.find(({ kind, id }) => kind === 'counter' && id === '1').value?.pulses,
      ];
    };
    expect(await status()).toEqual([0, 'online', 42]);
    await gateway.stop('SIGKILL');
    await site.mqtt.sees('bridge/state', 'offline');
    expect(await status()).toEqual([1, 'offline', 42]);
  });

  test.for(['at its start', 'for a device that a reload adds'])(
    'a new card gets its totals back %s',
    async (when, { world }) => {
      const site = await siteOn(world, setup);
      const devices = await countTo151(world, site);
      const others = { other: (await world.device('s0')).config };
      const gateway = await site.start(when === 'at its start' ? devices : others);
      if (when !== 'at its start') {
        await site.mqtt.sees('other/counter/0');
        site.configure({ ...others, ...devices });
        gateway.process.kill('SIGHUP');
      }
      expect((await site.mqtt.sees('cellar/counter/1', (counter) => counter !== '' && counter !== 'NaN')).pulses).toBe(
        151,
      );
      expect([problemsOf(gateway), gateway.stdout.match(/Connected/g)]).toEqual([[], ['Connected']]);
    },
  );
});

/** Returns once the gateway has dealt with all that the bridge has brought. */
async function reconnectBridge({ broker: { bridge }, mqtt }) {
  const timesBrought = () => bridge.count(`${mqtt.base}/bridge/info`);
  const before = timesBrought();
  bridge.cut();
  await until(() => timesBrought() > before);
  expect((await mqtt.command('cabinet/relay/3/set', 'OFF')).ok).toBe(true);
}

test('a retained pulse on the far broker runs once at most, however often the bridge reconnects', async ({ world }) => {
  const site = await siteOn(world, SETUPS[1]);
  const cabinet = await world.device('andino-x2');
  const gateway = await site.start({ cabinet: quick(cabinet) });
  let pulses = 0;
  cabinet.board.onRelay = (_, on) => on && pulses++;
  await site.mqtt.command('cabinet/relay/2/pulse', '0.1', RETAINED);
  await site.mqtt.sees('cabinet/relay/2/pulse', '');
  for (let round = 0; round < 3; round++) await reconnectBridge(site);
  expect([pulses, problemsOf(gateway)]).toEqual([1, []]);
});

test('a command that the far broker retains for a device which a reload adds does not run', async ({ world }) => {
  const site = await siteOn(world, SETUPS[1]);
  const cabinet = await world.device('andino-x2');
  const others = { other: (await world.device('s0')).config };
  const near = await world.listener(`mqtt://127.0.0.1:${site.broker.port}`, { base: site.mqtt.base });
  await site.publish('cabinet/relay/1/set', 'ON', RETAINED);
  await near.sees('cabinet/relay/1/set', 'ON');
  const gateway = await site.start(others);
  site.configure({ ...others, cabinet: quick(cabinet) });
  gateway.process.kill('SIGHUP');
  await site.mqtt.sees('cabinet/relay/1/set', '');
  await site.mqtt.sees('cabinet/availability', 'online');
  await reconnectBridge(site);
  expect(cabinet.board.relays).not.toContain(true);
});
