import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { hostname } from 'node:os';
import { text } from 'node:stream/consumers';
import { describe, expect } from 'vitest';
import { counted, freePort, quick, test, until } from '../support/e2e.js';
import { ask, metricsOn, rawClient } from '../support/http.js';
import { givePast } from '../support/past.js';

const HEAT_PUMP = { 0: { name: 'Heat "pump"\n\\', pulses_per_unit: 1000, unit: 'kWh' } };
const basic = (login) => ({ authorization: `Basic ${Buffer.from(login).toString('base64')}` });

async function serving(world, devices, http = {}, more = {}) {
  const port = await freePort();
  return { port, ...(await world.running(devices, { http: { port, ...http }, ...more })) };
}

describe.concurrent('the metrics', () => {
  test('are in base units, and lack what is unknown or no longer holds', async ({ world }) => {
    const [cellar, cabinet, bench] = await Promise.all(['s0', 'andino-x2', 'ina228'].map((type) => world.device(type)));
    cellar.board.channels[0].count = 1500;
    Object.assign(cabinet.board.counts, { 1: 30, 2: 8 });
    bench.board.load = () => ({ volts: 12, amperes: 1 });
    const counters = { 1: { pulses_per_unit: 2, unit: 'L' }, 2: { pulses_per_unit: 4, unit: 'turns' } };
    const { port, mqtt } = await serving(world, {
      cellar: { ...cellar.config, counters: HEAT_PUMP },
      cabinet: quick(cabinet, { counters }),
      bench: bench.config,
    });
    await Promise.all([counted(mqtt, 1500), counted(mqtt, 30, 'cabinet/counter/1')]);
    await mqtt.command('cellar/counter/0/set', '10');
    await mqtt.command('cabinet/relay/1/set', 'ON');
    await mqtt.sees('bench/measurement', ({ energy }) => energy > 0);
    const heatPump = '{device="cellar",counter="0"}';
    const water = '{device="cabinet",counter="1"}';
    const metrics = await metricsOn(port);
    expect(metrics).toMatchObject({
      [`counter_pulses_total${heatPump}`]: 1500,
      [`meter_energy_joules_total${heatPump}`]: 5.4e6,
      [`meter_reading_joules${heatPump}`]: 36e6,
      'meter_info{device="cellar",counter="0",name="Heat \\"pump\\" \\\\",unit="kWh",kind="energy"}': 1,
      [`meter_volume_cubic_meters_total${water}`]: 0.015,
      'meter_units_total{device="cabinet",counter="2",unit="turns"}': 2,
      'relay_on{device="cabinet",relay="1"}': 1,
      'monitor_power_watts{device="bench"}': expect.closeTo(12, 1),
      problems: 0,
    });
    expect(Object.keys(metrics).filter((key) => /meter_power|yesterday|relay="3"|^problem\{/.test(key))).toEqual([]);
    expect(await ask(port, '/health')).toMatchObject({ status: 200, body: '{"ok":true,"problems":[]}' });

    await Promise.all([cabinet.unplug(), bench.unplug()]);
    for (const name of ['cabinet', 'bench']) await mqtt.sees(`${name}/availability`, 'offline');
    const offline = await metricsOn(port);
    expect(offline).toMatchObject({
      'device_online{device="cabinet"}': 0,
      [`counter_pulses_total${water}`]: 30,
      'monitor_energy_joules_total{device="bench"}': expect.any(Number),
      problems: 2,
    });
    const keys = Object.keys(offline);
    expect(keys.filter((key) => /^(relay|input|sensor|meter_flow|monitor_(power|volt))/.test(key))).toEqual([]);
    expect(keys).toContainEqual(expect.stringMatching(/^problem\{code="port_\w+",device="cabinet"\}$/));
    expect((await ask(port, '/health')).status).toBe(503);
    expect(await ask(port, '/alive')).toMatchObject({ status: 200, body: '{"ok":true}' });
  });

  test("show the folder's totals while the broker is down, and no low one before a copy is taken", async ({
    world,
  }) => {
    const cellar = await world.device('s0', { firmware: 'no-fram' });
    const key = 'counter_pulses_total{device="cellar",counter="0"}';
    const devices = { cellar: cellar.config };
    cellar.board.channels[0].count = 100;
    const { port, mqtt, gateway, broker } = await serving(world, devices);
    await counted(mqtt, 100);
    await gateway.stop();
    cellar.board.channels[0].count = 50;
    const second = world.gateway();
    await counted(mqtt, 150);
    await second.stop();

    const newCard = world.gateway({ devices, http: { port }, state_dir: 'new' });
    await newCard.says(/page is served/);
    expect(await until(async () => (await metricsOn(port))[key])).toBe(150);
    await Promise.all([newCard.stop(), broker.stop()]);
    await world.gateway().says(/page is served/);
    expect(await until(async () => (await metricsOn(port))[key])).toBe(150);
    const { problems, devices: shown } = JSON.parse((await ask(port, '/api/status')).body);
    expect([problems[0].code, shown.cellar.values[0].value.pulses]).toEqual(['broker_unreachable', 150]);
  });
});

describe.concurrent('a request', () => {
  test('needs a name of the machine and the password, and can change nothing', async ({ world }) => {
    const cabinet = await world.device('andino-x2');
    const http = { password_file: world.write('word', 'pä:ss\r\n'), allowed_hosts: ['Meters.Example.org:443', 'b'] };
    const { port, gateway } = await serving(world, { cabinet: quick(cabinet) }, http);
    const statusFor = async (headers, path = '/api/status', method = 'GET') =>
      (await ask(port, path, { method, headers: { ...basic('anyone:pä:ss'), ...headers } })).status;

    const own = ['localhost:1', '192.0.2.7', '[::1]:80', hostname(), `${hostname().split('.')[0]}.LOCAL.`];
    for (const host of [...own, 'meters.example.org', 'b']) expect(await statusFor({ host }), host).toBe(200);
    const foreign = ['example.org', `${hostname()}.example.org`, '127.0.0.1.example.org', 'x.meters.example.org'];
    for (const host of [...foreign, 'localhost@example.org', '<b>'])
      expect(await statusFor({ host, 'x-forwarded-host': 'localhost' }), host).toBe(403);

    await gateway.says(/http.allowed_hosts/);

    for (const login of [':', 'pä:ss', 'anyone:pä', 'anyone:pä:ss ']) expect(await statusFor(basic(login))).toBe(401);
    for (const path of ['/', '/api/status', '/api/use', '/metrics', '/health', '/alive', '/export.csv', '/other'])
      expect(await ask(port, path)).toMatchObject({
        status: 401,
        headers: { 'www-authenticate': expect.stringMatching(/^Basic /) },
      });
    expect(await statusFor(basic(':pä:ss'), '/', 'HEAD')).toBe(200);

    for (const method of ['POST', 'PUT', 'DELETE', 'OPTIONS']) expect(await statusFor({}, '/', method)).toBe(405);
    for (const path of ['/cabinet/relay/1/set', '/../package.json', '/constructor', '/%'])
      expect(await statusFor({}, path)).toBe(404);
    expect(gateway.output + (await world.cli(['check']).exited).stdout).not.toContain('pä:ss');
    expect(gateway.output.match(/http.allowed_hosts/g)).toHaveLength(1);
  });

  test('for the record gives the rows of export, and the same use as bars', async ({ world }) => {
    const cellar = await world.device('s0');
    cellar.board.channels[0].count = 1e6;
    const devices = { cellar: { ...cellar.config, counters: HEAT_PUMP } };
    const { port, mqtt, gateway } = await serving(world, devices, {}, { time_zone: 'Asia/Kolkata' });
    await counted(mqtt, 1e6);
    await gateway.stop();
    await givePast(world.path('state'), Date.now() - 70 * 86_400_000, () => 25);
    await world.gateway().says(/Online on/);

    const to = new Date(Date.now() - 2 * 86_400_000).toISOString().slice(0, 10);
    const csv = await ask(port, `/export.csv?by=quarter-hour&to=${to}&separator=%3B`);
    const exported = await world.cli(['export', '--by', 'quarter-hour', '--to', to, '--separator', ';']).exited;
    expect([csv.headers['content-type'], csv.body.length > 500_000]).toEqual(['text/csv; charset=utf-8', true]);
    expect(csv.body.trim() === exported.stdout.trim()).toBe(true);

    const bars = async (query) => JSON.parse((await ask(port, `/api/use?device=cellar&counter=0&${query}`)).body);
    const days = await bars('by=day');
    const earlier = await bars(`by=day&before=${days.earlier}`);
    expect(earlier.periods.map(({ used }) => used)).toEqual(Array(31).fill(2.4));
    expect(Date.parse(days.periods[0].start) - Date.parse(earlier.periods.at(-1).start)).toBe(86_400_000);
    expect((await bars('by=hour')).periods[0]).toEqual({
      used: 0.1,
      estimated: false,
      start: expect.stringMatching(/:00:00\+05:30$/),
    });
    const months = await bars('by=month');
    expect([months.periods[0].used, months.earlier]).toEqual([null, null]);

    for (const [query, cure] of [
      ['by=fortnight', /one of quarter-hour/],
      ['from=2026-02-30', /YYYY-MM-DD/],
      ['device=attic', /device=cellar&counter=0/],
      ['from=2020-01-01&to=2020-02-01', /nothing in that range. It goes from 20/],
      ['form=2026-01-01', /Did you mean from/],
    ])
      expect(await ask(port, `/export.csv?${query}`)).toMatchObject({ status: 400, body: expect.stringMatching(cure) });
  });
});

describe.concurrent('the server', () => {
  test('bounds silent, greedy and broken clients, and serves the next one and the relays', async ({ world }) => {
    const cabinet = await world.device('andino-x2');
    const { port, mqtt, gateway } = await serving(world, { cabinet: quick(cabinet) });
    const before = gateway.descriptors.length;
    const get = 'GET /metrics HTTP/1.1\r\nHost: localhost\r\n';
    const manners = ['', get, `${get}\r\n`, `${get}\r\n`.repeat(2000), '\x16\x03\x01', get + 'x'.repeat(100_000)];
    for (let client = 0; client < 300; client++) await rawClient(world, port, manners[client % manners.length]);
    expect((await ask(port, '/health')).status).toBe(200);
    expect((await mqtt.command('cabinet/relay/1/set', 'ON')).ok).toBe(true);
    expect(gateway.descriptors.length - before).toBeLessThanOrEqual(68);

    // The limits on what a client sends hold for each request, and not for a connection's whole life.
    const steady = await rawClient(world, port);
    const large = `HEAD /health HTTP/1.1\r\nHost: localhost\r\n${`X: ${'x'.repeat(100)}\r\n`.repeat(100)}\r\n`;
    for (let count = 0; count < 5; count++) {
      steady.write(large);
      expect(String(await once(steady, 'data'))).toMatch(/^HTTP\/1.1 200/);
    }
    const chunked = `${get}Transfer-Encoding: chunked\r\n\r\n${'1\r\nx\r\n'.repeat(1000)}`;
    expect(await text(await rawClient(world, port, chunked))).toBe('');
    expect([(await gateway.stop()).code, gateway.logs.filter(({ level }) => level > 30)]).toEqual([0, []]);
  });

  test('answers a client that has closed its sending side', async ({ world }) => {
    const { port } = await serving(world, { cellar: (await world.device('s0')).config });
    const client = await rawClient(world, port);
    expect(await text(client.end('GET / HTTP/1.1\r\nHost: localhost\r\n\r\n'))).toMatch(/^HTTP\/1.1 200.*<\/html>/s);
  });

  test('answers 32 clients at a time, and any more with 503', async ({ world }) => {
    const { port } = await serving(world, { cellar: (await world.device('s0')).config });
    const clients = [];
    while (clients.length < 40) clients.push(await rawClient(world, port));
    await once(clients[7], 'readable');
    const request = 'GET /alive HTTP/1.1\r\nHost: localhost\r\n\r\n';
    const answers = await Promise.all(clients.map((client) => text(client.end(request))));
    expect(answers.map((answer) => answer.split(' ')[1])).toEqual([...Array(8).fill('503'), ...Array(32).fill('200')]);
  });

  // The config does not know this spelling of 127.0.0.1 as loopback, so the test need open nothing to the network.
  test.for([
    [{}, 'ECONNREFUSED'],
    [{ no_password: true }, 200],
    [{ password: 'secret' }, 401],
  ])('on another host than loopback, with %j, gives %s', async ([keys, outcome], { world }) => {
    const cellar = await world.device('s0');
    const { port, mqtt } = await serving(world, { cellar: cellar.config }, { host: '0x7f000001', ...keys });
    expect(
      await ask(port, '/').then(
        ({ status }) => status,
        ({ code }) => code,
      ),
    ).toBe(outcome);
    if (outcome === 'ECONNREFUSED') expect((await mqtt.problem('config_invalid')).message).toContain('http.host');
    else await mqtt.noProblem();
  });

  test('has a problem while its port is taken, and counting goes on', async ({ world }) => {
    const cellar = await world.device('s0');
    const port = await freePort();
    const other = createServer().listen(port, '127.0.0.1');
    world.onEnd(() => other.close());
    await once(other, 'listening');
    const { mqtt } = await world.running({ cellar: cellar.config }, { http: { port } });
    expect((await mqtt.problem('http_failed')).message).toMatch(/is taken.*http.port/);
    cellar.board.pulse(0);
    await counted(mqtt, 1);
    other.close();
    await mqtt.noProblem();
    expect((await ask(port, '/health')).status).toBe(200);
  });

  test('is not even loaded without http.port', async ({ world }) => {
    const cellar = await world.device('s0');
    await world.broker();
    const loadsHttp = async (folder, http) => {
      const env = { NODE_V8_COVERAGE: world.path(folder) };
      const gateway = world.gateway({ devices: { cellar: cellar.config }, http }, { env });
      await gateway.says(/Online on/);
      await gateway.stop();
      const [file] = readdirSync(world.path(folder));
      const urls = JSON.parse(readFileSync(world.path(`${folder}/${file}`))).result.map(({ url }) => url);
      const own = urls.filter((url) => url.startsWith('file:')).map((url) => readFileSync(new URL(url), 'utf8'));
      return [urls.includes('node:_http_server'), own.some((code) => code.includes('/api/status'))];
    };
    expect(await loadsHttp('off', {})).toEqual([false, false]);
    expect(await loadsHttp('on', { port: await freePort() })).toEqual([true, true]);
  });
});
