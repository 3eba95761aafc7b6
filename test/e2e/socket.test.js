import { once } from 'node:events';
import { chmodSync, existsSync, readFileSync, rmSync, statSync } from 'node:fs';
import { connect } from 'node:net';
import { describe, expect } from 'vitest';
import { CLI, counted, quick, test, until } from '../support/e2e.js';
import { MOSQUITTO } from '../support/world.js';

const run = (world, ...args) => world.cli(args).exited;
/** `code` is the exit code. */
const send = async (world, ...args) => {
  const { code, stdout } = await run(world, 'send', ...args);
  return { ...JSON.parse(stdout), code };
};
const statusOf = async (world, ...args) => JSON.parse((await run(world, 'status', '--json', ...args)).stdout);

/** A gateway whose broker has never been there. */
async function withoutBroker(world, device, config) {
  const broker = await world.stoppedBroker();
  const cabinet = await world.device('andino-x2');
  cabinet.board.counts[1] = 5;
  const counters = { 1: { name: 'Water', pulses_per_unit: 2, unit: 'L' } };
  const gateway = world.gateway({ devices: { cabinet: quick(cabinet, { counters, ...device }) }, ...config });
  await gateway.says(/broker_unreachable/);
  await gateway.says(/Online on/);
  return { broker, cabinet, gateway };
}

describe.concurrent('with the broker down', () => {
  test('status shows totals and the problem, and send switches and sets, under a long state path', async ({
    world,
  }) => {
    const folder = `${'long-name-'.repeat(12)}/${'ü'.repeat(60)}`;
    const { cabinet, gateway } = await withoutBroker(world, {}, { state_dir: folder });
    const { code, stdout } = await run(world, 'status');
    expect(code).toBe(1);
    expect(stdout).toMatch(/online, with no broker[\s\S]*Problem \(broker_unreachable\)[\s\S]*Water.* 2.5 L/);
    expect(statSync(world.path(`${folder}/socket`)).mode & 0o777).toBe(0o660);

    const topic = 'tty2mqtt/cabinet/relay/1/set';
    expect(await send(world, 'cabinet/relay/1/set', 'ON')).toEqual({ code: 0, ok: true, topic });
    expect(cabinet.wire.received).toContain('REL1 1');
    expect(await send(world, topic, '{"state":"OFF","id":7}')).toEqual({ code: 0, ok: true, topic, id: 7 });
    expect((await send(world, 'cabinet/counter/1/set', '1234.5')).code).toBe(0);
    expect((await run(world, 'status')).stdout).toMatch(/2.5 L \(dial 1234.5\)[\s\S]*Relay 1 OFF/);

    await gateway.stop();
    expect(existsSync(world.path(`${folder}/socket`))).toBe(false);
    expect(await run(world, 'status')).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/No gateway runs on this machine[\s\S]*broker/),
    });
  });

  test('an ON for a relay with off_after_broker_lost_s says that it will end, and does', async ({ world }) => {
    const { cabinet } = await withoutBroker(world, { relays: { 1: { off_after_broker_lost_s: 2 } } });
    await until(() => cabinet.wire.received.includes('REL1 0'));
    cabinet.wire.received = '';
    expect(await send(world, 'cabinet/relay/1/set', 'ON')).toMatchObject({
      code: 0,
      note: expect.stringContaining('off within 2 s'),
    });
    await until(() => /REL1 1[\s\S]*REL1 0/.test(cabinet.wire.received));
  });

  test('status --watch follows a gateway through a kill, whose socket the next start replaces', async ({ world }) => {
    const { gateway } = await withoutBroker(world);
    const watching = world.cli(['status', '--watch']);
    await watching.says(/2.5 L/);
    await gateway.stop('SIGKILL');
    await watching.says(/tty2mqtt {2}offline/);
    expect(await run(world, 'send', 'cabinet/relay/1/set', 'ON')).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('No gateway runs'),
    });
    world.gateway();
    await watching.says(/tty2mqtt {2}offline[\s\S]*cabinet {2}online/);
  });
});

describe.concurrent('send', () => {
  test('refuses what MQTT refuses, in the same words, and sends the board nothing', async ({ world }) => {
    const cabinet = await world.device('andino-x2');
    const locked = await world.device('andino-x2');
    const { mqtt } = await world.running({ cabinet: quick(cabinet), locked: quick(locked, { read_only: true }) });
    for (const [topic, payload] of [
      ['cabinet/relay/1/set', 'maybe'],
      ['cabinet/relay/9/set', 'ON'],
      ['cabinet/relay/1/set', 'x'.repeat(5000)],
      ['cabinet/counter/1/set', '-5'],
      ['cabinet/action/start_afresh', 'yes'],
      ['locked/relay/1/set', 'ON'],
      ['nobody/relay/1/set', 'ON'],
    ]) {
      const overMqtt = await mqtt.command(topic, payload);
      expect(await send(world, topic, payload)).toEqual({ ...overMqtt, ok: false, code: 1 });
    }
    expect(await send(world, 'cabinet/relay/1/set', 'x'.repeat(100_000))).toMatchObject({ code: 1, ok: false });
    expect((await send(world, '/cabinet/relay/1/set', 'ON')).error).toContain("begin with a device's key");
    expect(cabinet.wire.received + locked.wire.received).not.toMatch(/REL\d 1/);
  });

  test('does not reach a local gateway with the config of another, and status then asks the broker', async ({
    world,
  }) => {
    const cabinet = await world.device('andino-x2');
    const devices = { cabinet: quick(cabinet) };
    const { mqtt } = await world.running(devices);
    await counted(mqtt, 0, 'cabinet/counter/1');
    const elsewhere = world.configure({ devices, state_dir: 'elsewhere' }, 'elsewhere.json');
    const { stdout, stderr } = await run(world, 'status', '--json', '-c', elsewhere);
    const direct = await statusOf(world);
    const overBroker = JSON.parse(stdout);
    expect(stderr).toContain('This comes from the broker');
    const comparable = ({ devices: { cabinet: device }, ...rest }) => [
      { ...rest, ...device },
      device.values.splice(0).map(({ kind, id, label, value }) => [kind, id, label, value?.total ?? value]),
    ];
    expect(comparable(overBroker)).toEqual(comparable(direct));

    const otherPort = world.configure({ devices: { cabinet: { ...cabinet.config, port: '/dev/other' } } }, 'port.json');
    expect((await run(world, 'send', '-c', otherPort, 'cabinet/relay/1/set', 'ON')).stderr).toContain('another config');

    await world.broker();
    for (const other of [{}, { mqtt: { base_topic: 'garage' } }]) {
      const file = world.configure({ devices, ...other }, 'other.json');
      expect((await statusOf(world, '-c', file)).gateway).toBe('unknown');
      expect(await run(world, 'send', '-c', file, 'cabinet/relay/1/set', 'ON')).toMatchObject({
        code: 1,
        stderr: expect.stringContaining(`add --config ${world.path('tty2mqtt.yaml')}`),
      });
    }
    expect(cabinet.wire.received).not.toContain('REL1 1');
  });

  test('sends nothing to a gateway that stands still, so nothing runs when it goes on', async ({ world }) => {
    const { cabinet, gateway } = await withoutBroker(world);
    gateway.process.kill('SIGSTOP');
    expect(await run(world, 'send', 'cabinet/relay/1/set', 'ON')).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('nothing was sent'),
    });
    gateway.process.kill('SIGCONT');
    await until(async () => (await send(world, 'cabinet/relay/2/set', 'ON')).ok);
    expect(cabinet.wire.received).not.toContain('REL1 1');
  });

  test('needs no right to read the passwords, and nor does export', async ({ world }) => {
    const mqtt = { username: 'meter', password_file: world.write('secret', 'word') };
    await withoutBroker(world, {}, { mqtt, http: { password_file: 'secret' } });
    rmSync(mqtt.password_file);
    expect((await run(world, 'status')).stdout).toContain('2.5 L');
    expect((await send(world, 'cabinet/counter/1/set', '7')).code).toBe(0);
    expect((await run(world, 'export', '--by', 'day')).stdout).toContain('Water');
  });

  test('and status reach the gateway after a bad edit of its config, and name the fault', async ({ world }) => {
    const { gateway } = await withoutBroker(world);
    const edit = (from, to) => world.write('tty2mqtt.yaml', good.replace(from, to));
    const good = readFileSync(world.path('tty2mqtt.yaml'), 'utf8');
    edit('"mqtt":{', '"mqtt":{"base_topic":"new",');
    expect(await send(world, 'cabinet/relay/1/set', 'OFF')).toMatchObject({ topic: 'tty2mqtt/cabinet/relay/1/set' });

    edit(/"state_dir":"[^"]*"/, '"state_dir":"moved"');
    expect((await run(world, 'send', 'cabinet/relay/1/set', 'OFF')).stderr).toContain('If you have changed state_dir');

    edit('"unit"', '"unit');
    expect((await send(world, 'cabinet/relay/1/set', 'OFF')).code).toBe(0);

    edit('"unit"', '"unti"');
    gateway.process.kill('SIGHUP');
    await gateway.says(/config_invalid/);
    const stderr = expect.stringContaining('unti');
    expect(await run(world, 'send', 'cabinet/relay/1/set', 'OFF')).toMatchObject({ code: 0, stderr });
    expect(await run(world, 'status')).toEqual({ code: 78, stdout: expect.stringContaining('config_invalid'), stderr });
    await gateway.stop();
    expect(await run(world, 'send', 'cabinet/relay/1/set', 'OFF')).toMatchObject({
      code: 78,
      stderr: expect.stringMatching(/Nothing was sent. No gateway runs[\s\S]*unti/),
    });
  });

  test.runIf(MOSQUITTO)(
    'notes off_after_broker_lost_s also with a broker that lets no command in',
    async ({ world }) => {
      await world.broker(`allow_anonymous true\nacl_file ${world.write('acl', 'topic write #\n')}`);
      const relays = { 1: { off_after_broker_lost_s: 600 } };
      const gateway = world.gateway({ devices: { cabinet: quick(await world.device('andino-x2'), { relays }) } });
      await Promise.all([gateway.says(/Connected/), gateway.says(/Online on/)]);
      expect((await send(world, 'cabinet/relay/1/set', 'ON')).note).toContain('within 600 s');
    },
  );
});

describe.concurrent('the socket', () => {
  test('a problem that asks for a word prints lines that work as they stand', async ({ world }) => {
    const cellar = await world.device('s0');
    const counters = { 0: { pulses_per_unit: 1000, unit: 'kWh' } };
    const { mqtt, gateway } = await world.running({ '-cellar': { ...cellar.config, counters } });
    await counted(mqtt, 0, '-cellar/counter/0');
    await gateway.stop();
    cellar.board.channels[0].count = 900_000;
    const file = world.write("Anna's config.json", readFileSync(world.path('tty2mqtt.yaml')));
    world.cli(['run', '-c', file]);
    expect((await mqtt.problem('pulses_held')).message).toContain('"tty2mqtt send -- -cellar/counter/0/held book" or');

    const lines = (await run(world, 'status', '-c', file)).stdout.match(/tty2mqtt send .*/g);
    expect(lines.map((line) => line.split(' ').at(-1))).toEqual(['book', 'discard']);
    const shell = `tty2mqtt() { "${process.execPath}" "${CLI}" "$@"; }; ${lines[0]}`;
    expect((await world.start('sh', ['-c', shell], { cwd: '/' }).exited).code).toBe(0);
    await counted(mqtt, 900_000, '-cellar/counter/0');
  });

  test('a file in its place is kept, and is a problem until it is moved', async ({ world }) => {
    const cellar = await world.device('s0');
    const { mqtt, gateway } = await world.running({ cellar: cellar.config });
    await gateway.stop();
    const file = world.write('state/socket', 'mine');
    world.gateway();
    expect((await mqtt.problem('socket_failed')).message).toContain('Move or delete it');
    expect(readFileSync(file, 'utf8')).toBe('mine');
    rmSync(file);
    await mqtt.noProblem();
    expect(statSync(file).isSocket()).toBe(true);
  });

  test('outlives clients that send rubbish, say nothing, or leave', async ({ world }) => {
    await withoutBroker(world);
    const talk = async (text) => {
      const socket = connect(world.path('state/socket')).on('error', () => {});
      world.onEnd(() => socket.destroy());
      await once(socket, 'data');
      return text === undefined ? undefined : socket.end(text);
    };
    const texts = [undefined, '', '\n', 'null\n', '{"ask":"send","topic":1}\n', '\xff'.repeat(2 ** 20)];
    await Promise.all(texts.map(talk));
    expect((await statusOf(world)).devices.cabinet.online).toBe(true);
  });

  test.runIf(process.getuid() === 0)('opens for its group, and for nobody else', async ({ world }) => {
    await withoutBroker(world);
    chmodSync(world.folder, 0o755);
    const knock = `require('net').connect('state/socket').on('data', () => process.exit(0)).on('error', (e) => console.log(e.code))`;
    const as = (gid) => world.start(process.execPath, ['-e', knock], { uid: 65_534, gid }).exited;
    expect([(await as(process.getgid())).stdout, (await as(65_534)).stdout]).toEqual(['', 'EACCES\n']);
  });
});
