import { existsSync, readdirSync } from 'node:fs';
import { describe, expect } from 'vitest';
import { quick, ROOT, test, until } from '../support/e2e.js';

describe.concurrent('the command line', () => {
  test('has an example in the help of every command', async ({ world }) => {
    for (const name of ['run', 'demo', 'check', 'scan', 'simulate', 'status', 'send', 'record', 'install-service'])
      expect(await world.cli([name, '--help']).exited).toMatchObject({
        code: 0,
        stdout: expect.stringContaining(`Example:\n  tty2mqtt ${name}`),
      });
  });

  test.for([
    [['frobnicate'], 2, /unknown command/],
    [['staus', '--watch'], 2, /Did you mean "tty2mqtt status"/],
    [['--config', 'x', 'status'], 2, /the command comes first/],
    [['help', 'staus'], 2, /Did you mean "tty2mqtt status"/],
    [['stop'], 2, /sudo systemctl stop tty2mqtt/],
    [['send', 'a/action/restart'], 2, /Nothing was sent.*PRESS/],
    [['run', '--loud'], 2, /unknown option/],
    [['demo', '--duration', 'long'], 2, /Allowed is/],
    [['simulate', 's0'], 2, /--link PATH or --listen PORT/],
    [['simulate', 's0', '--listen', '0', '--firmware', 'x'], 2, /no-fram/],
    [['check', '--config', 'none.yaml'], 78, /does not exist/],
    [['run', '--config', 'bad.yaml'], 78, /bad.yaml:1: devices.a.baud.*115k/],
    [['--config', 'none.yaml'], 78, /does not exist/],
    [['scan', 'none'], 1, /does not exist/],
  ])('answers %j with exit code %i and no stack trace', async ([args, code, said], { world }) => {
    world.write('bad.yaml', 'devices: { a: { type: s0, port: x, baud: 115k } }');
    const outcome = await world.cli(args).exited;
    expect(outcome).toEqual({ code, stdout: '', stderr: expect.stringMatching(said) });
    expect(outcome.stderr).not.toMatch(/^\s+at /m);
  });

  test('check prints the settings, and opens nothing', async ({ world }) => {
    const relays = { 1: { interlock: 'Blind' }, 2: { interlock: 'blind' }, 3: { interlock: 'gate' } };
    const devices = { a: { type: 's0', port: 'none' }, b: { type: 'andino-x2', port: 'other', relays } };
    const path = world.configure({ devices }, 'other.json');
    const { code, stdout, stderr } = await world.cli(['check'], { env: { TTY2MQTT_CONFIG: path } }).exited;
    expect([code, JSON.parse(stdout).devices.a.baud, existsSync(world.path('state'))]).toEqual([0, 38400, false]);
    expect(stderr.match(/Relay . of b is the only one/g)).toEqual(['Relay 3 of b is the only one']);
  });
});

describe.concurrent('demo', () => {
  test('shows readings beside a taken port, prints lines that work, and leaves no files', async ({ world }) => {
    const taken = await world.broker();
    // As on a machine that has only Node.
    const demo = world.cli(['demo', '--port', String(taken.port)], { env: { PATH: '', TMPDIR: world.folder } });
    const [url] = await demo.says(/mqtt:\/\/127.0.0.1:\d+(?=.*is taken)/);
    for (const reading of [/Heat pump.* kWh/, /Water.* L/, /Voltage.* 1\d\.?\d* V/, /on \/dev\/pts|on tcp/])
      await demo.says(reading);
    const mqtt = await world.listener(url);
    for (const line of demo.stdout.match(/npx mqtt pub .*/g))
      expect((await world.start('sh', ['-c', line], { cwd: ROOT }).exited).code).toBe(0);
    await mqtt.sees('cabinet/relay/1', 'ON');
    await mqtt.sees('cabinet/led/1', ({ color }) => color.g === 128);
    await mqtt.sees('bench/config', ({ averaging }) => averaging === 16);
    expect((await demo.stop('SIGINT')).code).toBe(0);
    expect(readdirSync(world.folder).filter((name) => name.startsWith('tty2mqtt'))).toEqual([]);
  });
});

describe.concurrent('scan', () => {
  test('tells the devices apart without changing them, and prints a config that runs', async ({ world }) => {
    const boards = [
      await world.device('s0'),
      await world.device('s0', { firmware: 'documented' }),
      await world.device('andino-x2'),
      await world.device('ina228', { tcp: true }),
    ];
    const [cellar, painted, cabinet, bench] = boards.map(({ board }) => board);
    const snapshot = () => JSON.stringify([cellar.channels, painted.color, cabinet.relays, cabinet.settings]);
    const before = snapshot();
    await world.broker();
    const ports = boards.map(({ config }) => config.port);
    const { code, stdout } = await world.cli(['scan', ...ports, '--mqtt', world.url]).exited;
    expect([code, snapshot(), bench.streaming]).toEqual([0, before, false]);

    world.write('tty2mqtt.yaml', stdout);
    const mqtt = await world.listener();
    world.gateway(undefined, { env: { XDG_STATE_HOME: world.folder } });
    for (const name of ['s0-1', 's0-2', 'andino-x2', 'ina228']) await mqtt.sees(`${name}/availability`, 'online');
    await until(() => cellar.pulse(0, 90));
    await mqtt.sees('s0-1/counter/0', ({ pulses }) => pulses === 1);
  });

  test("tells each sketch of the X1 from the X2, and takes the vendor's UPS for neither", async ({ world }) => {
    const boards = [await world.device('andino-x2', { firmware: 'silent' })];
    for (const firmware of ['002', '008', 'pico']) boards.push(await world.device('andino-x1', { firmware }));
    const ups = await world.device('s0');
    ups.wire.deaf = true;
    ups.wire.onData = (bytes) =>
      ups.wire.write(bytes.includes('INFO') ? 'SYNTAX\r\nGOOD 12000\r\nHYST 500\r\nDOWN 60\r\n' : 'SYNTAX\r\n');
    const { stdout, stderr } = await world.cli(['scan', ...[...boards, ups].map(({ config }) => config.port)]).exited;
    expect(stdout.match(/(?<=type: andino-)x\d/g)).toEqual(['x2', 'x1', 'x1', 'x1']);
    expect(stderr).toContain(`No known device answers on ${ups.config.port}`);
  });

  test('finds what simulate serves, over a faulty link too', async ({ world }) => {
    const link = world.path('s0');
    const simulator = world.cli(['simulate', 's0', '--link', link, '--chunk', '3', '--delay', '5', '--seed', '7']);
    await simulator.says(/is on/);
    expect((await world.cli(['scan', link]).exited).stdout).toContain('type: s0');
    expect([(await simulator.stop()).code, readdirSync(world.folder)]).toEqual([0, []]);
  });
});

describe.concurrent('status', () => {
  test('shows values in plain text, and fails once a device or the gateway is offline', async ({ world }) => {
    const cabinet = await world.device('andino-x2');
    const counters = { 1: { name: 'Water\x1b[2J', pulses_per_unit: 2, unit: 'L' } };
    cabinet.board.counts[1] = 5;
    const { mqtt, gateway } = await world.running({ cabinet: quick(cabinet, { counters }) });
    await mqtt.sees('cabinet/counter/1');
    const status = (...args) => world.cli(['status', ...args]).exited;
    const { code, stdout } = await status();
    expect([code, stdout.includes('\x1b')]).toEqual([0, false]);
    expect(stdout).toMatch(/cabinet {2}online[\s\S]*Water.*\d+ s {2}2.5 L/);

    const watching = world.cli(['status', '--watch']);
    await watching.says(/Relay 1 OFF/);
    await mqtt.command('cabinet/relay/1/set', 'ON');
    await watching.says(/Relay 1 ON/);

    await cabinet.unplug();
    await mqtt.sees('cabinet/availability', 'offline');
    expect(await status()).toMatchObject({ code: 1, stdout: expect.stringMatching(/Problem \(port_\w+\): Port/) });
    await gateway.stop();
    const last = await status('--json');
    expect([last.code, JSON.parse(last.stdout).gateway]).toEqual([1, 'offline']);
  });
});
