import { expect, test } from 'vitest';
import { plainDigits, Timers } from '../../src/common/index.ts';
import { publishPlainValues } from '../../src/outputs/mqtt/plain-values.ts';
import { statusOf } from '../../src/outputs/status.ts';
import { Rig } from '../support/rig.js';

async function rigWith(config) {
  const rig = await Rig.plugged(config);
  const client = Object.assign(rig.out, { connected: true, on() {} });
  publishPlainValues(rig.gateway, client, new Timers(new AbortController().signal));
  await rig.connect();
  const sentWithin = async (ms) => {
    const from = rig.out.messages.length;
    await rig.pass(ms);
    return rig.out.messages.slice(from).filter(({ topic }) => topic.startsWith('value/'));
  };
  return { rig, sentWithin };
}

test('a value goes out when it changes and each minute, but not while unknown or offline', async () => {
  const { rig, sentWithin } = await rigWith({ type: 's0', counters: { 0: { pulses_per_unit: 1000, unit: 'kWh' } } });
  await rig.pass(1000);
  expect([rig.out.all('value/counter_0_total'), rig.out.all('value/counter_0_rate')]).toEqual([['0'], []]);
  for (let pulse = 0; pulse < 3; pulse++) await rig.pass(rig.board.pulse(0) && 1000);
  expect(rig.out.all('value/counter_0_total')).toEqual(['0', '0.001', '0.002', '0.003']);
  expect([rig.out.last('value/counter_0_rate'), rig.out.last('value/counter_0_today')]).toEqual(['3600', '0.003']);

  const repeats = (await sentWithin(180_000)).filter(({ topic }) => topic === 'value/counter_0_total');
  expect(repeats.map(({ payload }) => payload)).toEqual(['0.003', '0.003', '0.003']);
  expect(rig.out.all('value/counter_0_yesterday')).toEqual([]);

  rig.disconnect();
  expect(await sentWithin(180_000)).toEqual([]);
  const reconnected = rig.out.messages.length;
  await rig.connect();
  const topics = rig.out.messages.slice(reconnected).map(({ topic }) => topic);
  expect(['total', 'rate'].map((name) => topics.includes(`value/counter_0_${name}`))).toEqual([true, false]);
});

test('a repeat has the present total, whatever publish_interval_s holds back, and no leak that is not watched', async () => {
  const counters = { 0: { publish_interval_s: 600 }, 1: { leak_after_h: 24 } };
  const { rig } = await rigWith({ type: 's0', counters });
  await rig.pass(1000);
  for (let pulse = 0; pulse < 5; pulse++) await rig.pass(rig.board.pulse(0) && 1000);
  await rig.pass(60_000);
  expect([rig.out.last('counter/0').pulses, rig.out.last('value/counter_0_pulses')]).toEqual([0, '5']);
  expect([0, 1].map((id) => rig.out.last(`value/counter_${id}_leak`))).toEqual([undefined, '0']);
});

test('an input is unknown after a reconnect, until the board reports it, and an offline total has no age', async () => {
  const { rig } = await rigWith({ type: 'andino-x2', settings: { send_interval_ms: 20_000 } });
  const shown = (kind) =>
    Object.values(statusOf(rig.gateway.snapshot(), '').devices)[0].values.find((value) => value.kind === kind);
  await rig.pass(41_000);
  expect([shown('input').value, shown('counter').age_s]).toEqual(['OFF', expect.any(Number)]);
  rig.disconnect();
  expect(shown('counter').age_s).toBe(null);
  const sent = rig.out.all('value/input_1').length;
  await rig.connect();
  expect([shown('input').value, rig.out.all('value/input_1').length]).toEqual([null, sent]);
  await rig.pass(21_000);
  expect([shown('input').value, rig.out.all('value/input_1').slice(sent)]).toEqual(['OFF', ['0']]);
  expect(rig.out.all('input/1')).toEqual(['OFF']);
});

test("a counter that stands still keeps its topic's time, while another one counts", async () => {
  const { rig } = await rigWith({ type: 's0' });
  await rig.pass(1000);
  for (let pulse = 0; pulse < 30; pulse++) await rig.pass(rig.board.pulse(0) && 1000);
  const [busy, idle] = Object.values(statusOf(rig.gateway.snapshot(), '').devices)[0].values;
  expect(idle.value).toEqual(rig.out.last('counter/1'));
  expect([busy.age_s <= 1, idle.age_s >= 30]).toEqual([true, true]);
});

test("a monitor that stops measuring repeats its totals, and none of its last window's figures", async () => {
  const { rig, sentWithin } = await rigWith({ type: 'ina228', settings: { sample_period_us: 65_000 } });
  rig.board.load = () => ({ volts: 12, amperes: 1 });
  await rig.pass(5000);
  for (const name of ['power', 'max_power']) expect(Number(rig.out.last(`value/${name}`))).toBeCloseTo(12, 1);
  await rig.command('config/set', { streaming: false });
  await rig.pass(2000);
  const topics = new Set((await sentWithin(60_000)).map(({ topic }) => topic));
  expect(topics).toEqual(new Set(['value/energy', 'value/energy_reverse', 'value/charge']));
});

test.each([
  [1.5e-7, '0.00000015'],
  [-2e-9, '-0.000000002'],
  [0.000001, '0.000001'],
  [123_456_789_012.5, '123456789012.5'],
])('%s is written as %s', (value, text) => {
  expect(plainDigits(value)).toBe(text);
});
