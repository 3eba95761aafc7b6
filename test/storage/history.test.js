import { appendFileSync, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { History } from '../../src/storage/index.ts';
import { temporaryFolder } from '../support/folders.js';
import { ownProblems, recordingLog } from '../support/stand-ins.js';

const open = (folder, maxBytes = 2 ** 24) => new History(folder, maxBytes, recordingLog(), ownProblems());
const numbers = (from, to) => Array.from({ length: to - from }, (_, index) => from + index);
const filesIn = (folder) => readdirSync(join(folder, 'history')).map((name) => join(folder, 'history', name));

function add(history, payloads) {
  for (const payload of payloads) history.add({ topic: 'base/dev/counter/0', time: '2026-06-01T12:00:00Z', payload });
}

async function drain(history) {
  const batches = [];
  while (await history.deliverNext(async (entries) => batches.push(entries.map(({ payload }) => payload))));
  return batches;
}

test('an hour of readings comes back in order and in small batches, across a restart', async () => {
  const folder = temporaryFolder();
  const before = open(folder);
  add(before, numbers(0, 7200));
  await before.flush();
  const after = open(folder);
  add(after, numbers(7200, 7250));
  const batches = await drain(after);
  expect(batches.flat()).toEqual(numbers(0, 7250));
  expect([Math.max(...batches.map(({ length }) => length)), filesIn(folder), after.bytes]).toEqual([100, [], 0]);
});

test('the oldest entries go first when it is full, and are counted', async () => {
  const folder = temporaryFolder();
  const history = open(folder, 20_000);
  for (let from = 0; from < 2000; from += 100) {
    add(history, numbers(from, from + 100));
    await history.flush();
    expect(filesIn(folder).reduce((sum, path) => sum + statSync(path).size, 0)).toBeLessThanOrEqual(20_000);
  }
  expect(history.dropped).toBeGreaterThan(1600);
  expect((await drain(history)).flat()).toEqual(numbers(history.dropped, 2000));
});

test('a size of 0 keeps nothing', async () => {
  const folder = temporaryFolder();
  const history = open(folder, 0);
  add(history, [1]);
  await history.flush();
  expect([await drain(history), readdirSync(folder)]).toEqual([[], []]);
});

test('a line that a power cut has torn costs no other', async () => {
  const folder = temporaryFolder();
  const before = open(folder);
  add(before, [1, 2]);
  await before.flush();
  appendFileSync(filesIn(folder)[0], '{"topic":"base/de');
  const after = open(folder);
  add(after, [3]);
  await after.flush();
  expect((await drain(after)).flat()).toEqual([1, 2, 3]);
});

test('a batch that the broker did not take is offered again', async () => {
  const history = open(temporaryFolder());
  add(history, [1, 2]);
  await history.flush();
  await expect(history.deliverNext(() => Promise.reject(new Error('lost')))).rejects.toThrow('lost');
  expect(await drain(history)).toEqual([[1, 2]]);
});

test('entries get the true times when the clock is set, but those of an earlier process keep theirs', async () => {
  vi.useFakeTimers({ toFake: ['Date'], now: new Date('2026-06-01T12:00:00Z') });
  onTestFinished(() => vi.useRealTimers());
  const folder = temporaryFolder();
  const earlier = open(folder);
  add(earlier, ['earlier']);
  await earlier.flush();
  const history = open(folder);
  add(history, [{ time: '2026-06-01T12:00:00Z' }]);
  await history.flush();
  add(history, ['in memory']);
  vi.setSystemTime(new Date('2026-06-01T14:00:00Z'));
  const entries = [];
  while (await history.deliverNext(async (some) => entries.push(...some)));
  const hourOf = (time) => Math.round(Date.parse(time) / 3600_000) % 24;
  expect([...entries.map(({ time }) => time), entries[1].payload.time].map(hourOf)).toEqual([12, 14, 14, 14]);
});
