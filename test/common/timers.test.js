import { expect, onTestFinished, test, vi } from 'vitest';
import { Timers } from '../../src/common/index.ts';
import { useVirtualTime } from '../support/rig.js';

/** In virtual time, reading the input takes a millisecond. */
const now = () => Math.round(performance.now() / 10) * 10;

function virtualTimers() {
  useVirtualTime();
  const ending = new AbortController();
  onTestFinished(() => ending.abort());
  return { timers: new Timers(ending.signal), ending };
}

test('regular checks share their wake-ups, whenever they began, and none comes late', () => {
  const { timers, ending } = virtualTimers();
  const everySecond = [];
  const everyThird = [];
  const again = () => timers.checkWithin(3000, () => everyThird.push(now()) && again());
  vi.advanceTimersByTime(300);
  timers.checkEvery(1000, () => everySecond.push(now()));
  vi.advanceTimersByTime(450);
  again();
  vi.advanceTimersByTime(5500);
  ending.abort();
  vi.advanceTimersByTime(5000);

  expect(everySecond).toEqual([1000, 2000, 3000, 4000, 5000, 6000]);
  expect(everyThird).toEqual([3000, 6000]);
});

test('a check that is due before the next shared wake-up keeps its time, as does any other timer', () => {
  const { timers } = virtualTimers();
  const times = {};
  vi.advanceTimersByTime(100);
  timers.checkWithin(500, () => Object.assign(times, { check: now() }));
  timers.after(1500, () => Object.assign(times, { pulseEnd: now() }));
  vi.advanceTimersByTime(3000);

  expect(times).toEqual({ check: 600, pulseEnd: 1600 });
});

test('a sleep that may end early ends on a shared wake-up', async () => {
  const { timers } = virtualTimers();
  vi.advanceTimersByTime(700);
  const endedAt = timers.sleepAtMost(30_000).then(now);
  await vi.advanceTimersByTimeAsync(31_000);

  expect(await endedAt).toBe(30_000);
});

test('a wait that ends or fails as it begins leaves no timer', async () => {
  const { timers } = virtualTimers();
  const refuse = () => {
    throw new Error('refused');
  };
  expect(await timers.waitFor(1000, (done) => done('answer'))).toBe('answer');
  await expect(timers.waitFor(1000, refuse)).rejects.toThrow('refused');
  expect(vi.getTimerCount()).toBe(0);
});
