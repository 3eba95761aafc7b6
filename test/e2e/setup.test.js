import { existsSync, readFileSync, statSync } from 'node:fs';
import pty from '@lydell/node-pty';
import { describe, expect } from 'vitest';
import { parse } from 'yaml';
import { CLI, freePort, MOSQUITTO, test, until } from '../support/e2e.js';
import { runOrThrow } from '../support/processes.js';
import { KEYS, Terminal } from '../support/terminal.js';

function setup(world, ...ports) {
  const env = { ...process.env, TERM: 'xterm', CI: '', XDG_STATE_HOME: world.folder };
  const child = pty.spawn(process.execPath, [CLI, 'setup', '--config', 'tty2mqtt.yaml', ...ports], {
    cwd: world.folder,
    env,
    cols: 200,
    rows: 50,
  });
  const terminal = new Terminal((keys) => child.write(keys));
  child.onData((text) => terminal.hear(text));
  terminal.exited = new Promise((resolve) => child.onExit(({ exitCode }) => resolve(exitCode)));
  world.onEnd(() => child.kill('SIGKILL'));
  return terminal;
}

const configIn = (world) => readFileSync(world.path('tty2mqtt.yaml'), 'utf8');

describe.concurrent('setup', () => {
  test.runIf(MOSQUITTO)(
    'leads from a port to the first readings, and shows pulses and a wrong password on the way',
    async ({ world }) => {
      const cellar = await world.device('s0', { tcp: true });
      runOrThrow('mosquitto_passwd', ['-b', '-c', world.path('logins'), 'me', '0123']);
      const { port } = await world.broker(`password_file ${world.path('logins')}`);
      const user = setup(world, cellar.config.port);
      await user.answer(/Which ports/);
      await user.answer(/S0 pulse counter/, 'cellar');
      await user.answer(/Which inputs/, KEYS.space);
      await user.answer(/Give it a name/, 'Heat pump: 1');
      await user.answer(/Its unit/);
      await user.answer(/Pulses for one kWh/, '500');
      await user.shows(/no pulse yet/);
      expect([cellar.board.pulse(0, 90), cellar.board.pulse(0, 90)]).toEqual([true, true]);
      await user.answer(/2 pulses so far/);
      await user.answer(/The MQTT broker/, `127.0.0.1:${port}`);
      await user.answer(/user name/, 'me');
      await user.answer(/password/, 'wrong');
      await user.shows(/refuses the login/);
      for (const question of [/Try again/, /The MQTT broker/, /user name/]) await user.answer(question);
      await user.answer(/password/, '0123');
      await user.answer(/Write the config/);
      await user.shows(/cellar +online[\s\S]*Heat pump: 1.*0\.004 kWh/);
      expect(await user.exited).toBe(0);

      expect(parse(configIn(world)).devices.cellar.counters).toEqual({
        0: { name: 'Heat pump: 1', unit: 'kWh', pulses_per_unit: 500 },
      });
      expect([configIn(world), user.text].map((text) => /\b0123\b/.test(text))).toEqual([false, false]);
      expect([configIn(world).match(/^ *# /gm).length > 3, statSync(world.path('mqtt_password')).mode & 0o777]).toEqual(
        [true, 0o600],
      );
    },
  );

  test.for([true, false])(
    'offers another base topic only if a gateway runs on the broker (%s)',
    async (runs, { world }) => {
      const { port } = await world.broker();
      const mqtt = await world.listener();
      // A card that has died together with its broker leaves this behind.
      await mqtt.client.publishAsync('tty2mqtt/bridge/state', 'online', { retain: true, qos: 1 });
      if (runs) world.cli(['run', '--config', world.configure({ devices: {} }, 'house.yaml')]);
      if (runs) await mqtt.sees('bridge/info');
      const user = setup(world, (await world.device('ina228', { tcp: true })).config.port);
      for (const question of [/Which ports/, /INA228/]) await user.answer(question);
      await user.answer(/The MQTT broker/, `127.0.0.1:${port}`);
      await user.answer(/user name/);
      if (runs) await user.answer(/The base topic for this one/);
      await user.answer(/Write the config/);
      await user.shows(/Wrote/);
      expect(parse(configIn(world)).mqtt.base_topic).toBe(runs ? 'tty2mqtt-2' : undefined);
    },
  );

  test('changes a config that is there, and keeps its comments and what it does not ask about', async ({ world }) => {
    const [cabinet, bench] = [
      await world.device('andino-x1', { tcp: true }),
      await world.device('ina228', { tcp: true }),
    ];
    const lines = [
      '# My house',
      `broker: { port: ${await freePort()} } # not the usual one`,
      'devices:',
      '  cabinet:',
      '    type: andino-x1',
      `    port: ${cabinet.config.port}`,
      '    relays:',
      '      1: { name: 007 } # behind the door',
      '    counters:',
      '      1:',
      '        name: Gas',
      '        unit: m³',
      '        kind: gas',
      '        pulses_per_unit: 100 # as printed',
    ];
    world.write('tty2mqtt.yaml', lines.join('\n'));
    const user = setup(world, bench.config.port);
    await user.answer(/Which ports/, KEYS.space);
    await user.answer(/INA228/, 'bench');
    for (const question of [/Which inputs/, /Give it a name/, /Its unit/]) await user.answer(question);
    await user.answer(/Pulses for one m³/, '10');
    for (const question of [/Gas or water/, /no pulse yet/]) await user.answer(question);
    await user.shows(/No pulse came/);
    for (const question of [/The MQTT broker/, /Write the config/]) await user.answer(question);
    await user.shows(/Voltage.* 12 V/);
    expect(await user.exited).toBe(0);
    expect(configIn(world)).toBe(
      `${lines.join('\n').replace('100 #', '10 #')}\n  bench:\n    type: ina228\n    port: ${bench.config.port}\n`,
    );
  });

  test('offers to watch a water meter for a leak', async ({ world }) => {
    const { port } = await world.broker();
    const user = setup(world, (await world.device('s0', { tcp: true })).config.port);
    for (const question of [/Which ports/, /S0 pulse counter/]) await user.answer(question);
    await user.answer(/Which inputs/, KEYS.space);
    await user.answer(/Give it a name/);
    await user.answer(/Its unit/, 'L');
    for (const question of [/Pulses for one/, /Gas or water/, /Warn of a leak.*24 h/, /no pulse yet/])
      await user.answer(question);
    await user.answer(/The MQTT broker/, `127.0.0.1:${port}`);
    for (const question of [/user name/, /Write the config/]) await user.answer(question);
    await user.shows(/Wrote/);
    expect(Object.values(parse(configIn(world)).devices)[0].counters[0]).toMatchObject({
      kind: 'water',
      leak_after_h: 24,
    });
  });

  test("offers a sketch's fields and an S0PCM's inputs, and writes to neither", async ({ world }) => {
    const [tx, meter] = [await world.device('lines', { tcp: true }), await world.device('s0pcm', { tcp: true })];
    const talking = setInterval(() => [tx.board.print(), meter.board.report()], 100);
    world.onEnd(() => clearInterval(talking));
    const { port } = await world.broker();
    const user = setup(world, tx.config.port, meter.config.port);
    await user.answer(/Which ports/);
    await user.shows(/Waiting up to 12 s[\s\S]*sends: MSG:\d+,Vrms:231.5/);
    await user.answer(/Device that prints fields/, 'tx');
    await user.answer(/counts that only go up/, KEYS.down + KEYS.down + KEYS.space);
    for (const question of [/in the field pulse/, /Its unit/, /Pulses for one/]) await user.answer(question);
    await user.answer(/Which are measurements/, KEYS.space + KEYS.down + KEYS.space);
    for (const question of [/What does MSG/, /Its unit/, /What does Vrms/]) await user.answer(question);
    await user.answer(/Its unit/, 'v');
    await user.answer(/S0 Pulse Counter Module/);
    await user.answer(/Which inputs/, KEYS.down + KEYS.space);
    for (const question of [/on input 2/, /Its unit/, /Pulses for one/]) await user.answer(question);
    await user.shows(/no pulse yet/);
    meter.board.pulse(2, 3);
    await user.answer(/3 pulses so far/);
    await user.answer(/The MQTT broker/, `127.0.0.1:${port}`);
    for (const question of [/user name/, /Write the config/]) await user.answer(question);
    await user.shows(/Vrms.* 231.5 V[\s\S]*Meter 2.*0\.003 kWh/);
    const kWh = { unit: 'kWh', pulses_per_unit: 1000 };
    expect(parse(configIn(world)).devices).toEqual({
      tx: {
        ...tx.config,
        counters: { pulse: { name: 'Meter pulse', ...kWh } },
        sensors: { MSG: { name: 'MSG' }, Vrms: { name: 'Vrms', unit: 'V' } },
      },
      s0pcm: { ...meter.config, counters: { 2: { name: 'Meter 2', ...kWh } } },
    });
    expect([await user.exited, tx.wire.received, meter.wire.received]).toEqual([0, '', '']);
  });

  test('changes nothing at Ctrl-C, not even on the board', async ({ world }) => {
    const cellar = await world.device('s0', { tcp: true });
    const before = structuredClone(cellar.board.channels);
    const user = setup(world, cellar.config.port);
    for (const question of [/Which ports/, /S0 pulse counter/]) await user.answer(question);
    await user.answer(/Which inputs/, KEYS.space);
    for (const question of [/Give it a name/, /Its unit/, /Pulses for one/]) await user.answer(question);
    await user.shows(/no pulse yet/);
    await until(() => cellar.board.channels[0].max === 250);
    user.write(KEYS.interrupt);
    await user.shows(/Nothing is changed/);
    expect([await user.exited, existsSync(world.path('tty2mqtt.yaml')), cellar.board.channels]).toEqual([
      1,
      false,
      before,
    ]);
  });

  test('points to scan where there is no terminal', async ({ world }) => {
    expect(await world.cli(['setup']).exited).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('tty2mqtt scan'),
    });
  });
});
