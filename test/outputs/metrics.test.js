import { expect, test } from 'vitest';
import { metricsOf } from '../../src/outputs/http/metrics.ts';
import { KWH, Meter, NEW_CARD } from '../support/meter.js';
import { Rig } from '../support/rig.js';
import { pass, pluggedBoard, Run } from '../support/site.js';

const TOTALS = /^tty2mqtt_(counter_pulses|meter_(energy|reading|used|held)|monitor_(energy|charge)).*/gm;
const textOf = ({ gateway }) => metricsOf(gateway.snapshot());
const pulsesOf = (run) => /counter_pulses_total\{.*counter="1"\} (\d+)/.exec(textOf(run))?.[1];

test('a new card has no totals until it has met the broker, also after a restart, but it has rates', async () => {
  const meter = await Meter.at(9000, KWH);
  const scraped = new Set([pulsesOf(meter.run)]);
  await meter.startWith(KWH, () => {
    meter.broker.setUp(false);
    meter.port.board.restart();
    setInterval(() => scraped.add(pulsesOf(meter.run)), 100);
    return { disk: NEW_CARD };
  });
  await meter.count(4);
  expect([textOf(meter.run).match(TOTALS), textOf(meter.run)]).toEqual([null, expect.stringMatching(/power_watts\{/)]);
  await meter.startWith(KWH);
  await meter.count(3);
  expect(meter.run.gateway.snapshot().devices[0].values.counters[1].pulses).toBe(7);
  meter.broker.setUp(true);
  await pass(10_000);
  expect([...scraped]).toEqual(['9000', undefined, '9007']);
});

test('a folder that has met the broker keeps its totals while that is away', async () => {
  const meter = await Meter.at(9000, KWH);
  await meter.startWith(KWH, () => meter.broker.setUp(false));
  expect(pulsesOf(meter.run)).toBe('9000');
});

test('a broker that lets no copy be read holds no total back', async () => {
  const rig = await Rig.online({ type: 's0', counters: { 1: KWH } });
  rig.findings = { copies: undefined };
  await rig.restartGateway(() => Object.assign(rig.store, { disk: NEW_CARD }));
  await rig.pass(1000);
  expect(pulsesOf(rig)).toBe('0');
});

test("a monitor's totals wait too, and its measurements do not", async () => {
  const meter = await Meter.at(0, KWH);
  await meter.run.stop();
  meter.broker.setUp(false);
  const run = new Run({ ...meter, name: 'bench', config: {}, port: await pluggedBoard('ina228') });
  await pass(8000);
  expect([textOf(run).match(TOTALS), textOf(run)]).toEqual([null, expect.stringMatching(/voltage_volts\{/)]);
  meter.broker.setUp(true);
  await pass(5000);
  expect(textOf(run).match(TOTALS)).toHaveLength(3);
});
