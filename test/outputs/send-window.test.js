import { expect, test } from 'vitest';
import { SendWindow } from '../../src/outputs/mqtt/send-window.ts';

test.each([
  ['a slow link carries in half a second', 100, 8, 4000],
  ['a far link carries in its own delay and a little more', 1500, 10, 19_000],
  ['its limit allows on a quick link', 1, 10_000, 32_768],
])('the window settles at what %s', (_, delayMs, bytesPerMs, bytes) => {
  const window = new SendWindow();
  window.onAnswer(0, 0, delayMs);
  for (let answer = 0; answer < 500; answer++)
    window.onAnswer(100, window.bytes, Math.max(delayMs, window.bytes / bytesPerMs));
  expect(Math.abs(window.bytes - bytes)).toBeLessThanOrEqual(100);
});
