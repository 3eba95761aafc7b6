import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join, normalize } from 'node:path';
import { expect, test } from 'vitest';
import { deviceTypes } from '../src/devices/index.ts';
import { ROOT } from './support/processes.js';

/** A folder may use only those before it. docs/architecture.md draws the same order. */
const LAYERS = [
  'common',
  'schema',
  'metering',
  'transport',
  'storage',
  'devices',
  'config',
  'gateway',
  'outputs',
  'cli',
];

const sources = readdirSync(`${ROOT}src`, { recursive: true })
  .filter((path) => path.endsWith('.ts'))
  .map((path) => ({ path, text: readFileSync(`${ROOT}src/${path}`, 'utf8') }));
const folderOf = (path) => path.split('/')[0];
const crossings = sources
  .flatMap(({ path, text }) =>
    [...text.matchAll(/(?:from |import\()'(\.[^']+)'/g)].map(([, target]) => ({
      from: path,
      to: normalize(join(dirname(path), target)),
    })),
  )
  .filter(({ from, to }) => folderOf(from) !== folderOf(to));

test('imports run in one direction', () => {
  const rank = (path) => LAYERS.indexOf(folderOf(path));
  expect(new Set(sources.map(({ path }) => folderOf(path)))).toEqual(new Set(LAYERS));
  expect(crossings.length).toBeGreaterThan(100);
  expect(crossings.filter(({ from, to }) => rank(to) > rank(from))).toEqual([]);
});

test("no folder reaches past another's index", () => {
  expect(crossings.filter(({ to }) => !to.endsWith('/index.ts'))).toEqual([]);
});

test('nothing outside devices/ names a device type, except in an example of the help', () => {
  const names = new RegExp(`['"](${deviceTypes.map(({ name }) => name).join('|')})['"]`);
  expect(sources.filter(({ path, text }) => folderOf(path) !== 'devices' && names.test(text))).toEqual([]);
});
