import { expect, test, vi } from 'vitest';
import { SendWindow } from '../../src/outputs/mqtt/send-window.ts';
import { useVirtualTime } from '../support/rig.js';

test.each([
  ['a slow link carries in about half a second', 100, 100, 8, 3000, 8000],
  ['a far link carries in its own delay and a little more', 1500, 1500, 10, 15_000, 25_000],
  ['its limit allows on a quick link', 1, 1, 10_000, 32_768, 32_768],
  ['its limit allows on a quick link whose delay has grown', 20, 600, 10_000, 32_768, 32_768],
])('the window grows to what %s', (_, firstDelayMs, delayMs, bytesPerMs, least, most) => {
  useVirtualTime();
  const window = new SendWindow();
  const answer = (bytes, tookMs) => {
    const sentAtMs = performance.now();
    vi.advanceTimersByTime(tookMs);
    window.onAnswer(Math.min(bytes, 1000), bytes, sentAtMs);
    return window.bytes;
  };
  answer(0, firstDelayMs);
  const sizes = Array.from({ length: 400 }, () => answer(window.bytes, Math.max(delayMs, window.bytes / bytesPerMs)));
  expect(Math.max(...sizes.slice(200))).toBeGreaterThanOrEqual(least);
  expect(Math.max(...sizes.slice(200))).toBeLessThanOrEqual(most);
});
