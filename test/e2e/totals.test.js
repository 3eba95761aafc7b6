import { cpSync, existsSync, rmSync, writeFileSync } from 'node:fs';
import { symlink } from 'node:fs/promises';
import { describe, expect } from 'vitest';
import { seededRandom } from '../../src/devices/simulation/index.ts';
import { counted, quick, ROOT, test, until } from '../support/e2e.js';

const totalsSeen = (mqtt) => mqtt.all('cellar/counter/0').map(({ pulses }) => pulses);

async function counterAt(world, count) {
  const cellar = await world.device('s0');
  cellar.board.channels[0].count = count;
  return cellar;
}

describe.concurrent('a total', () => {
  test('takes in what was counted while the gateway was down, once', async ({ world }) => {
    const cellar = await counterAt(world, 500);
    let { mqtt, gateway } = await world.running({ cellar: cellar.config }, { commit_interval_s: 1 });
    await counted(mqtt, 500);
    for (const pulses of [120, 0, 1]) {
      await gateway.stop();
      cellar.board.channels[0].count += pulses;
      const next = mqtt.next('cellar/counter/0');
      gateway = world.gateway();
      await next;
      await counted(mqtt, cellar.board.channels[0].count);
    }
    expect([...new Set(totalsSeen(mqtt))]).toEqual([500, 620, 621]);
  });

  test('is on the disk whenever it was published, however the gateway is killed', async ({ world }) => {
    const cellar = await counterAt(world, 0);
    const meter = setInterval(() => cellar.board.pulse(0), 40);
    world.onEnd(() => clearInterval(meter));
    let { mqtt, gateway } = await world.running({ cellar: cellar.config });
    const random = seededRandom(3);
    for (let kills = 0; kills < 5; kills++) {
      const goal = cellar.board.channels[0].count + 1 + random() * 10;
      await mqtt.sees('cellar/counter/0', ({ pulses }) => pulses >= goal);
      await gateway.stop('SIGKILL');
      await mqtt.sees('bridge/state', 'offline');
      expect(world.stored('cellar/s0').counters[0].pulses).toBeGreaterThanOrEqual(totalsSeen(mqtt).at(-1));
      // The copy that was written first is lost as well.
      if (kills === 2) writeFileSync(world.path('state/state.a'), '');
      gateway = world.gateway();
    }
    clearInterval(meter);
    await counted(mqtt, cellar.board.channels[0].count);
    expect(totalsSeen(mqtt)).toEqual(totalsSeen(mqtt).toSorted((a, b) => a - b));
  });

  test.runIf(existsSync('/dev/full'))('waits while the disk is full, and relays go on', async ({ world }) => {
    const cabinet = await world.device('andino-x2');
    const { mqtt } = await world.running({ cabinet: quick(cabinet) });
    await counted(mqtt, 0, 'cabinet/counter/1');
    const draft = world.path('state/state.a.tmp');
    await symlink('/dev/full', draft);
    rmSync(world.path('state/state.a'));
    cabinet.board.counts[1] = 7;
    cabinet.board.states[1] = true;
    await mqtt.sees('cabinet/input/1', 'ON');
    await mqtt.sees('bridge/health', (health) => /ENOSPC/.test(health.storage_error));
    expect(await mqtt.problem('storage_failed')).toMatchObject({ device: null });
    expect((await world.cli(['status']).exited).code).toBe(1);
    expect((await mqtt.command('cabinet/relay/1/set', 'ON')).ok).toBe(true);
    expect(mqtt.last('cabinet/counter/1').pulses).toBe(0);
    rmSync(draft);
    await counted(mqtt, 7, 'cabinet/counter/1');
    await mqtt.sees('bridge/health', (health) => health.storage_error === null);
  });

  test('is never a silent 0: with no good state, the gateway refuses to start', async ({ world }) => {
    const { gateway } = await world.running({ cellar: (await counterAt(world, 5)).config });
    await gateway.stop();
    for (const name of ['state.a', 'state.b']) writeFileSync(world.path(`state/${name}`), '{');
    expect(await world.gateway().exited).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/^No good copy.*start afresh[^\n]*\n$/),
    });
  });

  test('has one keeper: a second gateway gets neither the folder nor the port', async ({ world }) => {
    const devices = { cellar: (await counterAt(world, 5)).config };
    await world.running(devices);
    expect(await world.gateway().exited).toMatchObject({ code: 1, stderr: expect.stringMatching(/state_dir/) });
    await world.gateway({ devices, state_dir: 'other', mqtt: { base_topic: 'other' } }).says(/is busy/);
  });

  test('of a device that left the config is kept', async ({ world }) => {
    const cellar = await world.device('s0', { firmware: 'no-fram' });
    cellar.board.channels[0].count = 40;
    const { mqtt, gateway } = await world.running({ cellar: cellar.config });
    await counted(mqtt, 40);
    await gateway.stop();
    const without = world.gateway({ devices: { other: { type: 's0', port: 'none' } } });
    await without.says(/cellar.*has left the config/);
    await without.stop();
    cellar.board.channels[0].count = 2;
    world.gateway({ devices: { cellar: cellar.config } });
    await counted(mqtt, 42);
  });

  test('opens from a state folder of format 1, with all else that it holds', async ({ world }) => {
    cpSync(`${ROOT}test/fixtures/state-format-1`, world.path('state'), { recursive: true });
    const cellar = await counterAt(world, 30);
    const cabinet = await world.device('andino-x2');
    const bench = await world.device('ina228');
    const { mqtt } = await world.running({
      cellar: { ...cellar.config, counters: { 0: { pulses_per_unit: 1000, unit: 'kWh' } } },
      cabinet: quick(cabinet, { relays: { 1: { restore: true } } }),
      bench: bench.config,
    });
    expect(await counted(mqtt, 1264)).toMatchObject({ total: 1.264, reading: 5000.03 });
    await counted(mqtt, 77, 'cabinet/counter/1');
    await mqtt.sees('cabinet/relay/1', 'ON');
    await until(() => cabinet.board.leds[0] === 950 && cabinet.board.settings.DEBO === 2);
    expect((await mqtt.sees('bench/measurement')).energy).toBeCloseTo(100, 0);
    expect((await mqtt.sees('cabinet/history'))[0]).toMatchObject({ topic: expect.any(String) });
  });
});
