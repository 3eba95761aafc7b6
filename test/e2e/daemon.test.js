import { setImmediate } from 'node:timers/promises';
import { describe, expect } from 'vitest';
import { freePort, quick, test, until } from '../support/e2e.js';

describe.concurrent('the daemon', () => {
  test.for(['the embedded broker', 'an external broker'])(
    'takes three devices to MQTT and back through %s',
    async (broker, { world }) => {
      const cellar = await world.device('s0', { firmware: 'both' });
      const cabinet = await world.device('andino-x2', { tcp: true });
      const bench = await world.device('ina228');
      const devices = {
        cellar: { ...cellar.config, counters: { 0: { pulses_per_unit: 1000, unit: 'kWh' } } },
        cabinet: quick(cabinet),
        bench: { ...bench.config, register_access: 'reg_write' },
      };
      const port = await freePort();
      if (broker === 'an external broker') await world.broker();
      const gateway = world.gateway({ broker: { port }, devices });
      const mqtt = await world.listener(world.url ?? `mqtt://127.0.0.1:${port}`);
      for (const name of Object.keys(devices)) await mqtt.sees(`${name}/availability`, 'online');

      await mqtt.sees('cellar/counter/0');
      for (let pulses = 0; pulses < 3; pulses++) cellar.board.pulse(0, 90);
      expect(await mqtt.sees('cellar/counter/0', ({ pulses }) => pulses === 3)).toMatchObject({
        total: 0.003,
        reading: 0.003,
        unit: 'kWh',
        rate_unit: 'W',
        time: expect.stringMatching(/^\d{4}-.*Z$/),
      });
      cabinet.board.states[2] = true;
      await mqtt.sees('cabinet/input/2', 'ON');
      await mqtt.sees('cabinet/temperature', 21.5);
      expect(await mqtt.sees('bench/measurement')).toMatchObject({ voltage: 12, current: expect.closeTo(1, 3) });

      expect(await mqtt.command('cabinet/relay/1/set', { state: 'ON', id: 'a' })).toEqual({
        topic: 'tty2mqtt/cabinet/relay/1/set',
        ok: true,
        id: 'a',
      });
      await mqtt.command('cellar/led/1/set', '#0080ff');
      await mqtt.command('bench/config/set', { averaging: 16 });
      expect([cabinet.board.relays[0], cellar.board.color, bench.board.chip.registers[1] & 7]).toEqual([
        true,
        [0, 128, 255],
        2,
      ]);
      expect(mqtt.last('bridge/info').devices.cellar).toMatchObject({ type: 's0', port: cellar.config.port });

      const late = await world.listener(world.url ?? `mqtt://127.0.0.1:${port}`);
      await late.sees('cabinet/relay/1', 'ON');
      expect(late.messages.find(({ topic }) => topic === 'cabinet/relay/1')).toMatchObject({ retain: true, qos: 1 });

      expect(await gateway.stop(world.url ? 'SIGTERM' : 'SIGINT')).toMatchObject({ code: 0, stderr: '' });
      await mqtt.sees('bridge/state', 'offline');
      expect([mqtt.last('bench/availability'), bench.board.streaming, cabinet.board.relays[0]]).toEqual([
        'offline',
        false,
        true,
      ]);
      expect(gateway.logs.filter(({ level }) => level > 30)).toEqual([]);
    },
  );

  test('answers each bad command with its reason, and sends nothing for it', async ({ world }) => {
    const open = await world.device('andino-x2');
    const locked = await world.device('andino-x2');
    await world.broker();
    const mqtt = await world.listener();
    world.gateway({
      devices: { open: quick(open), locked: quick(locked, { read_only: true }), gone: { type: 's0', port: 'none' } },
    });
    for (const name of ['open', 'locked']) await mqtt.sees(`${name}/availability`, 'online');
    for (const [topic, payload, reason] of [
      ['open/relay/1/set', 'maybe', /ON, OFF or TOGGLE/],
      ['open/relay/1/switch', 'ON', /Unknown command/],
      ['locked/relay/1/set', 'ON', /read_only/],
      ['gone/action/factory_reset', 'gone', /offline.*does not exist/],
      ['nobody/relay/1/set', 'ON', /no device nobody/],
    ])
      expect(await mqtt.command(topic, payload)).toMatchObject({ ok: false, error: expect.stringMatching(reason) });
    expect(open.wire.received + locked.wire.received).not.toMatch(/REL|RPU/);
    expect(locked.board.settings.SEND).toBe(1000);
  });

  test('runs no command that was retained, or sent while it was away', async ({ world }) => {
    const cabinet = await world.device('andino-x2');
    const { mqtt, gateway } = await world.running({ cabinet: quick(cabinet) });
    await gateway.stop('SIGKILL');
    await mqtt.sees('bridge/state', 'offline');
    await mqtt.client.publishAsync('tty2mqtt/cabinet/relay/1/set', 'ON', { qos: 1, retain: true });
    await mqtt.client.publishAsync('tty2mqtt/cabinet/relay/2/set', 'ON', { qos: 1 });
    world.gateway();
    expect(await mqtt.sees('cabinet/result')).toMatchObject({ ok: false, error: expect.stringMatching(/retained/) });
    await until(async () => (await mqtt.command('cabinet/relay/3/set', 'OFF')).ok);
    expect(cabinet.wire.received).not.toMatch(/REL[12]/);
  });

  test('gives each relay the last word of 10,000 commands, and each command a result', async ({ world }) => {
    const cabinet = await world.device('andino-x2');
    const { mqtt } = await world.running({ cabinet: quick(cabinet) });
    for (let index = 0; index < 9998; index++) {
      mqtt.client.publish(`tty2mqtt/cabinet/relay/${1 + (index % 2)}/set`, index % 3 ? 'ON' : 'OFF');
      // The simulated board lives in this process, and must get its turns.
      if (index % 100 === 0) await setImmediate();
    }
    mqtt.client.publish('tty2mqtt/cabinet/relay/1/set', 'OFF');
    mqtt.client.publish('tty2mqtt/cabinet/relay/2/set', 'ON');
    await until(() => mqtt.all('cabinet/result').length === 10_000);
    expect(cabinet.board.relays).toEqual([false, true, false, false]);
    expect(mqtt.all('cabinet/result').filter(({ ok, code }) => !ok && !['busy', 'replaced'].includes(code))).toEqual(
      [],
    );
  });

  test('leaves no relay on when it is killed during a pulse', async ({ world }) => {
    const cabinet = await world.device('andino-x2');
    const { mqtt, gateway } = await world.running({ cabinet: quick(cabinet) });
    await mqtt.command('cabinet/relay/1/pulse', '3');
    await gateway.stop('SIGKILL');
    await until(() => !cabinet.board.relays[0]);
    expect(cabinet.wire.received.match(/RPU1 \d+/g)).toEqual(['RPU1 4']);
  });

  test('remembers a setting until its key changes in the file', async ({ world }) => {
    const cabinet = await world.device('andino-x2');
    const polls = (count) => ({ cabinet: { ...cabinet.config, settings: { debounce_polls: count } } });
    let { mqtt, gateway } = await world.running(polls(2));
    await mqtt.command('cabinet/config/set', { debounce_polls: 5 });
    for (const [inFile, inForce] of [
      [2, 5],
      [7, 7],
    ]) {
      await gateway.stop();
      await mqtt.sees('cabinet/availability', 'offline');
      cabinet.board.settings.DEBO = 1;
      gateway = world.gateway({ devices: polls(inFile) });
      await mqtt.sees('cabinet/availability', 'online');
      await until(() => cabinet.board.settings.DEBO !== 1);
      expect(cabinet.board.settings.DEBO).toBe(inForce);
    }
  });

  test('shows the bytes of each exchange at log level debug', async ({ world }) => {
    const { config } = await world.device('s0');
    const { gateway } = await world.running({ cellar: config }, { log_level: 'debug' });
    await gateway.stop();
    expect(gateway.logs).toContainEqual(expect.objectContaining({ device: 'cellar', msg: 'sent', text: 'ping\r' }));
    expect(gateway.logs.map(({ msg, text }) => (msg === 'received' ? text : '')).join('')).toContain('>OK\r\n');
  });
});
