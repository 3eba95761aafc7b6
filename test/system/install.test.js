import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect } from 'vitest';
import { ROOT, test } from '../support/e2e.js';
import { runOrThrow } from '../support/processes.js';
import { cleanClone, debianRoot, nodeRelease, packageFor } from '../support/roots.js';

/** npm 12 needs a newer Node too. */
async function pathWith(world, npm) {
  if (npm === 'at hand') return process.env.PATH;
  const { code, stderr } = await world.start('npm', ['install', '--prefix', 'tools', '--no-save', `npm@${npm}`]).exited;
  expect(code, stderr).toBe(0);
  return [world.path('tools/node_modules/.bin'), nodeRelease(24), process.env.PATH].join(':');
}

/** Runs the lines of a shell block in the docs that holds `marker`, into a prefix that needs no sudo. */
async function follow(world, marker, options) {
  const blocks = [...readFileSync(`${ROOT}docs/installing.md`, 'utf8').matchAll(/```sh\n(.*?)```/gs)].map(
    ([, block]) => block,
  );
  const script = blocks.find((block) => block.includes(marker)).replaceAll('sudo ', '');
  const env = { npm_config_prefix: world.path('global'), ...options.env };
  const { code, stderr } = await world.start('sh', ['-ec', script], { ...options, env }).exited;
  expect(code, stderr).toBe(0);

  const demo = world.start(world.path('global/bin/tty2mqtt'), ['demo', '--port', '0'], { env });
  for (const reading of [/Heat pump.* kWh/, /Water.* L/, /Voltage.* V/, /on \/dev\/pts/]) await demo.says(reading);
  expect((await demo.stop()).code).toBe(0);
}

describe.for(['at hand', '12'])('with the npm %s, the demo runs', (npm) => {
  test('from a tarball, which holds only what it needs', async ({ world }) => {
    const cwd = cleanClone(world);
    await follow(world, 'npm ci && npm pack', { cwd, env: { PATH: await pathWith(world, npm) } });
    const packed = runOrThrow('sh', ['-c', 'tar tf *.tgz | cut -d/ -f2 | sort -u'], { cwd, env: { LC_ALL: 'C' } });
    expect(packed.trim().split('\n')).toEqual(
      'CHANGELOG.md LICENSE README.md config dist docs examples package.json packaging systemd'.split(' '),
    );
  });

  test('from a git URL', async ({ world }) => {
    await follow(world, 'git+', { env: { URL: `file://${cleanClone(world)}`, PATH: await pathWith(world, npm) } });
  });
});

describe('the Debian package', () => {
  test.for(['arm64', 'armhf', 'amd64'])(
    'for %s is small, and lintian finds no error in it',
    async (architecture, { world }) => {
      expect(statSync(packageFor(architecture)).size).toBeLessThan(5 * 2 ** 20);
      const { code, stdout } = await world.start('lintian', ['--fail-on', 'error', packageFor(architecture)]).exited;
      expect(code, stdout).toBe(0);
    },
  );

  test('holds the manual, with its pictures and examples, and no link that leads nowhere', ({ world }) => {
    runOrThrow('dpkg-deb', ['-x', packageFor('arm64'), world.folder]);
    const manual = world.path('usr/share/doc/tty2mqtt');
    const paths = readdirSync(manual, { recursive: true });
    const inRepository = runOrThrow('git', ['ls-files', 'README.md', 'CHANGELOG.md', 'docs', 'examples'], {
      cwd: ROOT,
    });
    expect(paths).toEqual(expect.arrayContaining(inRepository.trim().split('\n')));
    const targets = paths
      .filter((path) => path.endsWith('.md'))
      .flatMap((page) =>
        [...readFileSync(join(manual, page), 'utf8').matchAll(/\]\((?!\w+:)([^)#]+)/g)].map(([, target]) =>
          join(manual, dirname(page), target),
        ),
      );
    expect(targets).toContain(join(manual, 'docs/getting-started.md'));
    expect(targets.filter((target) => !existsSync(target))).toEqual([]);
  });

  test.for([
    ['arm64', 'qemu-aarch64-static', ''],
    ['armhf', 'qemu-arm-static', ''],
    ['armhf', 'qemu-arm-static', '6'],
  ])('for %s opens a port under %s %s', async ([architecture, qemu, armVersion], { world }) => {
    const root = debianRoot(architecture);
    runOrThrow('dpkg-deb', ['-x', packageFor(architecture), world.path('package')]);
    const { config } = await world.device('andino-x1');
    const args = ['-L', root, `${root}/usr/bin/node`, world.path('package/usr/bin/tty2mqtt'), 'scan', config.port];
    // The binding's loader takes the Pi Zero's build where it is told ARM_VERSION=6.
    const { stdout, stderr } = await world.start(qemu, args, { env: { ARM_VERSION: armVersion } }).exited;
    expect(stdout, stderr).toContain('type: andino-x1');
  });
});
