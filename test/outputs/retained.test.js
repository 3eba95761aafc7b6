import { expect, test, vi } from 'vitest';
import { Timers } from '../../src/common/index.ts';
import { Topics } from '../../src/outputs/mqtt/index.ts';
import { Retained } from '../../src/outputs/mqtt/retained.ts';
import { useVirtualTime } from '../support/rig.js';

test('a withheld total stays on the broker, and its device gets the whole time to fill the topic afterwards', async () => {
  useVirtualTime();
  const topic = 'base/cellar/counter/0';
  const published = [];
  let isWithheld = true;
  const checks = { isContested: () => false, isWithheld: () => isWithheld, expectedTopics: () => new Set([topic]) };
  const retained = new Retained(new Topics('base'), checks);
  retained.onMessage(topic, Buffer.from('{"total":5}'), true);
  retained.connect(new Timers(new AbortController().signal), (...message) => published.push(message));
  await vi.advanceTimersByTimeAsync(600_000);
  isWithheld = false;
  await vi.advanceTimersByTimeAsync(65_000);
  expect(published).toEqual([]);
  await vi.advanceTimersByTimeAsync(10_000);
  expect(published).toEqual([[topic, '']]);
});
