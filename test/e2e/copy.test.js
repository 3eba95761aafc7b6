import { cpSync, readdirSync, rmSync } from 'node:fs';
import { describe, expect } from 'vitest';
import { counted, freePort, quick, ROOT, test, until } from '../support/e2e.js';
import { runOrThrow } from '../support/processes.js';
import { stallingProxy } from '../support/proxy.js';

const neverFalls = (totals) => expect(totals).toEqual(totals.toSorted((a, b) => a - b));
const wipe = (world) => rmSync(world.path('state'), { recursive: true });

/** A counter whose total is 150, of which its board, after a restart, knows only 50. */
async function withHistory(world, more = {}) {
  const cellar = await world.device('s0', { firmware: 'no-fram' });
  cellar.board.channels[0].count = 100;
  const devices = { cellar: { ...cellar.config, counters: { 0: { pulses_per_unit: 1, unit: 'L' } } }, ...more };
  const running = await world.running(devices, { mqtt: { plain_values: true } });
  await counted(running.mqtt, 100);
  await running.gateway.stop();
  cellar.board.channels[0].count = 50;
  const gateway = world.gateway();
  await counted(running.mqtt, 150);
  await running.mqtt.sees('bridge/state', 'online');
  return { ...running, cellar, devices, gateway };
}

describe.concurrent('a new card', () => {
  test('goes on where the old one stopped: totals, energy, dial and settings, and switches no relay on', async ({
    world,
  }) => {
    const cabinet = await world.device('andino-x2');
    const bench = await world.device('ina228');
    bench.board.chip.energy = 1e9;
    const { mqtt, gateway, cellar } = await withHistory(world, {
      cabinet: quick(cabinet, { relays: { 1: { restore: true } } }),
      bench: bench.config,
    });
    for (const name of ['cabinet', 'bench']) await mqtt.sees(`${name}/availability`, 'online');
    await mqtt.command('cellar/counter/0/set', '5000');
    await mqtt.command('cabinet/config/set', { debounce_polls: 7 });
    await mqtt.command('cabinet/relay/1/set', 'ON');
    await mqtt.sees('cabinet/counter/1');
    await gateway.stop();

    wipe(world);
    cellar.board.channels[0].count += 5;
    cabinet.board.settings.DEBO = 3;
    for (const { board } of [cabinet, bench]) board.restart();
    await world.gateway().says(/copy is taken/);
    expect(await counted(mqtt, 155)).toMatchObject({ reading: 5005 });
    await until(() => cabinet.board.settings.DEBO === 7);
    expect(await mqtt.problem('relay_not_restored')).toMatchObject({ device: 'cabinet' });
    await mqtt.sees('cabinet/availability', 'online');
    await mqtt.command('cabinet/relay/2/set', 'ON');
    expect(cabinet.board.relays.slice(0, 2)).toEqual([false, true]);
    await mqtt.command('cabinet/relay/1/set', 'OFF');
    await mqtt.noProblem();
    expect((await mqtt.next('bench/measurement')).energy).toBeGreaterThan(94);
    neverFalls(mqtt.all('cellar/counter/0').map(({ pulses }) => pulses));
    neverFalls(mqtt.all('bench/measurement').flatMap(({ energy }) => energy ?? []));
    await mqtt.sees('cellar/value/counter_0_total', 155);
    await mqtt.sees('bench/value/energy', (wh) => wh > 94);
    for (const topic of ['cellar/value/counter_0_total', 'bench/value/energy']) neverFalls(mqtt.all(topic));
  });

  test.for([
    ['at once', 'devices_swapped'],
    ['late', 'other_totals'],
  ])(
    'whose two boards have swapped ports takes neither copy, if the broker comes %s',
    async ([when, code], { world }) => {
      const one = await world.device('s0');
      const two = await world.device('s0');
      one.board.channels[0].count = 1000;
      two.board.channels[0].count = 5000;
      const { mqtt, gateway, broker } = await world.running({ one: one.config, two: two.config });
      await counted(mqtt, 1000, 'one/counter/0');
      await counted(mqtt, 5000, 'two/counter/0');
      await gateway.stop();
      wipe(world);
      const link = await stallingProxy(world, broker.port);
      if (when === 'late') link.stall();
      world.gateway({ mqtt: { url: `mqtt://127.0.0.1:${link.port}` }, devices: { one: two.config, two: one.config } });
      if (when === 'late')
        await until(() => ['one/s0', 'two/s0'].every((key) => world.stored(key)?.counters[0])).then(link.flow);
      // A busy machine can also make the broker late.
      const codes = [code, 'other_totals'];
      await mqtt.sees(
        'bridge/health',
        ({ problems }) => problems.filter((each) => codes.includes(each.code)).length === 2,
      );
      expect(['one', 'two'].map((name) => mqtt.last(`${name}/counter/0`).pulses)).toEqual([1000, 5000]);
    },
  );

  test('goes on for a device that only a reload adds', async ({ world }) => {
    const { mqtt, gateway, cellar, devices } = await withHistory(world);
    await gateway.stop();
    wipe(world);
    const bare = world.gateway({ devices: {} });
    await mqtt.sees('bridge/state', 'offline');
    await mqtt.sees('bridge/state', 'online');
    cellar.board.channels[0].count++;
    world.configure({ devices });
    bare.process.kill('SIGHUP');
    await counted(mqtt, 151);
    neverFalls(mqtt.all('cellar/counter/0').flatMap(({ pulses }) => pulses ?? []));
  });

  test('counts while the broker is away, and publishes no lower total when it comes', async ({ world }) => {
    const { mqtt, gateway, cellar, broker, devices } = await withHistory(world);
    await gateway.stop();
    wipe(world);
    const link = await stallingProxy(world, broker.port);
    link.stall();
    world.gateway({ mqtt: { url: `mqtt://127.0.0.1:${link.port}` }, devices });
    await until(() => world.stored('cellar/s0')?.counters[0]?.pulses === 50);
    cellar.board.pulse(0);
    await until(() => world.stored('cellar/s0').counters[0].pulses === 51);
    link.flow();
    await counted(mqtt, 151);
    cellar.board.pulse(0);
    await counted(mqtt, 152);
    neverFalls(mqtt.all('cellar/counter/0').map(({ pulses }) => pulses));
    expect(
      mqtt
        .all('cellar/history')
        .flat()
        .filter(({ payload }) => payload.pulses < 150 && payload.pulses > 0),
    ).toEqual([]);
  });
});

describe.concurrent("the broker's copy", () => {
  test('replaces the totals in the history too, under the key that they had then', async ({ world }) => {
    const { mqtt, gateway, broker, devices } = await withHistory(world);
    await gateway.stop();
    wipe(world);
    const offline = world.gateway({ mqtt: { url: `mqtt://127.0.0.1:${await freePort()}` }, devices });
    await until(() => world.stored('cellar/s0')?.counters[0]?.pulses === 50);
    await offline.stop();
    const waiting = () => readdirSync(world.path('state/history'));
    expect(waiting()).toHaveLength(1);
    const basement = { ...devices.cellar, formerly: 'cellar' };
    world.gateway({ mqtt: { url: `mqtt://127.0.0.1:${broker.port}` }, devices: { basement } });
    await counted(mqtt, 150, 'basement/counter/0');
    await until(() => waiting().length === 0);
    await mqtt.command('basement/counter/0/set', '1');
    expect(
      mqtt
        .all('cellar/history')
        .flat()
        .filter(({ payload }) => payload.pulses === 50),
    ).toEqual([]);
  });

  test("does not keep a former unit's topic on the broker while it is awaited", async ({ world }) => {
    const { mqtt, gateway, devices } = await withHistory(world);
    await gateway.stop();
    wipe(world);
    const counters = { 0: { pulses_per_unit: 1, unit: 'gal' } };
    world.gateway({ devices: { cellar: { ...devices.cellar, counters } } });
    await mqtt.sees('cellar/calm/counter_0_gal');
    await mqtt.sees('cellar/calm/counter_0_L', '');
  });

  test('keeps an old backup from switching on what was last told OFF', async ({ world }) => {
    const cabinet = await world.device('andino-x2');
    // A board that has run for an hour, so that its restart shows in its ids.
    cabinet.board.messageId = 3600;
    const { mqtt, gateway } = await world.running({ cabinet: quick(cabinet, { relays: { 1: { restore: true } } }) });
    await mqtt.sees('cabinet/counter/1');
    await mqtt.command('cabinet/relay/1/set', 'ON');
    await until(() => world.stored('cabinet/andino-x2').relays[1].latched);
    runOrThrow('cp', ['-a', world.path('state'), world.path('backup')]);
    await mqtt.command('cabinet/relay/1/set', 'OFF');
    await gateway.stop();
    wipe(world);
    runOrThrow('cp', ['-a', world.path('backup'), world.path('state')]);
    cabinet.board.restart();
    cabinet.wire.received = '';
    await world.gateway().says(/has restarted/);
    await mqtt.sees('cabinet/availability', 'online');
    await mqtt.command('cabinet/relay/2/set', 'ON');
    expect(cabinet.wire.received).not.toContain('REL1');
  });

  test('is not used if somebody has changed it', async ({ world }) => {
    const { mqtt, gateway } = await withHistory(world);
    await gateway.stop();
    const { text } = mqtt.messages.findLast(({ topic }) => topic === 'bridge/memory/cellar/s0');
    await mqtt.client.publishAsync(
      'tty2mqtt/bridge/memory/cellar/s0',
      text.replace(/"revision":\d+/, '"revision":999'),
      { retain: true, qos: 1 },
    );
    await world.gateway().says(/copy of its state is not used, because it was changed/);
  });

  test('does not undo a fresh start that was asked for', async ({ world }) => {
    const { mqtt, gateway, cellar } = await withHistory(world);
    expect((await mqtt.command('cellar/action/start_afresh', 'yes')).ok).toBe(false);
    expect((await mqtt.command('cellar/action/start_afresh', 'cellar')).ok).toBe(true);
    await counted(mqtt, 0);
    await gateway.stop();
    wipe(world);
    cellar.board.channels[0].count++;
    world.gateway();
    await counted(mqtt, 1);
  });
});

describe.concurrent('a device', () => {
  test.for([false, true])(
    'takes its totals and its ids to a new key (on a new card: %s)',
    async (newCard, { world }) => {
      const { mqtt, gateway, devices } = await withHistory(world);
      const topic = 'homeassistant/device/tty2mqtt/cellar/config';
      const before = (await mqtt.sees(topic)).components.counter_0_total;
      await gateway.stop();
      if (newCard) wipe(world);
      world.gateway({ devices: { basement: { ...devices.cellar, formerly: 'cellar' } } });
      await counted(mqtt, 150, 'basement/counter/0');
      await mqtt.sees('cellar/counter/0', '');
      await mqtt.sees('bridge/memory/cellar/s0', '');
      const { components } = await mqtt.sees(topic, (config) =>
        config.components.counter_0_total.state_topic.includes('basement'),
      );
      expect(components.counter_0_total.unique_id).toBe(before.unique_id);
    },
  );

  test("whose board has swapped ports with its twin's books nothing, and says so", async ({ world }) => {
    const one = await world.device('s0');
    const two = await world.device('s0');
    one.board.channels[0].count = 1000;
    two.board.channels[0].count = 1500;
    const { mqtt, gateway } = await world.running({ one: one.config, two: two.config });
    await counted(mqtt, 1000, 'one/counter/0');
    await counted(mqtt, 1500, 'two/counter/0');
    await gateway.stop();
    for (const { board } of [one, two]) board.channels[0].count += 3;
    const swapped = world.gateway({ devices: { one: two.config, two: one.config } });
    await mqtt.sees(
      'bridge/health',
      ({ problems }) => problems.filter(({ code }) => code === 'devices_swapped').length === 2,
    );
    await swapped.stop();
    world.gateway({ devices: { one: one.config, two: two.config } });
    await counted(mqtt, 1003, 'one/counter/0');
    await counted(mqtt, 1503, 'two/counter/0');
    expect(mqtt.all('one/counter/0').filter(({ pulses }) => pulses > 1003)).toEqual([]);
  });

  test.for([2, 3])('opens from a state folder of format %i, with all that it holds', async (format, { world }) => {
    cpSync(`${ROOT}test/fixtures/state-format-${format}`, world.path('state'), { recursive: true });
    const cellar = await world.device('s0');
    const cabinet = await world.device('andino-x2');
    const bench = await world.device('ina228');
    cellar.board.channels[0].count = 35;
    cellar.board.channels[1].count = 5_000_000;
    const { mqtt } = await world.running({
      cellar: { ...cellar.config, counters: { 0: { pulses_per_unit: 1000, unit: 'kWh' } } },
      cabinet: quick(cabinet, { relays: { 1: { restore: true } } }),
      bench: bench.config,
    });
    expect(await counted(mqtt, 1269)).toMatchObject({ total: 1.269, reading: 5000.035 });
    expect(await mqtt.sees('cellar/counter/1')).toMatchObject({ held: 5_000_000 });
    await until(() => cabinet.board.relays[0] && cabinet.board.leds[0] === 950 && cabinet.board.settings.DEBO === 2);
    expect((await mqtt.sees('bench/measurement')).energy).toBeCloseTo(100, 0);
  });
});
