import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { deviceTypes } from '../src/devices/index.ts';
import { ROOT } from './support/processes.js';

/** A folder may use only those before it. docs/architecture.md lists the same order. */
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
/** By file: the files and packages that it imports in any way, be it only for a type. */
const imports = new Map(
  sources.map(({ path, text }) => [
    path,
    [...text.matchAll(/(?:\bfrom |^import |\bimport\()'([^']+)'/gm)].map(([, target]) =>
      target.startsWith('.') ? join(dirname(path), target) : `package:${target}`,
    ),
  ]),
);
const folderOf = (path) => path.split('/')[0];
const edges = [...imports].flatMap(([from, targets]) =>
  targets.filter((to) => imports.has(to)).map((to) => ({ from, to })),
);
const crossings = edges.filter(({ from, to }) => folderOf(from) !== folderOf(to));

/** All that these files import, by any number of steps. */
function reachedFrom(paths) {
  const reached = new Set(paths.flatMap((path) => imports.get(path)));
  for (const path of reached) for (const next of imports.get(path) ?? []) reached.add(next);
  return reached;
}

test('imports run in one direction, and only between folders that have their place in the order', () => {
  const rank = (path) => LAYERS.indexOf(folderOf(path));
  const runsDown = ({ from, to }) => rank(to) >= 0 && rank(to) < rank(from);
  expect(crossings).not.toEqual([]);
  expect(crossings.filter((crossing) => !runsDown(crossing))).toEqual([]);
});

test("no folder reaches past another's index", () => {
  expect(crossings.filter(({ to }) => !to.endsWith('/index.ts'))).toEqual([]);
});

test('no file imports itself by way of others, not even for a type', () => {
  expect([...imports.keys()].filter((path) => reachedFrom([path]).has(path))).toEqual([]);
});

test('the gateway reaches no output, and no library of one', () => {
  const reached = [...reachedFrom([...imports.keys()].filter((path) => folderOf(path) === 'gateway'))];
  expect(reached).toContain('transport/serial.ts');
  expect(reached.filter((path) => /(^|[/:])(outputs|mqtt|aedes|homeassistant|https?)(\/|$)/.test(path))).toEqual([]);
});

test("no output uses another, except that Home Assistant's goes over MQTT", () => {
  const outputOf = (path) => /^outputs\/(\w+)\//.exec(path)?.[1];
  const uses = edges
    .map(({ from, to }) => [outputOf(from), outputOf(to)])
    .filter(([from, to]) => from && to && from !== to);
  expect(new Set(uses.map((pair) => pair.join(' uses ')))).toEqual(new Set(['homeassistant uses mqtt']));
});

test('nothing outside devices/ names a device type, except in an example of the help', () => {
  const names = new RegExp(`['"](${deviceTypes.map(({ name }) => name).join('|')})['"]`);
  expect(sources.filter(({ path, text }) => folderOf(path) !== 'devices' && names.test(text))).toEqual([]);
});
