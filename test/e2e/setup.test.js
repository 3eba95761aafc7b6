import { existsSync, readFileSync, rmSync, statSync } from 'node:fs';
import pty from '@lydell/node-pty';
import { describe, expect } from 'vitest';
import { parse } from 'yaml';
import { CLI, counted, freePort, MOSQUITTO, test, until } from '../support/e2e.js';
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

async function useBroker(user, port) {
  await user.answer(/Which MQTT broker/);
  await user.answer(/name or IP address/, `127.0.0.1:${port}`);
  await user.answer(/user name/);
}

async function describeMeter(user, kind, printed) {
  await user.choose(/measure/, kind);
  await user.answer(/meter's name/);
  await user.answer(/printed on the meter/, printed);
}

async function leaveAndSave(user) {
  await user.choose(/want to set up/, /Done/);
  await user.choose(/Anything else/, /Save/);
}

describe.concurrent('setup', () => {
  test.runIf(MOSQUITTO)(
    'leads from a port to the first readings, and shows pulses and a wrong password on the way',
    async ({ world }) => {
      const cellar = await world.device('s0', { tcp: true });
      runOrThrow('mosquitto_passwd', ['-b', '-c', world.path('logins'), 'me', '0123']);
      const { port } = await world.broker(`password_file ${world.path('logins')}`);
      const user = setup(world, cellar.config.port);
      await user.shows(/● Home Assistant's/);
      user.write(KEYS.enter);
      await user.answer(/name or IP address/, `127.0.0.1:${port}`);
      await user.answer(/user name/, 'me');
      await user.answer(/password/, 'wrong');
      await user.shows(/refuses the login. Check the user name and the password/);
      for (const question of [/Try again/, /name or IP address/, /user name/]) await user.answer(question);
      await user.answer(/password(?! \(Enter keeps)/, '0123');
      await user.answer(/Which ports/);
      await user.answer(/device's name/, 'cellar');
      for (const question of [/want to set up/, /Which input/]) await user.answer(question);
      await user.choose(/measure/, /Gas/);
      await user.shows(/drops every pulse of 250 ms or more[\s\S]*reed contact ─+ the Andino's input/);
      await user.answer(/What output/);

      await user.choose(/want to set up/, /Add a meter/);
      await user.choose(/Which input/, /Input 1/);
      await user.answer(/measure/);
      await user.answer(/meter's name/, 'Heat pump: 1');
      await user.answer(/printed on the meter/, '2,0 Wh/Imp');
      await user.shows(/500 pulses are 1 kWh[\s\S]*no pulse yet on input 1/);
      // The choice is made before the pulse comes, and must outlast it.
      user.write(KEYS.down);
      await user.shows(/● The meter is on another input/);
      expect(cellar.board.pulse(0, 30)).toBe(true);
      await user.answer(/but input 0 has pulses/);
      await user.choose(/Which input/, /Input 0/);
      await user.shows(/no pulse yet on input 0[\s\S]*?└\r\n/);
      const shownBefore = user.text.length;
      expect([cellar.board.pulse(0, 90), cellar.board.pulse(0, 90)]).toEqual([true, true]);
      await user.shows(/2 pulses so far, which is 0.004 kWh/);
      expect(user.text.slice(shownBefore)).not.toContain('\n');
      user.write(KEYS.enter);
      await leaveAndSave(user);
      await user.answer(/number on the dial/, '9999999999999');
      await user.shows(/allowed is a number from 0/);
      await user.answer(/number on the dial/, '734,512 kWh');
      expect(await user.choose(/two ways/, /are decimals/)).toHaveLength(2);
      await user.shows(/is set to 734\.512 kWh/);
      await user.shows(/cellar +online[\s\S]*Heat pump: 1.*0\.006 kWh \(dial 734\.512\)/);
      expect(await user.exited).toBe(0);

      expect(parse(configIn(world)).devices.cellar).toEqual({
        ...cellar.config,
        counters: { 0: { name: 'Heat pump: 1', unit: 'kWh', pulses_per_unit: 500 } },
        settings: { channels: { 0: { min_pulse_ms: 20, max_pulse_ms: 250 } } },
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
      const house = runs && world.cli(['run', '--config', world.configure({ devices: {} }, 'house.yaml')]);
      if (runs) await mqtt.sees('bridge/info');
      const user = setup(world, (await world.device('ina228', { tcp: true })).config.port);
      await useBroker(user, port);
      if (runs) await user.answer(/The base topic for this one/);
      for (const question of [/Which ports/, /device's name/, /Anything else/]) await user.answer(question);
      await user.shows(/Wrote/);
      expect(parse(configIn(world)).mqtt.base_topic).toBe(runs ? 'tty2mqtt-2' : undefined);
      if (!runs) return;
      expect((await house.stop()).stdout).toMatch(/Connected to the broker/);
      expect(house.stdout).not.toMatch(/second_gateway|another gateway/i);
    },
  );

  test('changes a config that is there, and keeps its comments and what it does not ask about', async ({ world }) => {
    const cabinet = await world.device('andino-x1', { tcp: true });
    const bench = await world.device('ina228', { tcp: true });
    const taken = (await world.broker()).port;
    const free = await freePort();
    const lines = [
      '# My house',
      `broker: { port: ${taken} } # not the usual one`,
      'devices:',
      '  cabinet:',
      '    type: andino-x1',
      `    port: ${cabinet.config.port}`,
      '    relays:',
      '      1: { name: 007 } # behind the door',
      '    counters:',
      '      1:',
      '        name: Gas',
      '        unit: m3',
      '        kind: gas',
      '        pulses_per_unit: 100 # as printed',
    ];
    world.write('tty2mqtt.yaml', lines.join('\n'));
    const user = setup(world, bench.config.port);
    await user.answer(/Which ports/);
    await user.answer(/device's name/, 'bench');
    await user.choose(/Anything else/, /cabinet/);
    await user.choose(/want to set up/, /Gas on input 1/);
    await user.choose(/want to do/, /Its pulse value/);
    await user.answer(/printed on the meter/, '0,1');
    expect(await user.choose(/more than one way/, /is 0.1 m³/)).toHaveLength(3);
    await user.choose(/Why does that change/, /meter is new/);
    await user.choose(/want to set up/, /Gas on input 1/);
    for (const question of [/want to do/, /no pulse yet/]) await user.answer(question);
    await user.shows(/No pulse has shown/);
    await leaveAndSave(user);
    await user.shows(new RegExp(`port ${taken} is taken`));
    await user.choose(/What now/, /another port/);
    await user.answer(/broker's port/, String(free));
    await user.answer(/number on the dial/);
    await user.shows(/Voltage.* 12 V/);
    expect(await user.exited).toBe(0);
    expect(configIn(world)).toBe(
      `${lines.join('\n').replace('100 #', '10 #').replace(taken, free)}\n  bench:\n    type: ina228\n    port: ${bench.config.port}\n`,
    );
  });

  test("adds to a running gateway's config from its readings, and switches nothing", async ({ world }) => {
    const cabinet = await world.device('andino-x2', { tcp: true });
    const counters = { 3: { name: 'Gas', unit: 'm³', kind: 'gas', pulses_per_unit: 10 } };
    const port = await freePort();
    cabinet.board.counts[3] = 5;
    const gateway = world.gateway({ broker: { port }, devices: { cabinet: { ...cabinet.config, counters } } });
    const talking = setInterval(() => cabinet.board.sendStatus(), 100);
    world.onEnd(() => clearInterval(talking));
    const total = () => world.stored('cabinet/andino-x2')?.counters[3];
    await until(() => total()?.pulses === 5);

    const user = setup(world);
    await user.choose(/want to change/, /cabinet/);
    await user.choose(/want to set up/, /Add a meter/);
    expect(await user.choose(/Which input/, /Input 1/)).toEqual(['Input 1', 'Input 2']);
    await describeMeter(user, /Water/, '1 imp = 0,5 L');
    for (const question of [/dial show/, /Warn of a leak.*24 h/]) await user.answer(question);
    await user.shows(/no pulse yet/);
    cabinet.board.pulse(1);
    await user.answer(/1 pulse so far/);
    await user.choose(/want to set up/, /Add a blind/);
    for (const question of [/moves it up/, /moves it down/]) await user.answer(question);
    await user.answer(/blind's name/, 'Küche');
    await user.answer(/travel time up/, '18,5');
    await user.answer(/travel time down/);
    await user.choose(/want to set up/, /Name an input/);
    expect(await user.choose(/Which input/, /Input 2/)).toEqual(['Input 2', 'Lid']);
    await user.answer(/Its name/, 'Bell');
    await user.choose(/What is wired/, /A button/);
    await user.choose(/press do/, /Nothing/);
    await user.shows(/A press can take 5 s to show/);
    await user.choose(/want to set up/, /Name a relay/);
    await user.choose(/Which relay/, /Relay 3/);
    await user.answer(/Its name/, 'Valve');
    await user.shows(/switch off by itself/);
    user.write('y');
    await user.answer(/longest time on/, '1800 s');
    await user.choose(/want to set up/, /Gas on input 3/);
    await user.choose(/want to do/, /Its pulse value/);
    await user.answer(/printed on the meter/, '1 imp = 0.01 m3');
    await user.choose(/Why does that change/, /wrong from the start/);
    await leaveAndSave(user);
    await user.shows(/Restart the gateway now/);
    gateway.process.kill('SIGHUP');
    await gateway.says(/config is reloaded/);
    user.write(KEYS.enter);
    await user.answer(/number on the dial of Water/);
    await user.shows(/Gas .* 0\.05 m³[\s\S]*Küche +–[\s\S]*Bell OFF/);
    expect(await user.exited).toBe(0);

    expect(parse(configIn(world)).devices.cabinet).toEqual({
      ...cabinet.config,
      counters: {
        1: { name: 'Water', unit: 'm³', pulses_per_unit: 2000, kind: 'water', leak_after_h: 24 },
        3: { ...counters[3], pulses_per_unit: 100 },
      },
      inputs: { 2: { name: 'Bell' } },
      covers: { kueche: { name: 'Küche', open_relay: 1, close_relay: 2, open_s: 18.5, close_s: 18.5 } },
      relays: { 3: { name: 'Valve', max_on_s: 1800 } },
    });
    expect(cabinet.wire.received).not.toMatch(/REL. 1|RPU|POWR|PPWR/);
  });

  test('warns before a relay in use moves a blind, mends a wrong kind, and leaves a read_only board alone', async ({
    world,
  }) => {
    const shed = await world.device('andino-x1', { tcp: true });
    shed.board.relays[0] = true;
    const counters = { 1: { name: 'Heat', unit: 'kWh', pulses_per_unit: 1000 } };
    const relays = { 1: { name: 'Pump', restore: true }, 2: { off_after_broker_lost_s: 60 } };
    const device = { ...shed.config, read_only: true };
    world.configure({ broker: { port: await freePort() }, devices: { shed: { ...device, counters, relays } } });
    const user = setup(world);
    await user.choose(/want to change/, /shed/);
    await user.choose(/want to set up/, /Add a blind/);
    await user.answer(/moves it up/);
    await user.shows(/Relay 1 is on now[\s\S]*loses "name: Pump" and "restore: true"[\s\S]*loses their switches/);
    await user.shows(/Use these relays/);
    user.write('y');
    await user.answer(/blind's name/);
    await user.answer(/travel time up/, '40');
    await user.answer(/travel time down/);
    await user.choose(/want to set up/, /The blind/);
    await user.choose(/want to change/, /travel time/);
    await user.answer(/travel time up/, '20');
    await user.answer(/travel time down/);

    await user.choose(/want to set up/, /Heat on input 1/);
    await user.choose(/want to do/, /Remove it/);
    await user.choose(/want to set up/, /Add a meter/);
    await user.choose(/Which input/, /Input 1/);
    await describeMeter(user, /Something else/, '100 imp/m³');
    await user.shows(/For m³, choose Gas or Water/);
    await user.choose(/What now/, /Go back/);
    await describeMeter(user, /Gas/, '100 imp/m³');
    await user.answer(/no pulse yet/);
    await user.choose(/want to set up/, /Add a meter/);
    await user.answer(/Which input/);
    await describeMeter(user, /Electricity/, '1000 imp/kWh');
    await user.shows(/"debounce_polls: 1", which applies to all inputs[\s\S]*That includes Gas/);
    await user.answer(/Change the setting/);
    await leaveAndSave(user);
    await user.shows(/remove read_only from the config first/);

    expect(shed.wire.received).not.toMatch(/DEBO|REL|RPU/);
    expect(JSON.parse(configIn(world)).devices.shed).toEqual({
      ...device,
      counters: {
        1: { name: 'Gas', unit: 'm³', pulses_per_unit: 100, kind: 'gas' },
        2: { name: 'Electricity', unit: 'kWh', pulses_per_unit: 1000 },
      },
      relays: {},
      covers: { blind: { name: 'Blind', open_relay: 1, close_relay: 2, open_s: 20, close_s: 40 } },
      settings: { debounce_polls: 1 },
    });
  });

  test('makes a cover of an interlocked pair, and adds a wall button, a door and a valve', async ({ world }) => {
    const cabinet = await world.device('andino-x2', { tcp: true });
    const counters = { 1: { name: 'Water', unit: 'm³', kind: 'water', pulses_per_unit: 1000 } };
    const relays = {
      1: { name: 'Lounge down', interlock: 'lounge', pulse_s: 20, interlock_pause_s: 1 },
      2: { name: 'Lounge up', interlock: 'lounge', pulse_s: 22 },
    };
    world.configure({
      broker: { port: await freePort() },
      devices: { cabinet: { ...cabinet.config, counters, relays } },
    });
    const saved = () => JSON.parse(configIn(world)).devices.cabinet;
    let user = setup(world);
    await user.choose(/want to change/, /cabinet/);
    await user.choose(/want to set up/, /Make one blind of Lounge down and Lounge up/);
    await user.choose(/moves it up/, /Lounge up/);
    await user.shows(/Use these relays/);
    user.write('y');
    for (const question of [/blind's name/, /travel time up/, /travel time down/]) await user.answer(question);
    await user.choose(/want to set up/, /Name an input/);
    await user.choose(/Which input/, /Input 2/);
    await user.answer(/Its name/, 'Front door');
    await user.choose(/What is wired/, /door/);
    await user.answer(/closed while the door is shut/);
    await user.choose(/want to set up/, /Name an input/);
    await user.choose(/Which input/, /Input 3/);
    await user.answer(/Its name/, 'Wall button');
    await user.choose(/What is wired/, /button/);
    await user.choose(/press do/, /Move Lounge/);
    await user.choose(/want to set up/, /Shut a valve/);
    await user.answer(/How many L/, '250 L');
    expect(await user.choose(/Which relay works/, /Relay 3/)).toEqual(['Relay 3', 'Power output']);
    for (const question of [/valve's name/, /When is the valve shut/]) await user.answer(question);
    await user.shows(/cabinet\/relay\/3\/set ON/);
    await leaveAndSave(user);
    expect(await user.exited).toBe(0);
    expect(saved()).toEqual({
      ...cabinet.config,
      covers: { lounge: { name: 'Lounge', open_relay: 2, close_relay: 1, open_s: 22, close_s: 20 } },
      relays: { 1: { interlock_pause_s: 1 }, 3: { name: 'Main valve', restore: true } },
      inputs: {
        2: { name: 'Front door', class: 'door', invert: true },
        3: { name: 'Wall button', on_press: 'cabinet/cover/lounge/set STEP' },
      },
      counters: { 1: { ...counters[1], burst_after: 0.25, on_leak: 'cabinet/relay/3/set OFF' } },
    });

    user = setup(world);
    await user.choose(/want to change/, /cabinet/);
    await user.choose(/want to set up/, /The blind Lounge/);
    await user.choose(/want to change/, /Remove it/);
    await user.shows(/inputs.3.on_press is removed too/);
    await leaveAndSave(user);
    expect(await user.exited).toBe(0);
    expect(saved().inputs[3]).toEqual({ name: 'Wall button' });
    expect(cabinet.wire.received).not.toMatch(/REL|RPU/);
  });

  test('suggests new totals for a board that takes the place of a removed one', async ({ world }) => {
    const old = await world.device('s0', { tcp: true });
    const real = await world.device('s0', { tcp: true });
    const { mqtt, gateway } = await world.running({ trial: old.config });
    await mqtt.sees('bridge/memory/trial/s0');
    await gateway.stop();
    const user = setup(world, real.config.port, old.config.port);
    await user.tick(/Which ports/, /tcp:\/\/127/);
    await user.choose(/No port was marked/, /None/);
    await user.choose(/want to change/, /trial/);
    await user.choose(/want to set up/, /Remove this device/);
    await user.choose(/Anything else/, /Add a device/);
    await user.tick(/Which ports/, /tcp:\/\/127/);
    await user.choose(/No port was marked/, new RegExp(real.config.port));
    await user.shows(/same device[\s\S]*● No: it gets totals of its own/);
    expect(user.text).not.toContain('sends:');
  });

  test("finds a dead card's device on the broker, with its key and its meters", async ({ world }) => {
    const cellar = await world.device('s0', { tcp: true });
    const counters = { 2: { name: 'Heat pump', unit: 'kWh', pulses_per_unit: 800 } };
    const { broker, mqtt, gateway } = await world.running({
      'my-box': { name: 'Keller Süd', ...cellar.config, counters },
    });
    cellar.board.pulse(2, 30);
    await counted(mqtt, 1, 'my-box/counter/2');
    await gateway.stop('SIGKILL');
    rmSync(world.path('tty2mqtt.yaml'));

    const user = setup(world, cellar.config.port);
    await useBroker(user, broker.port);
    await user.answer(/Which ports/);
    await user.choose(/same device/, /my-box, with Heat pump/);
    await user.answer(/device's name/);
    for (const question of [/still there/, /measure/, /meter's name/, /printed on/, /no pulse yet/])
      await user.answer(question);
    await leaveAndSave(user);
    await user.shows(/Wrote/);
    expect(parse(configIn(world)).devices).toEqual({ 'my-box': { name: 'Keller Süd', ...cellar.config, counters } });
  });

  test('suggests the units that a sketch prints', async ({ world }) => {
    const tx = await world.device('lines', { tcp: true });
    const talking = setInterval(() => tx.wire.write('Voltage: 231.40V\r\nEnergy: 12.345kWh\r\n'), 100);
    world.onEnd(() => clearInterval(talking));
    tx.board.print = () => {};
    const { port } = await world.broker();
    const user = setup(world, tx.config.port);
    await useBroker(user, port);
    await user.answer(/Which ports/);
    await user.answer(/device's name/, 'tx');
    await user.tick(/counts that only go up/, /Energy \(12.345 kWh\)/);
    await describeMeter(user, /Electricity/, '');
    await user.tick(/Which are measurements/, /Voltage/);
    for (const question of [/What does Voltage/, /Its unit/]) await user.answer(question);
    await user.choose(/Anything else/, /Save/);
    await user.shows(/Wrote/);
    expect(parse(configIn(world)).devices.tx).toEqual({
      ...tx.config,
      counters: { Energy: { name: 'Electricity', unit: 'kWh', pulses_per_unit: 1 } },
      sensors: { Voltage: { name: 'Voltage', unit: 'V' } },
    });
  });

  test("offers a sketch's fields and an S0PCM's inputs, and writes to neither", async ({ world }) => {
    const tx = await world.device('lines', { tcp: true });
    const meter = await world.device('s0pcm', { tcp: true });
    let isPaused = false;
    const talking = setInterval(() => [tx.board.print(), isPaused || meter.board.report()], 100);
    world.onEnd(() => clearInterval(talking));
    const { port } = await world.broker();
    const user = setup(world, tx.config.port, meter.config.port);
    await useBroker(user, port);
    await user.answer(/Which ports/);
    await user.shows(/Waiting up to 12 s[\s\S]*sends: MSG:\d+,Vrms:231.5/);
    await user.answer(/device's name/, 'tx');
    await user.tick(/counts that only go up/, /pulse/);
    await describeMeter(user, /Electricity/, '1 Wh per pulse');
    await user.tick(/Which are measurements/, /MSG|Vrms/);
    for (const question of [/What does MSG/, /Its unit/, /What does Vrms/]) await user.answer(question);
    await user.answer(/Its unit/, 'v');
    await user.shows(/S0 Pulse Counter Module/);
    await user.answer(/device's name/, 'Keller Süd');
    await user.answer(/want to set up/);
    // The pulses come between the first two reports, and the driver hands those over together.
    isPaused = true;
    await user.choose(/Which input/, /Input 2/);
    await describeMeter(user, /Electricity/, '1000 imp/kWh');
    await user.shows(/no pulse yet/);
    meter.board.pulse(2, 3);
    isPaused = false;
    await user.answer(/3 pulses so far/);
    await user.choose(/want to set up/, /Done/);

    // MSG is a sensor by now, and becomes a counter.
    await user.choose(/Anything else/, /^tx/);
    await user.choose(/want to set up/, /among its fields/);
    await user.tick(/counts that only go up/, /MSG/);
    await describeMeter(user, /Something else/, '');
    await user.answer(/Which are measurements/);
    await leaveAndSave(user);
    await user.answer(/number on the dial/);
    await user.shows(/◇ +The number on the dial/);
    await user.answer(/number on the dial/);
    await user.shows(/Vrms.* 231.5 V[\s\S]*Electricity.*0\.003 kWh/);
    const electricity = { name: 'Electricity', unit: 'kWh', pulses_per_unit: 1000 };
    expect(parse(configIn(world)).devices).toEqual({
      tx: {
        ...tx.config,
        counters: { pulse: electricity, MSG: { name: 'Meter' } },
        sensors: { Vrms: { name: 'Vrms', unit: 'V' } },
      },
      keller_sued: {
        name: 'Keller Süd',
        ...meter.config,
        counters: { 2: electricity },
      },
    });
    expect([await user.exited, tx.wire.received, meter.wire.received]).toEqual([0, '', '']);
  });

  test('changes nothing at Ctrl-C, not even on the board', async ({ world }) => {
    const cellar = await world.device('s0', { tcp: true });
    const before = structuredClone(cellar.board.channels);
    const user = setup(world, cellar.config.port);
    await useBroker(user, (await world.broker()).port);
    for (const question of [/Which ports/, /device's name/, /want to set up/, /Which input/])
      await user.answer(question);
    await describeMeter(user, /Electricity/, '1000 imp/kWh');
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
