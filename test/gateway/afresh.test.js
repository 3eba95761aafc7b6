import { describe, expect, test } from 'vitest';
import { KWH, Meter, NEW_CARD } from '../support/meter.js';
import { Rig, useVirtualTime } from '../support/rig.js';
import { pass, pluggedBoard, Run, VirtualBroker } from '../support/site.js';
import { VirtualMachine } from '../support/stand-ins.js';

describe.each(['s0', 'andino-x2'])('start_afresh on an %s', (type) => {
  test('begins at 0, misses no pulse, and outlasts a restart, an old backup and a new card', async () => {
    const meter = await Meter.at(500, KWH, type);
    const backup = await meter.startWith(KWH);
    await meter.run.command('counter/1/reading/set', '1234');
    await meter.run.command('action/start_afresh', 'cellar');
    meter.add(2);
    await meter.count(1);
    expect(meter.values).toMatchObject({ pulses: 3, total: 0.003, reading: 0.003, held: 0 });
    for (const disk of [undefined, backup, NEW_CARD])
      await meter.startWith(KWH, () => {
        meter.add(1);
        return { disk };
      });
    const afterwards = meter.published.slice(1).filter((pulses) => pulses > 2);
    expect([afterwards, meter.run.problems]).toEqual([[3, 4, 5, 6], []]);
  });

  test('that is offline leaves out what it has counted before it is back', async () => {
    const meter = await Meter.at(500, KWH, type);
    const { port } = meter;
    await meter.startWith(KWH, () => {
      port.onBytes = () => {};
    });
    meter.add(70);
    await meter.run.command('action/start_afresh', 'cellar');
    await pass(2000);
    expect(meter.values.total).toBe(0);
    await meter.startWith(KWH, () => {
      port.onBytes = undefined;
    });
    await meter.count(2);
    expect([meter.values.total, meter.values.today, meter.run.problems]).toEqual([0.002, 0.002, []]);
  });
});

describe('start_afresh on a monitor', () => {
  /** It has measured both ways, and now nothing flows. */
  async function battery(config = {}) {
    useVirtualTime();
    const port = await pluggedBoard('ina228');
    const site = { name: 'bench', port, broker: new VirtualBroker(), machine: new VirtualMachine({ synced: true }) };
    const flow = (amperes) => port.board.chip.accumulate({ volts: 12, amperes }, 3600);
    let run;
    const start = async (whileAway = () => {}) => {
      const own = await run?.stop();
      const { disk = own } = whileAway() ?? {};
      run = new Run({ ...site, config: { settings: { sample_period_us: 65_000 }, ...config }, disk });
      await pass(8000);
      return own;
    };
    port.board.load = () => ({ volts: 12, amperes: 0 });
    await start(() => flow(2));
    await start(() => flow(-1));
    const totals = () => Object.values(run.gateway.snapshot().devices[0].values.energy).map(Math.round);
    expect(totals()).toEqual([24, 12, 1]);
    return { port, flow, start, totals, command: (...args) => run.command(...args), problems: () => run.problems };
  }

  test('begins at 0, and outlasts a restart of either side, an old backup and a new card', async () => {
    const { port, flow, start, totals, command, problems } = await battery();
    const backup = await start();
    await command('action/start_afresh', 'bench');
    await pass(3000);
    expect(totals()).toEqual([0, 0, 0]);
    for (const [index, disk] of [undefined, backup, NEW_CARD].entries()) {
      await start(() => {
        flow(1);
        return { disk };
      });
      expect([totals(), problems()]).toEqual([[12 * (index + 1), 0, index + 1], []]);
    }
    await start(() => {
      port.board.restart();
      flow(-1);
    });
    expect(totals()).toEqual([36, 12, 2]);
  });

  test.each([false, true])('that is offline begins at 0 when it is back (restarted: %s)', async (restarts) => {
    const { port, flow, start, totals, command } = await battery();
    await start(() => {
      port.onBytes = () => {};
    });
    if (restarts) port.board.restart();
    flow(3);
    await command('action/start_afresh', 'bench');
    await pass(2000);
    expect(totals()).toEqual([0, 0, 0]);
    await start(() => {
      port.onBytes = undefined;
    });
    expect(totals()).toEqual([0, 0, 0]);
    await start(() => flow(1));
    expect(totals()).toEqual([12, 0, 1]);
  });

  test('whose stream is stopped leaves out what has flowed meanwhile', async () => {
    const { flow, totals, command } = await battery();
    await command('config/set', '{"streaming":false}');
    flow(3);
    await command('action/start_afresh', 'bench');
    await pass(3000);
    expect(totals()).toEqual([0, 0, 0]);
  });

  test('is on the disk when it is answered', async () => {
    const rig = await Rig.online({ type: 'ina228', settings: { sample_period_us: 65_000 } });
    await rig.pass(30_000);
    rig.disconnect();
    await rig.command('action/start_afresh', 'dev');
    await rig.restartGateway(undefined, { killed: true });
    await rig.pass(2000);
    expect(rig.out.last('measurement').energy).toBeLessThan(0.01);
  });
});
