import { readFileSync } from 'node:fs';
import { describe, expect, test, vi } from 'vitest';
import { readState } from '../../src/storage/index.ts';
import { StateFiles } from '../../src/storage/state-files.ts';
import { temporaryFolder } from '../support/folders.js';
import { KWH, Meter, NEW_CARD } from '../support/meter.js';
import { ROOT } from '../support/processes.js';
import { useVirtualTime } from '../support/rig.js';
import { pass, pluggedBoard, Run, VirtualBroker } from '../support/site.js';
import { recordingLog, VirtualMachine } from '../support/stand-ins.js';

const RESTORING = { relays: { 1: { restore: true } } };

/** Release 0.3 kept the id of format 2 in this field, until it had sent a copy. */
function withMigratedIds(state) {
  for (const device of Object.values(state.devices)) device.migratedId = device.answeredCopies.pop().id;
  return state;
}

describe('a backup of an earlier card', () => {
  test('publishes no lower total and switches on nothing that was last told OFF, until the answer', async () => {
    const meter = await Meter.at(500, KWH, 'andino-x2', RESTORING);
    await meter.run.command('relay/1/set', 'ON');
    const disk = await meter.startWith(KWH, () => meter.add(50));
    await meter.run.command('relay/1/set', 'OFF');
    await meter.startWith(KWH, () => ({ disk: NEW_CARD }));
    meter.port.board.restart();
    await meter.count(7);
    await meter.startWith(KWH, () => ({ disk }));
    expect([meter.run.problems, meter.port.board.relays[0]]).toEqual([['other_totals'], false]);
    expect(meter.run.gateway.snapshot().problems[0].message).toMatch(/0.557 kWh.*0.507 kWh.*that gives .* 0.557 kWh/);
    await meter.run.command('action/other_totals', 'take');
    await meter.count(1);
    expect([meter.published.at(-1), meter.port.board.relays[0]]).toEqual([558, false]);
    expect(meter.published).toEqual(meter.published.toSorted((a, b) => a - b));
  });

  test.each([
    ['of format 2', (state) => state],
    ['that release 0.3 has converted', withMigratedIds],
  ])('%s takes the copy, and asks nothing', async (_, change) => {
    const folder = temporaryFolder();
    const converted = change(readState(`${ROOT}test/fixtures/state-format-2`).state);
    await new StateFiles(folder, recordingLog()).write(JSON.stringify(converted));
    const disk = JSON.stringify(readState(folder).state);
    useVirtualTime();
    const [broker, machine, port] = [new VirtualBroker(), new VirtualMachine(), await pluggedBoard('s0')];
    const text = readFileSync(`${ROOT}test/fixtures/copy-format-3/cellar.s0.txt`, 'utf8');
    broker.copiesUnder('tty2mqtt').set('cellar/s0', text);
    port.board.channels[0].count = 2;
    const run = new Run({ name: 'cellar', config: {}, port, disk, broker, machine });
    await pass(10_000);
    expect([run.counters[0].pulses, run.problems.includes('other_totals')]).toEqual([1271, false]);
  });
});

describe('a new card', () => {
  test('shows its own total while the broker is away, none while a copy may come, and then all of both', async () => {
    const meter = await Meter.at(1000, KWH);
    const shown = () => meter.run.gateway.snapshot().devices[0].values.counters[1]?.pulses;
    await meter.startWith(KWH, () => {
      meter.broker.setUp(false);
      meter.port.board.restart();
      meter.add(30);
      return { disk: NEW_CARD };
    });
    await meter.count(5);
    meter.port.board.restart();
    await meter.count(2);
    const whileAway = shown();
    meter.broker.setUp(true);
    await pass(2000);
    const whileWaiting = shown();
    await pass(5000);
    expect([whileAway, whileWaiting, shown(), meter.published]).toEqual([37, undefined, 1037, [1000, 1037]]);
  });

  test('is still new if it has met only an empty broker, and that before its first reading', async () => {
    const meter = await Meter.at(1000, KWH, 'andino-x2', { settings: { send_interval_ms: 10_000 } });
    const { broker, port } = meter;
    await meter.run.stop();
    port.board.restart();
    meter.add(5);
    const copies = broker.retained;
    broker.retained = new Map();
    const run = new Run({ ...meter, config: meter.run.config });
    await pass(3500);
    broker.setUp(false);
    await pass(40_000);
    broker.retained = copies;
    broker.setUp(true);
    await pass(40_000);
    expect([run.counters[1].pulses, run.problems]).toEqual([1005, []]);
  });

  test("takes no leak over from the copy's last hours", async () => {
    const water = { unit: 'L', pulses_per_unit: 1, leak_after_h: 0.05, leak_pause_min: 2 };
    const meter = await Meter.at(500, water);
    await meter.count(6, 30_000);
    await meter.startWith(water, () => pass(3_600_000).then(() => ({ disk: NEW_CARD })));
    await meter.count(3, 30_000);
    expect([meter.values.total, meter.values.leak]).toEqual([509, false]);
  });

  /** A monitor has counted one unit of energy, and the new card's clock is wrong. Before each run, it restarts. */
  async function monitorOnNewCard(clockErrorMs) {
    useVirtualTime();
    const site = {
      name: 'bench',
      broker: new VirtualBroker(),
      machine: new VirtualMachine(),
      port: await pluggedBoard('ina228'),
    };
    const { board } = site.port;
    board.load = () => ({ volts: 12, amperes: 0 });
    let run;
    const energy = () => run.gateway.snapshot().devices[0].values.energy.energy;
    const runWith = async (units, disk, reboots) => {
      if (reboots) site.machine.boot();
      board.restart();
      board.chip.accumulate({ volts: 12, amperes: 1 }, units * 28_800);
      run = new Run({ ...site, config: { settings: { sample_period_us: 65_000 } }, disk });
      await pass(8000);
      return run;
    };
    await (await runWith(1)).stop();
    const unitWh = energy();
    site.machine.boot();
    vi.setSystemTime(Date.now() + clockErrorMs);
    return { broker: site.broker, runWith, units: () => energy() / unitWh };
  }

  test.each([-86_400_000, 86_400_000])(
    'adds all of a monitor that has restarted, with a clock off by %i ms',
    async (errorMs) => {
      const { runWith, units } = await monitorOnNewCard(errorMs);
      await runWith(2);
      expect(units()).toBeCloseTo(3, 3);
    },
  );

  test('has no energy in its snapshot while a copy may come', async () => {
    const { broker, runWith } = await monitorOnNewCard(0);
    broker.setUp(false);
    const run = await runWith(2);
    const shown = () => run.gateway.snapshot().devices[0].values;
    expect(shown().measurement.energy).toBeGreaterThan(0);
    broker.setUp(true);
    expect([shown().energy, shown().measurement?.energy ?? null]).toEqual([null, null]);
  });

  test("gets an LED's colour back, though it has read the dark LED first", async () => {
    useVirtualTime();
    const port = await pluggedBoard('s0', 'documented');
    const site = { name: 'cellar', config: {}, port, broker: new VirtualBroker(), machine: new VirtualMachine() };
    const old = new Run(site);
    await pass(10_000);
    await old.command('led/1/set', '{"brightness":100,"color":{"r":255,"g":0,"b":0}}');
    await old.command('led/1/set', 'OFF');
    await old.stop();
    const run = new Run(site);
    await pass(20_000);
    expect(run.gateway.snapshot().devices[0].values.lights[1]).toEqual({
      on: false,
      brightness: 100,
      color: { r: 255, g: 0, b: 0 },
    });
  });

  test("marks the energy that an old backup's runs may have added, and leaves it out", async () => {
    const { broker, runWith, units } = await monitorOnNewCard(0);
    const backup = await (await runWith(0.01)).stop();
    await (await runWith(0.01, backup)).stop();
    broker.setUp(false);
    vi.setSystemTime(Date.now() - 86_400_000);
    const disk = await (await runWith(0.02, backup, true)).stop();
    broker.setUp(true);
    const run = await runWith(0.04, disk);
    expect(units()).toBeCloseTo(1.06, 3);
    expect(JSON.parse(run.store.disk).devices['bench/ina228'].energy.use.energy.marks).not.toEqual([]);
  });

  test('asks about energy from before the broker came, if its clock is behind', async () => {
    const { broker, runWith, units } = await monitorOnNewCard(-86_400_000);
    broker.setUp(false);
    const disk = await (await runWith(2)).stop();
    broker.setUp(true);
    const run = await runWith(4, disk);
    expect(run.problems).toEqual(['other_totals']);
    await run.command('action/other_totals', 'take');
    await pass(3000);
    expect(units()).toBeCloseTo(7, 3);
  });

  test.each([
    [
      'the card is replaced while another type stands in',
      (meter) => meter.startWith(KWH, () => ({ disk: NEW_CARD })),
      undefined,
    ],
    ['the card is replaced as it comes back', () => {}, NEW_CARD],
  ])('goes on exactly with a board that comes back, if %s', async (_, meanwhile, disk) => {
    const meter = await Meter.at(2000, KWH);
    const s0 = meter.port;
    await meter.startWith(KWH, () => meter.plug('andino-x2', 30));
    await meanwhile(meter);
    await meter.startWith(KWH, () => Object.assign(meter, { port: s0 }) && { disk });
    expect([meter.published, meter.run.problems]).toEqual([[2000, 2030], []]);
  });

  test('asks if it has counted on another type before the broker came', async () => {
    const meter = await Meter.at(1000, KWH);
    await meter.startWith(KWH, () => {
      meter.broker.setUp(false);
      meter.add(500);
      return { disk: NEW_CARD };
    });
    await meter.startWith(KWH, () => meter.plug('andino-x2', 30));
    meter.broker.setUp(true);
    await pass(5000);
    expect([meter.values.pulses, meter.run.problems]).toEqual([1530, ['other_totals']]);
  });

  test('that is asking goes on asking under a new key', async () => {
    const meter = await Meter.at(1000, KWH);
    await meter.startWith(KWH, () => meter.plug('s0', 5_000_000).then(() => ({ disk: NEW_CARD })));
    await meter.startWith(KWH, () => Object.assign(meter, { name: 'basement' }) && { formerly: 'cellar' });
    expect([meter.published, meter.run.problems]).toEqual([[1000], ['other_totals']]);
  });

  test('whose clock is behind stops asking when that is set', async () => {
    const meter = await Meter.at(1000, KWH);
    await meter.startWith(KWH, () => {
      meter.add(30_000);
      meter.machine.boot();
      return { disk: NEW_CARD };
    });
    expect(meter.run.problems).toEqual(['other_totals']);
    vi.setSystemTime(Date.now() + 3 * 86_400_000);
    await pass(10_000);
    expect([meter.published, meter.run.problems]).toEqual([[1000, 31_000], []]);
  });
});

test('a read_only device says how its question can be answered', async () => {
  const meter = await Meter.at(0, KWH, 's0', { read_only: true });
  await meter.startWith(KWH, () => meter.add(1e6));
  expect(meter.run.gateway.snapshot().problems).toMatchObject([
    { code: 'pulses_held', message: expect.stringMatching(/read_only/) },
  ]);
});
