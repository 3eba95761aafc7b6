import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { setImmediate as afterInput } from 'node:timers/promises';
import { expect, test, vi } from 'vitest';
import { ClockWatcher, Timers } from '../../src/common/index.ts';
import { until } from '../support/processes.js';
import { useVirtualTime } from '../support/rig.js';
import { VirtualMachine } from '../support/stand-ins.js';

const standStill = (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);

test('input that waited through a standstill is late, also if a busy machine is slow to read it', async ({
  onTestFinished,
}) => {
  const ending = new AbortController();
  onTestFinished(() => ending.abort());
  const server = createServer().listen({ host: '127.0.0.1', port: 0, signal: ending.signal });
  await once(server, 'listening');
  const board = connect(server.address().port, '127.0.0.1');
  const [[port]] = await Promise.all([once(server, 'connection'), once(board, 'connect')]);
  onTestFinished(() => board.destroy());
  const clock = new ClockWatcher(new VirtualMachine({ synced: true }));
  const wasLate = new Promise((resolve) => port.once('data', () => resolve(clock.stoodStill)));

  await afterInput();
  void clock.start(new Timers(ending.signal));
  // This timer runs after the watcher has noticed the standstill, and before the input is read.
  setTimeout(() => standStill(300), 1100);
  board.write('pulse');
  standStill(1600);

  expect(await wasLate).toBe(true);
  await until(() => !clock.stoodStill);
});

test('the watcher wakes up every third second while nothing counts, and each second again after a count', () => {
  useVirtualTime();
  const clock = new ClockWatcher(new VirtualMachine({ synced: true }));
  const ticks = vi.spyOn(clock, 'check');
  const ticksIn = (ms) => {
    ticks.mockClear();
    vi.advanceTimersByTime(ms);
    return ticks.mock.calls.length;
  };
  void clock.start(new Timers(new AbortController().signal));
  expect([ticksIn(30_000), ticksIn(3000), ticksIn(30_000), clock.stoodStill]).toEqual([30, 2, 10, false]);
  clock.onCounted();
  expect([ticksIn(3000), ticksIn(10_000)]).toEqual([1, 10]);
});

test('a machine that never synchronises is asked once an hour in the end', async () => {
  useVirtualTime();
  const machine = new VirtualMachine();
  const asks = vi.spyOn(machine, 'isClockSynchronised');
  await new ClockWatcher(machine).start(new Timers(new AbortController().signal));
  vi.advanceTimersByTime(2 * 3_600_000);
  expect(asks.mock.calls.length).toBeLessThan(18);
  asks.mockClear();
  vi.advanceTimersByTime(10 * 3_600_000);
  expect(asks.mock.calls.length).toBeLessThanOrEqual(10);
});
