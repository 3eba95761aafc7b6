import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { program } from '../src/cli/program.ts';
import { PROBLEM_CODES, REFUSAL_CODES } from '../src/common/index.ts';
import { configJsonSchema, loadConfig } from '../src/config/index.ts';
import { deviceTypes } from '../src/devices/index.ts';
import { BRIDGE_LEAVES, DEVICE_LEAVES, Topics } from '../src/outputs/mqtt/index.ts';
import { temporaryFolder } from './support/folders.js';
import { ROOT } from './support/processes.js';

const read = (path) => readFileSync(ROOT + path, 'utf8');
const PAGES = ['README.md', ...readdirSync(`${ROOT}docs`).map((name) => `docs/${name}`)].filter((path) =>
  path.endsWith('.md'),
);
const schema = configJsonSchema();

const blocksIn = (page, language) =>
  [...read(page).matchAll(new RegExp(`^ *\`\`\`${language}\n(.*?)^ *\`\`\``, 'gms'))].map(([, block]) => block);

/** What stands in backticks in the first column of the tables that begin with this heading. */
function listedIn(page, heading) {
  const tables = read(page).match(new RegExp(`^\\| (${heading}) \\|.*\n(\\|.*\n)+`, 'gm')) ?? [];
  const cells = tables.flatMap((table) => table.split('\n').map((row) => row.split('|')[1] ?? ''));
  return new Set(cells.flatMap((cell) => [...cell.matchAll(/`([^`]+)`/g)].map(([, name]) => name)));
}

function leavesOf({ properties, ...leaf }, path = []) {
  if (leaf.additionalProperties) return leavesOf(leaf.additionalProperties, path);
  if (!properties) return [{ path, ...leaf }];
  return Object.entries(properties).flatMap(([key, below]) => leavesOf(below, [...path, key]));
}

test('every config in the docs and the examples loads', () => {
  const files = ['config/example.yaml', 'examples/docker/tty2mqtt.yaml'].map(read);
  const configs = [...files, ...PAGES.flatMap((page) => blocksIn(page, 'yaml'))];
  expect(configs.length).toBeGreaterThan(7);
  for (const text of configs) {
    const folder = temporaryFolder({ 'c.yaml': text, http_password: 'secret' });
    expect(loadConfig(join(folder, 'c.yaml'), {}).devices).not.toEqual({});
  }
});

test('the shipped schema is up to date ("npm run schema" writes it)', () => {
  expect(JSON.parse(read('config/schema.json'))).toEqual(schema);
});

test('the docs list every key and no other, with its default', () => {
  const { devices, $schema: _, ...gateway } = schema.properties;
  const gatewayKeys = leavesOf({ properties: gateway });
  const deviceKeys = devices.additionalProperties.oneOf.flatMap((type) => leavesOf(type));
  const pages = ['configuration', 'relays', 'covers', 'inputs', 'leaks', ...deviceTypes.map(({ name }) => name)].map(
    (name) => `docs/${name}.md`,
  );
  expect(new Set(pages.flatMap((page) => [...listedIn(page, 'Key|Stream setting')]))).toEqual(
    new Set([
      ...gatewayKeys.map(({ path }) => path.join('.')),
      ...deviceKeys.map(({ path }) => path.at(-1)),
      'settings',
    ]),
  );
  for (const { path, default: value } of gatewayKeys.filter((key) => key.default !== undefined))
    expect(read(pages[0])).toContain(`| \`${path.join('.')}\` | \`${value}\` |`);
});

test('the docs list the topics of every point, and no other', () => {
  const topics = new Topics('base');
  const config = {
    counters: {},
    relays: {},
    covers: { '<key>': {} },
    sensors: { '<field>': {} },
    register_access: 'reg_write',
  };
  const points = deviceTypes.flatMap((type) =>
    type.points(config, { hasChannels: true, hasSensor: true, shield: 4, sensors: ['temperature_<bus>_<n>'] }),
  );
  const VERBS = {
    relay: ['set', 'pulse'],
    cover: ['set'],
    light: ['set'],
    counter: ['set', 'held', 'leak', 'recompute'],
    setting: ['set'],
  };
  const ofPoints = points.flatMap(({ kind, id, topic }) => {
    const point = { kind, topic, id: ['action', 'sensor', 'cover'].includes(kind) ? id : '<n>' };
    return [
      topics.state('<device>', point),
      ...(VERBS[kind] ?? []).map((verb) => topics.command('<device>', point, verb)),
    ];
  });
  const fixed = [
    ...[
      topics.probe,
      topics.canary,
      topics.rollCall,
      topics.copy('<device>', '<type>'),
      topics.throttled('<device>', '…'),
      topics.press('<device>', '<n>'),
      topics.plainValue('<device>', '<name>'),
    ],
    ...['start_afresh', 'other_totals'].map((id) => topics.command('<device>', { kind: 'action', id })),
    ...BRIDGE_LEAVES.map((leaf) => topics.bridge(leaf)),
    ...DEVICE_LEAVES.map((leaf) => topics.device('<device>', leaf)),
  ];
  expect(listedIn('docs/topics.md', 'Topic')).toEqual(
    new Set([...ofPoints, ...fixed].map((topic) => topic.replace('base/', ''))),
  );
});

test('troubleshooting has a row for each problem code, and the source raises each', () => {
  expect(listedIn('docs/troubleshooting.md', 'Code')).toEqual(new Set(PROBLEM_CODES));
  const files = readdirSync(`${ROOT}src`, { recursive: true }).filter(
    (path) => path.endsWith('.ts') && path !== 'common/problem-codes.ts',
  );
  const source = files.map((path) => read(`src/${path}`)).join();
  expect(PROBLEM_CODES.filter((code) => !source.includes(`'${code}'`))).toEqual([]);
});

test('the topics have a row for each code of a refusal', () => {
  expect(listedIn('docs/topics.md', '`code`')).toEqual(new Set(['code', ...REFUSAL_CODES]));
});

test('the commands and flags in the docs exist', () => {
  expect(listedIn('README.md', 'Command')).toEqual(new Set(program.commands.map((command) => command.name())));
  const text = PAGES.map(read).join('\n');
  const uses = [...text.matchAll(/(?:^|`|sudo |\$ )tty2mqtt ([a-z-]+)([^`\n]*)/gm)].filter(
    ([line]) => !/needs/.test(line),
  );
  expect(uses.length).toBeGreaterThan(10);
  for (const [line, name, rest] of uses) {
    const flags = program.commands.find((command) => command.name() === name)?.options.map(({ long }) => long);
    expect(flags, line).toEqual(expect.arrayContaining(rest.match(/--[a-z]+/g) ?? []));
  }
  const { scripts } = JSON.parse(read('package.json'));
  for (const [, name] of text.matchAll(/npm run ([\w:-]+)/g)) expect(Object.keys(scripts)).toContain(name);
});

test('links and source paths lead somewhere', () => {
  for (const page of [...PAGES, 'CHANGELOG.md']) {
    for (const [link, path, anchor] of read(page).matchAll(/\]\((?!https:)([^)#]*)(?:#([^)]+))?\)/g)) {
      const target = path ? join(dirname(page), path) : page;
      expect(existsSync(ROOT + target), link).toBe(true);
      const anchorOf = (heading) =>
        heading
          .toLowerCase()
          .replace(/^#+ |[^\w -]/g, '')
          .replaceAll(' ', '-');
      if (anchor)
        expect(
          read(target)
            .match(/^#+ .*/gm)
            .map(anchorOf),
          link,
        ).toContain(anchor);
    }
  }
  for (const [, path] of read('docs/architecture.md').matchAll(/(?<!one, as )`(?:src\/)?(\w+\/[\w/-]+\.ts)`/g))
    expect(existsSync(`${ROOT}src/${path}`), path).toBe(true);
});
