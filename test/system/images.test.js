import { once } from 'node:events';
import { existsSync, mkdirSync, readFileSync, realpathSync } from 'node:fs';
import { createServer } from 'node:http';
import { dirname } from 'node:path';
import { afterAll, beforeAll, expect } from 'vitest';
import { parse } from 'yaml';
import { freePort, ROOT, test, until } from '../support/e2e.js';
import { ask } from '../support/http.js';
import { findProgram, runOrThrow } from '../support/processes.js';
import { cleanClone, debianRoot } from '../support/roots.js';
import { World } from '../support/world.js';

// With buildah, which needs no engine. No registry is asked: a Debian system with Node stands in for the base image.

const BASE = 'docker.io/library/node:22-bookworm-slim';
const APP = `${ROOT}release/home-assistant-app/tty2mqtt`;
const store = new World();
const BUILDAH = ['--root', store.path('root'), '--runroot', store.path('run'), '--storage-driver', 'vfs'];
const buildah = (...args) => runOrThrow('buildah', [...BUILDAH, ...args]).trim();

beforeAll(() => {
  const container = buildah('from', 'scratch');
  const folder = buildah('mount', container);
  const npm = dirname(dirname(realpathSync(findProgram('npm'))));
  const script = `cp -a ${debianRoot('image')}/. . && cp -aL ${npm} usr/local/lib/npm && ln -s ../lib/npm/bin/npm-cli.js usr/local/bin/npm &&
    echo offline=true > root/.npmrc && echo node:x:1000:1000::/tmp:/bin/sh >> etc/passwd && echo node:x:1000: >> etc/group`;
  runOrThrow('sh', ['-c', script], { cwd: folder });
  buildah('commit', '--rm', container, BASE);
});
afterAll(() => store.end(), 120_000);

/** Gives the image's config, and a function that runs a command in a new container of it. */
async function build(world, name, context, volumes) {
  const cache = `${runOrThrow('npm', ['config', 'get', 'cache']).trim()}:/root/.npm`;
  const options = ['--isolation', 'chroot', '--format', 'docker', '--pull-never', '-v', cache, '-t', name];
  const { code, stderr } = await world.start('buildah', [...BUILDAH, 'build', ...options, context]).exited;
  expect(code, stderr).toBe(0);
  const container = buildah('from', '--pull-never', name);
  const mounts = Object.entries(volumes).flatMap(([inside, outside]) => ['-v', `${outside}:${inside}`]);
  const run = (command, env = []) => {
    const args = [
      ...BUILDAH,
      'run',
      '--isolation',
      'chroot',
      ...mounts,
      ...env.flatMap((each) => ['--env', each]),
      container,
      '--',
      ...command,
    ];
    const child = world.start('buildah', args, { detached: true });
    // buildah does not pass a signal on to what it runs.
    world.onEnd(() => child.process.exitCode === null && process.kill(-child.process.pid, 'SIGKILL'));
    return child;
  };
  return { config: JSON.parse(buildah('inspect', '--type', 'image', name)).Docker.config, run };
}

test('the container image runs the gateway as its own user, and its health check tells', async ({ world }) => {
  const cellar = await world.device('s0', { tcp: true });
  const broker = await world.broker();
  for (const name of ['config', 'data']) mkdirSync(world.path(name));
  runOrThrow('chown', ['1000:1000', world.path('data')]);
  world.configure({ state_dir: undefined, devices: { cellar: cellar.config } }, 'config/tty2mqtt.yaml');
  const { config, run } = await build(world, 'gateway', cleanClone(world), {
    '/config': world.path('config'),
    '/data': world.path('data'),
  });
  const health = async () => (await run(config.Healthcheck.Test.slice(1)).exited).code;
  expect([config.User, await health(), (await run(['perl', '-e', '1']).exited).code]).toEqual(['node', 1, 0]);

  run([...config.Entrypoint, ...config.Cmd]);
  await until(async () => (await health()) === 0);
  await broker.stop();
  const inContainer = (...args) => run([...config.Entrypoint, ...args]).exited;
  expect((await inContainer('send', 'cellar/counter/0/set', '77')).code).toBe(0);
  expect((await inContainer('status')).stdout).toMatch(/broker_unreachable[\s\S]*dial 77/);
  await broker.start();
  await until(async () => (await health()) === 0);
  await cellar.unplug();
  await until(async () => (await health()) === 1);
  expect(existsSync(world.path('data/state.a'))).toBe(true);
  expect((await run([...config.Entrypoint, 'demo', '--port', '0', '--duration', '4']).exited).stdout).toMatch(
    /s0 on \/dev\/pts/,
  );
});

test("the app counts before there is a broker, follows the Supervisor's login, and outlives an unplugged device", async ({
  world,
}) => {
  const cellar = await world.device('s0', { tcp: true });
  const cabinet = await world.device('andino-x2', { tcp: true });
  const allow = (password) => runOrThrow('mosquitto_passwd', ['-b', '-c', world.path('logins'), 'addons', password]);
  allow('hunter2');
  const broker = await world.broker(`password_file ${world.path('logins')}`);
  const login = { username: 'addons', password: 'hunter2' };
  let answer = { result: 'error', message: 'Service not enabled' };
  const mayUseApi = parse(readFileSync(`${APP}/config.yaml`, 'utf8')).hassio_api;
  const supervisor = createServer(({ url, headers }, response) => {
    if (url === '/host/info' && headers.authorization === 'Bearer token' && mayUseApi) {
      response.end(JSON.stringify({ result: 'ok', data: { dt_synchronized: true } }));
      return;
    }
    const isAllowed = url === '/services/mqtt' && headers.authorization === 'Bearer token';
    response.writeHead(!isAllowed ? 403 : answer.data ? 200 : 400).end(JSON.stringify(isAllowed ? answer : {}));
  });
  await once(supervisor.listen(0, '127.0.0.1'), 'listening');
  world.onEnd(() => supervisor.close());

  const options = {
    devices: [
      { key: 'cellar', ...cellar.config },
      { key: 'cabinet', ...cabinet.config },
    ],
    meters: [{ device: 'cellar', input: 0, name: 'Heat pump', unit: 'kWh', pulses_per_unit: 1000 }],
  };
  const { schema, ingress, ingress_port: declaredPort, watchdog } = parse(readFileSync(`${APP}/config.yaml`, 'utf8'));
  for (const list of ['devices', 'meters'])
    expect(Object.keys(schema[list][0])).toEqual(expect.arrayContaining(Object.keys(options[list][0])));
  for (const name of ['config', 'data']) mkdirSync(world.path(name));
  runOrThrow('chmod', ['600', world.write('data/options.json', JSON.stringify(options))]);
  world.write('config/tty2mqtt.yaml', 'devices: { cabinet: { relays: { 1: { name: Pump } } } }');

  const { config, run } = await build(world, 'app', APP, {
    '/config': world.path('config'),
    '/data': world.path('data'),
  });
  const ingressPort = await freePort();
  const app = run(config.Cmd, [
    `INGRESS_PORT=${ingressPort}`,
    'SUPERVISOR_TOKEN=token',
    `SUPERVISOR_API=http://127.0.0.1:${supervisor.address().port}`,
  ]);
  await app.says(/serial port[\s\S]*offers no MQTT broker yet \(Service not enabled\)/);
  const stored = () => world.stored('cellar/s0', 'data/state')?.counters[0];
  await until(stored);
  cellar.board.pulse(0);
  await until(() => stored().pulses === 1);
  expect(world.stored('cellar/s0', 'data/state').trail.tallies[0].latest.at.synced).toBe(true);

  // The Supervisor passes on the name under which the browser knows Home Assistant. Another app has another address.
  const headers = { host: 'home.example.org' };
  const page = await ask(ingressPort, '/', { headers });
  const status = await ask(ingressPort, '/api/status', { headers });
  expect([ingress, page.body, status.body]).toEqual([
    true,
    expect.stringContaining('<h1'),
    expect.stringContaining('Heat pump'),
  ]);
  expect((await ask(ingressPort, '/api/status', { localAddress: '127.0.0.2' })).status).toBe(403);

  const [, watchedPort, watchedPath] = /^http:\/\/\[HOST\]:\[PORT:(\d+)\](.*)/.exec(watchdog);
  expect([Number(watchedPort), (await ask(ingressPort, watchedPath)).status]).toEqual([declaredPort, 200]);

  answer = { result: 'ok', data: { host: '127.0.0.1', port: broker.port, ssl: false, ...login } };
  await app.says(/Connected/);
  await broker.stop();
  login.password = 'hunter3';
  allow(login.password);
  Object.assign(answer.data, login);
  await broker.start();
  const mqtt = await world.listener(world.url, login);
  await mqtt.sees('cellar/counter/0', ({ unit, pulses }) => unit === 'kWh' && pulses === 1);
  expect((await mqtt.sees('bridge/points')).cabinet).toContainEqual({ kind: 'relay', id: '1', label: 'Pump' });

  await cellar.unplug();
  await mqtt.sees('cellar/availability', 'offline');
  expect((await ask(ingressPort, watchedPath)).status).toBe(200);
  expect((await mqtt.command('cabinet/relay/1/set', 'ON')).ok).toBe(true);
  expect([config.Healthcheck, existsSync(world.path('data/state/state.a')), app.output.includes('hunter2')]).toEqual([
    undefined,
    true,
    false,
  ]);
});
