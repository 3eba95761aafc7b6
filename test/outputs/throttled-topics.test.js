import { expect, test } from 'vitest';
import { Rig } from '../support/rig.js';

const changesOf = (payloads, key) =>
  payloads.filter((payload, index) => payload[key] !== payloads[index - 1]?.[key]).length;

test('a load that keeps stepping costs few rows, and a real step still shows within two windows', async () => {
  const rig = await Rig.online({ type: 'ina228', settings: { sample_period_us: 65_000 } });
  rig.board.animate();
  await rig.pass(600_000);
  const calm = rig.out.all('calm/measurement');
  const rows = ['voltage', 'current', 'power', 'temperature', 'energy', 'energy_reverse', 'charge'].map((key) =>
    changesOf(calm, key),
  );
  expect(6 * rows.reduce((sum, count) => sum + count)).toBeLessThan(2500);
  expect(rig.out.all('measurement').length).toBeGreaterThan(595);

  for (const amperes of [3, 0.1]) {
    rig.board.load = () => ({ volts: 12, amperes });
    await rig.pass(2100);
    expect(rig.out.last('calm/measurement').current).toBeCloseTo(amperes, 0.7);
    await rig.pass(20_000);
  }
});

test("a counter's last total always arrives, and its rate follows a step at once", async () => {
  const rig = await Rig.online({ type: 's0', counters: { 0: { pulses_per_unit: 1000, unit: 'kWh' } } });
  for (const [count, gapMs] of [
    [600, 1000],
    [4, 500],
  ])
    for (let pulse = 0; pulse < count; pulse++) await rig.pass(rig.board.pulse(0) && gapMs);
  expect(rig.out.last('calm/counter_0_kWh').rate).toBe(7200);
  await rig.pass(33_000);
  expect([
    rig.out.last('calm/counter_0_kWh').total,
    changesOf(rig.out.all('calm/counter_0_kWh'), 'total') < 30,
  ]).toEqual([0.604, true]);
});
