import { cpSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { describe, expect } from 'vitest';
import { CLI, counted, ROOT, test } from '../support/e2e.js';
import { givePast } from '../support/past.js';

const HEADER = 'start,end,device,counter,name,unit,used,reading,estimated';
const WATER = { name: 'Water', pulses_per_unit: 1, unit: 'L' };

const bootAt = (world, time, env) =>
  world.start(process.execPath, ['--require', `${ROOT}test/support/boot.cjs`, CLI, 'run'], {
    env: { BOOT_AT: time, ...env },
  });
const run = (world, ...args) => world.cli(['export', ...args]).exited;
const linesOf = async (world, ...args) => (await run(world, ...args)).stdout.trimEnd().split('\n').slice(1);
const cellsOf = (lines, ...columns) => lines.map((line) => columns.map((column) => line.split(',')[column]).join(' '));

/** A meter in Berlin whose board stands at `count`, with a gateway that has read it at `time`. */
async function meterAt(world, time, count, counter = WATER) {
  const cellar = await world.device('s0');
  const configure = (meter) =>
    world.configure({ time_zone: 'Europe/Berlin', devices: { cellar: { ...cellar.config, counters: { 0: meter } } } });
  await world.broker();
  const mqtt = await world.listener();
  const [channel] = cellar.board.channels;
  channel.count = count;
  configure(counter);
  const gateway = bootAt(world, time);
  await counted(mqtt, count);
  const use = (pulses) => {
    for (let pulse = 0; pulse < pulses; pulse++) cellar.board.pulse(0);
    return counted(mqtt, channel.count);
  };
  return { mqtt, gateway, channel, use, configure };
}

/** One pulse in each quarter-hour, from the start of 2025 to 27 October 2026. */
async function withPast(world, counter) {
  const meter = await meterAt(world, '2026-10-27T12:05+01:00', 100_000, counter);
  await meter.gateway.stop();
  await givePast(world.path('state'), Date.parse('2025-01-01T00:00+01:00'), () => 1);
  return meter;
}

describe.concurrent('the record', () => {
  test('shares a power cut across the end of a month, and is exported while the gateway runs', async ({ world }) => {
    const { mqtt, gateway, channel, use } = await meterAt(world, '2026-03-31T23:00+02:00', 500);
    await use(50);
    await mqtt.command('cellar/counter/0/set', '7000');
    await gateway.stop('SIGKILL');
    channel.count += 8;
    await bootAt(world, '2026-04-01T01:00+02:00').says(/time zone Europe\/Berlin/);
    expect(await counted(mqtt, 558)).toMatchObject({
      today: 4,
      yesterday: 54,
      this_month: 4,
      last_month: 54,
      this_year: 58,
      last_year: null,
      estimated: ['today', 'yesterday', 'this_month', 'last_month'],
    });
    expect(mqtt.last('bridge/info').time_zone).toBe('Europe/Berlin');
    expect((await run(world, '--by', 'day')).stdout.split('\n')).toEqual([
      `\ufeff${HEADER}`,
      '2026-03-31T00:00:00+02:00,2026-04-01T00:00:00+02:00,cellar,0,Water,L,54,7004,true',
      '2026-04-01T00:00:00+02:00,2026-04-02T00:00:00+02:00,cellar,0,Water,L,4,7008,true',
      '',
    ]);
  });

  test('keeps what a boot has counted that believed in 2036', async ({ world }) => {
    const { mqtt, gateway, use } = await meterAt(world, '2026-06-10T12:00+02:00', 500);
    await use(50);
    await gateway.stop();
    const wrong = bootAt(world, '2036-01-01T12:00Z');
    await mqtt.sees('cellar/counter/0', ({ this_month: month }) => month === 0);
    await use(3);
    await wrong.stop();
    bootAt(world, '2026-06-10T14:00+02:00');
    await mqtt.sees('cellar/counter/0', ({ this_month: month }) => month === 53);
    expect(await use(2)).toMatchObject({ this_month: 55, this_year: 55, estimated: [] });
    expect(cellsOf(await linesOf(world, '--by', 'month'), 0, 6)).toEqual(['2026-06-01T00:00:00+02:00 55']);
  });

  test("gives a new card the present periods from the broker's copy, and all the rest if its files are there", async ({
    world,
  }) => {
    const { mqtt, channel, use } = await withPast(world);
    const periods = { today: 49, yesterday: 96, this_month: 2549, last_month: 2880, last_year: 35_040, estimated: [] };
    let gateway = bootAt(world, '2026-10-27T12:06+01:00');
    await mqtt.sees('cellar/counter/0', ({ last_year: lastYear }) => lastYear > 0);
    expect(await use(1)).toMatchObject(periods);
    await gateway.stop();
    expect(mqtt.messages.findLast(({ topic }) => topic === 'bridge/memory/cellar/s0').text.length).toBeLessThan(3000);
    cpSync(world.path('state/record'), world.path('record'), { recursive: true });
    for (const [minute, hasFiles] of [false, true].entries()) {
      rmSync(world.path('state'), { recursive: true });
      if (hasFiles) cpSync(world.path('record'), world.path('state/record'), { recursive: true });
      channel.count++;
      gateway = bootAt(world, `2026-10-27T12:1${minute}+01:00`);
      expect(await counted(mqtt, channel.count)).toMatchObject({
        ...periods,
        today: 50 + minute,
        this_month: 2550 + minute,
      });
      await gateway.stop();
      const days = await linesOf(world, '--by', 'day', '--from', '2026-02-03', '--to', '2026-02-03');
      expect(cellsOf(days, 6, 8)).toEqual([`96 ${!hasFiles}`]);
    }
  });

  test('goes on with a damaged file, which the export and a problem both name', async ({ world }) => {
    const { mqtt, use } = await withPast(world);
    writeFileSync(world.path('state/record/cellar-0/2026-05.json'), 'rubbish');
    const { stdout, stderr } = await run(world, '--by', 'day', '--from', '2026-05-10', '--to', '2026-05-10');
    expect([stdout, stderr]).toEqual([
      expect.stringMatching(/,96,\d+,true\n$/),
      expect.stringMatching(/05.json is damaged/),
    ]);
    bootAt(world, '2026-10-27T12:06+01:00');
    expect((await mqtt.problem('record_damaged')).message).toMatch(/2026-05.json is damaged.*backup/);
    expect(readdirSync(world.path('state/record/cellar-0'))).toContain('2026-05.json.damaged');
    await mqtt.sees('cellar/availability', 'online');
    expect(await use(1)).toMatchObject({ last_year: 35_040, today: 49 });
  });

  test('begins with the periods of a folder of format 2, in the zone of the system', async ({ world }) => {
    cpSync(`${ROOT}test/fixtures/state-format-2`, world.path('state'), { recursive: true });
    const cellar = await world.device('s0');
    cellar.board.channels[0].count = 35;
    cellar.board.channels[1].count = 5_000_000;
    await world.broker();
    const mqtt = await world.listener();
    world.configure({
      devices: { cellar: { ...cellar.config, counters: { 0: { pulses_per_unit: 1000, unit: 'kWh' } } } },
    });
    await bootAt(world, '2026-12-22T05:00Z', { TZ: 'Etc/UTC' }).says(/time zone UTC. For your own, set time_zone/);
    expect(await counted(mqtt, 1269)).toMatchObject({
      today: 0.035,
      yesterday: null,
      this_month: 0.035,
      last_month: null,
      this_year: 0.035,
      last_year: null,
    });
  });

  test("has both of a monitor's energies, and its sums are their growth", async ({ world }) => {
    const bench = await world.device('ina228');
    bench.board.chip.energy = 1e9;
    const { mqtt, gateway } = await world.running({ bench: { ...bench.config, settings: { window_ms: 100 } } });
    await mqtt.sees('bench/measurement', ({ energy }) => energy > 0);
    bench.board.load = () => ({ volts: 12, amperes: -2 });
    await mqtt.sees('bench/measurement', ({ energy_reverse: reverse }) => reverse > 0.001);
    await gateway.stop();
    const { forwardWh, reverseWh } = world.stored('bench/ina228').energy;
    const rows = (await linesOf(world, '--by', 'year')).map((line) => line.split(','));
    const of = (counter) => rows.findLast((row) => row[3] === counter);
    expect([of('energy').slice(2, 6), of('energy_reverse')[4]]).toEqual([
      ['bench', 'energy', 'Energy', 'Wh'],
      'Reverse energy',
    ]);
    expect(Number(of('energy')[7])).toBeCloseTo(forwardWh, 5);
    expect(Number(of('energy')[6])).toBeLessThan(1);
    expect(Number(of('energy_reverse')[6])).toBeCloseTo(reverseWh, 5);
  });
});

describe.concurrent('export', () => {
  test("goes by local time and by the bill's days, and cuts the first and last period to the dates", async ({
    world,
  }) => {
    const { configure } = await withPast(world);
    const hours = await linesOf(world, '--by', 'hour', '--from', '2026-10-25', '--to', '2026-10-25');
    expect([hours.length, ...cellsOf(hours.slice(2, 4), 0, 1, 6)]).toEqual([
      25,
      '2026-10-25T02:00:00+02:00 2026-10-25T02:00:00+01:00 4',
      '2026-10-25T02:00:00+01:00 2026-10-25T03:00:00+01:00 4',
    ]);
    expect(await linesOf(world, '--by', 'quarter-hour', '--from', '2026-03-29', '--to', '2026-03-29')).toHaveLength(92);
    configure({ ...WATER, month_starts_on: 15, year_starts_on: '07-01' });
    const days = (lines) => cellsOf(lines, 0, 1, 6).map((line) => line.replace(/T\S+/g, ''));
    expect(days(await linesOf(world, '--by', 'month', '--from', '2026-01-10', '--to', '2026-02-20'))).toEqual([
      `2026-01-10 2026-01-15 ${5 * 96}`,
      `2026-01-15 2026-02-15 ${31 * 96}`,
      `2026-02-15 2026-02-21 ${6 * 96}`,
    ]);
    expect(days(await linesOf(world, '--by', 'week', '--from', '2026-03-22', '--to', '2026-03-31'))).toEqual([
      '2026-03-22 2026-03-23 96',
      `2026-03-23 2026-03-30 ${6 * 96 + 92}`,
      `2026-03-30 2026-04-01 ${2 * 96}`,
    ]);
    expect(days(await linesOf(world, '--by', 'year', '--counter', 'Water'))[1]).toBe('2025-07-01 2026-07-01 35040');
  });

  test('suits a German spreadsheet, keeps a name as text, and ends when its reader does', async ({ world }) => {
    await withPast(world, { name: '=Küche; "Süd"', pulses_per_unit: 1000, unit: 'm³', kind: 'water' });
    const [line] = await linesOf(world, '--by', 'day', '--separator', ';', '--from', '2025-01-01');
    expect(line).toBe(
      `2025-01-01T00:00:00+01:00;2025-01-02T00:00:00+01:00;cellar;0;"'=Küche; ""Süd""";m³;0,096;36,304;false`,
    );
    const shell = (command) =>
      world.start('bash', [
        '-o',
        'pipefail',
        '-c',
        `"$0" "$1" export --by quarter-hour ${command}`,
        process.execPath,
        CLI,
      ]).exited;
    expect(await shell('| head -n 1')).toMatchObject({ code: 0, stdout: `\ufeff${HEADER}\n` });
    expect(await shell('> /dev/full')).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/not complete.*ENOSPC/),
    });
  });

  test('says what is wrong with a request, and prints no rows then', async ({ world }) => {
    world.configure({ mqtt: { url: undefined }, devices: {} });
    expect((await run(world, '--by', 'day')).stderr).toMatch(/no record in .*state yet/);
    await withPast(world);
    for (const [args, code, message] of [
      ['--from 2026-02-30', 2, /--from "2026-02-30" is not a date.*YYYY-MM-DD/],
      ['--to 31.3.2026', 2, /--to "31.3.2026" is not a date/],
      ['--from 2026-03-02 --to 2026-03-01', 2, /range is empty/],
      ['--to 2024-12-31', 1, /nothing in that range. It goes from 2025-01-01 to 2026-10-27/],
      ['--from 2026-10-28', 1, /nothing in that range/],
      ['--device barn', 2, /--device cellar --counter 0 {2}Water/],
    ])
      expect(await run(world, '--by', 'day', ...args.split(' '))).toEqual({
        code,
        stdout: '',
        stderr: expect.stringMatching(message),
      });
  });
});
