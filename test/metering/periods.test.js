import { expect, onTestFinished, test, vi } from 'vitest';
import { Rig } from '../support/rig.js';

const HOUR_MS = 3600_000;
const METER = { type: 's0', counters: { 0: { pulses_per_unit: 1, unit: 'L' } } };
const periods = (rig) =>
  ['today', 'yesterday', 'this_month', 'last_month'].map((key) => rig.out.last('counter/0')[key]);

/** A meter in Berlin, whose board has counted 500 before. */
async function meterAt(localTime) {
  vi.stubEnv('TZ', 'Europe/Berlin');
  onTestFinished(() => vi.unstubAllEnvs());
  const rig = await Rig.plugged(METER);
  vi.setSystemTime(new Date(localTime));
  rig.board.channels[0].count = 500;
  await rig.connect();
  rig.use = async (litres) => {
    for (let litre = 0; litre < litres; litre++) await rig.pass(rig.board.pulse(0) && 1000);
  };
  await rig.restartGateway();
  await rig.gateway.start();
  return rig;
}

test('the count that a board brings belongs to no day, and earlier days are unknown', async () => {
  const rig = await meterAt('2026-06-10T12:00');
  await rig.use(3);
  expect(periods(rig)).toEqual([3, null, 3, null]);
});

test('they roll over at local midnight without a pulse, and hold through a restart', async () => {
  const rig = await meterAt('2026-06-30T23:58');
  await rig.use(3);
  await rig.pass(115_000);
  expect(periods(rig)).toEqual([3, null, 3, null]);
  await rig.pass(5000);
  expect(periods(rig)).toEqual([0, 3, 0, 3]);
  await rig.restartGateway(() => rig.use(2));
  await rig.pass(100);
  expect(periods(rig)).toEqual([2, 3, 2, 3]);
  expect(rig.out.all('counter/0').map(({ today }) => today)).not.toContain(null);
});

test('the day on which the clocks go back has 25 hours', async () => {
  const rig = await meterAt('2026-10-25T00:10');
  await rig.use(1);
  await rig.pass(24.5 * HOUR_MS);
  await rig.use(1);
  expect(periods(rig)).toEqual([2, null, 2, null]);
  await rig.pass(HOUR_MS / 2);
  expect(periods(rig)).toEqual([0, 2, 2, null]);
});

test.each([
  [0, [0, 3, 3, null]],
  [5, [null, null, 8, null]],
])('%i pulses in a stop across midnight leave %j', async (litres, expected) => {
  const rig = await meterAt('2026-06-10T23:00');
  await rig.use(3);
  await rig.restartGateway(() => rig.use(litres).then(() => rig.pass(2 * HOUR_MS)));
  await rig.pass(100);
  expect(periods(rig)).toEqual(expected);
});

test.each(['1970-01-01T01:00', '2026-06-09T22:00', '2031-01-01T00:00'])(
  'a clock that says %s at boot spoils nothing',
  async (wrongTime) => {
    const rig = await meterAt('2026-06-10T12:00');
    await rig.use(3);
    await rig.restartGateway(() => vi.setSystemTime(new Date(wrongTime)));
    await rig.gateway.start();
    await rig.use(2);
    vi.setSystemTime(new Date('2026-06-10T12:10'));
    await rig.use(2);
    expect(periods(rig)).toEqual([7, null, 7, null]);
  },
);
