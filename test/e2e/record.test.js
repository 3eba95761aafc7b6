import { existsSync, readFileSync } from 'node:fs';
import { describe, expect } from 'vitest';
import { test, until } from '../support/e2e.js';

async function monitor(world) {
  const bench = await world.device('ina228', { firmware: 'documented', tcp: true });
  return { bench, ...(await world.running({ bench: bench.config })) };
}

const record = (world, ...args) => world.cli(['record', 'bench', '--out', ...args]);

describe.concurrent('record', () => {
  test("writes every sample as JSON for the vendor's viewer", async ({ world }) => {
    await monitor(world);
    expect(await record(world, 'a.json', '--duration', '1').exited).toMatchObject({
      code: 0,
      stdout: expect.stringMatching(/samples in 1.0 s, no gaps/),
    });
    const { meta, samples } = JSON.parse(readFileSync(world.path('a.json')));
    expect(samples.map(({ seq }) => seq)).toEqual([...Array(meta.samples).keys()]);
    expect(meta.samples).toBeGreaterThan(900);
    expect(samples[0]).toEqual({
      seq: 0,
      device_timestamp_us: 0,
      device_timestamp_unix_us: expect.closeTo(Date.now() * 1000, -9),
      engineering: {
        vbus_v: 12,
        current_a: expect.closeTo(1, 3),
        power_w: expect.closeTo(12, 2),
        temp_c: 25,
        vshunt_v: 0.015,
        energy_j: expect.any(Number),
        charge_c: expect.any(Number),
      },
    });
    const first = samples[0].engineering;
    const last = samples.at(-1).engineering;
    expect([
      samples.at(-1).device_timestamp_us / 1e6,
      last.energy_j - first.energy_j,
      last.charge_c - first.charge_c,
    ]).toEqual([1, 12, 1].map((value) => expect.closeTo(value, 1)));
  });

  test('ends at Ctrl-C with a whole file, and reports a gap', async ({ world }) => {
    const { bench, mqtt } = await monitor(world);
    const recording = record(world, 'a.csv');
    await recording.says(/Recording bench/);
    await bench.unplug();
    await mqtt.sees('bench/availability', 'offline');
    const batches = mqtt.all('bench/samples').length;
    await bench.plug();
    await until(() => mqtt.all('bench/samples').length > batches + 10);
    expect(await recording.stop('SIGINT')).toMatchObject({ code: 0, stdout: expect.stringMatching(/lost in \d+ gap/) });
    expect(readFileSync(world.path('a.csv'), 'utf8')).toMatch(
      /^seq,time_unix_us,voltage_v,current_a,power_w,over_range\n(\d+,\d{16},12,[\d.]+,[\d.]+,0\n)+$/,
    );
  });

  test("has an overload's true current, and marks the samples beyond the shunt's range", async ({ world }) => {
    const { bench } = await monitor(world);
    bench.board.load = (seconds) => ({ volts: 12, amperes: seconds % 0.1 < 0.02 ? 15 : 5 });
    const { stdout } = await record(world, 'a.json', '--duration', '0.5').exited;
    const { meta, samples } = JSON.parse(readFileSync(world.path('a.json')));
    const kinds = samples.map(({ engineering, over_range: mark }) => `${engineering.current_a.toFixed(1)} ${mark}`);
    expect(new Set(kinds)).toEqual(new Set(['5.0 undefined', '10.9 true']));
    expect(meta.over_range).toBeCloseTo(100, -1);
    expect(stdout).toContain(`no gaps, ${meta.over_range} over the range.`);
  });

  test('changes no setting, even when it is killed', async ({ world }) => {
    const { mqtt } = await monitor(world);
    const recording = record(world, 'a.csv');
    await recording.says(/Recording bench/);
    await recording.stop('SIGKILL');
    expect([mqtt.all('bench/config').length, world.stored('bench/ina228').overrides]).toEqual([1, {}]);
    expect(existsSync(world.path('a.csv'))).toBe(false);
  });

  test('overwrites a file only with --force', async ({ world }) => {
    await monitor(world);
    const path = world.write('a.csv', 'precious');
    expect(await record(world, path).exited).toMatchObject({ code: 1, stderr: expect.stringMatching(/--force/) });
    expect(readFileSync(path, 'utf8')).toBe('precious');
    await record(world, path, '--force', '--duration', '0.1').exited;
    expect(readFileSync(path, 'utf8')).toMatch(/^seq/);
  });

  test('says so when no gateway answers, and writes nothing', async ({ world }) => {
    await world.broker();
    world.configure({ devices: { bench: { type: 'ina228', port: 'none' } } });
    expect(await record(world, 'a.csv').exited).toMatchObject({ code: 1, stderr: expect.stringMatching(/No gateway/) });
    expect(existsSync(world.path('a.csv'))).toBe(false);
  });
});
