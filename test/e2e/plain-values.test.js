import { expect } from 'vitest';
import { quick, test } from '../support/e2e.js';

test('plain values are bare numbers, are not retained, and come again with the broker', async ({ world }) => {
  const cabinet = await world.device('andino-x2');
  cabinet.board.counts[1] = 5;
  const devices = { cabinet: quick(cabinet, { counters: { 1: { pulses_per_unit: 2, unit: 'L' } } }) };
  const { mqtt, broker, gateway } = await world.running(devices, { mqtt: { plain_values: true } });
  await mqtt.sees('cabinet/value/counter_1_total', 2.5);
  await mqtt.command('cabinet/relay/1/set', 'ON');
  await mqtt.sees('cabinet/value/relay_1', 1);
  const plainOf = ({ messages }) => messages.filter(({ topic }) => topic.includes('/value/'));
  expect(plainOf(mqtt).filter(({ text }) => !/^-?\d+(\.\d+)?$/.test(text))).toEqual([]);
  expect(mqtt.all('cabinet/value/relay_3')).toEqual([]);

  const late = await world.listener();
  await late.sees('cabinet/counter/1');
  await late.command('cabinet/relay/2/set', 'OFF');
  expect(plainOf(late).filter(({ retain }) => retain)).toEqual([]);

  gateway.process.kill('SIGSTOP');
  await broker.stop();
  await broker.start();
  const afterOutage = await world.listener();
  gateway.process.kill('SIGCONT');
  await afterOutage.sees('cabinet/value/counter_1_total', 2.5);
});
