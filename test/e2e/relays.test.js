import { describe, expect } from 'vitest';
import { BROKER_KINDS, counted, MOSQUITTO, quick, test, until } from '../support/e2e.js';
import { runOrThrow } from '../support/processes.js';
import { stallingProxy } from '../support/proxy.js';

describe.concurrent('no relay moves', () => {
  test('for a command that a stalled link to the broker has held up', async ({ world }) => {
    const cabinet = await world.device('andino-x2');
    const link = await stallingProxy(world, (await world.broker()).port);
    const mqtt = await world.listener();
    const gateway = world.gateway({
      mqtt: { url: `mqtt://127.0.0.1:${link.port}` },
      devices: { cabinet: quick(cabinet) },
    });
    await mqtt.sees('cabinet/availability', 'online');
    link.stall();
    await mqtt.client.publishAsync('tty2mqtt/cabinet/relay/2/pulse', '1', { qos: 1 });
    await gateway.says(/stopped reading/);
    link.flow();
    await gateway.says(/Connected[\s\S]*Connected/);
    expect((await mqtt.command('cabinet/relay/1/set', 'ON')).ok).toBe(true);
    expect(cabinet.wire.received).not.toContain('RPU');
  });

  test('but for an OFF after the process has stood still, and no false rate or alarm follows', async ({ world }) => {
    const cellar = await world.device('s0');
    const cabinet = await world.device('andino-x2');
    const counters = { 1: { pulses_per_unit: 1000, unit: 'kWh' } };
    const { mqtt, gateway } = await world.running({ cellar: { ...cellar.config, counters }, cabinet: quick(cabinet) });
    const meter = setInterval(() => cellar.board.pulse(1), 1000);
    world.onEnd(() => clearInterval(meter));
    const counted = (count) => mqtt.sees('cellar/counter/1', ({ pulses }) => pulses >= count);
    await counted(3);
    await mqtt.command('cabinet/relay/1/set', 'ON');
    gateway.process.kill('SIGSTOP');
    const result = mqtt.command('cabinet/relay/2/pulse', '1');
    mqtt.client.publish('tty2mqtt/cabinet/relay/1/set', 'OFF');
    await until(() => cellar.board.channels[1].count >= 16);
    gateway.process.kill('SIGCONT');
    expect(await result).toMatchObject({ ok: false, code: 'late' });
    await until(() => !cabinet.board.relays[0]);
    await counted(19);
    expect(mqtt.all('cellar/counter/1').filter(({ rate }) => rate !== null && !(rate > 2400 && rate < 5400))).toEqual(
      [],
    );
    expect([cabinet.wire.received.includes('RPU'), gateway.logs.filter(({ problem }) => problem)]).toEqual([false, []]);
  });

  test.for(BROKER_KINDS)('for the clearing of a retained command, on %s', async (kind, { world }) => {
    const cabinet = await world.device('andino-x2');
    await world.broker(undefined, kind);
    const mqtt = await world.listener();
    world.gateway({ devices: { cabinet: quick(cabinet) } });
    await mqtt.sees('cabinet/availability', 'online');
    const restart = async (payload, retain) => {
      const result = mqtt.next('cabinet/result');
      await mqtt.client.publishAsync('tty2mqtt/cabinet/action/restart', payload, { retain });
      return (await result).ok;
    };
    expect([await restart('PRESS', true), await restart('', true), await restart('', false)]).toEqual([
      true,
      false,
      false,
    ]);
    expect(cabinet.wire.received.match(/RESET/g)).toHaveLength(1);
  });

  test.for(BROKER_KINDS)(
    "for a NaN, or for the gateway's own clearing, which gets no result, on %s",
    async (kind, { world }) => {
      const cabinet = await world.device('andino-x2');
      await world.broker(undefined, kind);
      const mqtt = await world.listener();
      await mqtt.client.publishAsync('tty2mqtt/cabinet/relay/1/pulse', 'NaN', { retain: true, qos: 1 });
      world.gateway({ devices: { cabinet: quick(cabinet) } });
      await mqtt.sees('cabinet/availability', 'online');
      for (const [topic, payload] of [
        ['cabinet/action/restart', 'PRESS'],
        ['cabinet/relay/1/set', 'ON'],
      ]) {
        await mqtt.command(topic, payload, { retain: true });
        await mqtt.sees(topic, '');
      }
      for (const cleared of ['NaN', 'null']) await mqtt.client.publishAsync('tty2mqtt/cabinet/action/restart', cleared);
      await until(() => mqtt.all('cabinet/result').length === 4);
      expect((await mqtt.command('cabinet/relay/1/set', '')).error).toMatch(/allowed is ON/);
      expect([cabinet.wire.received.match(/RESET/g).length, mqtt.all('cabinet/result').length]).toEqual([1, 5]);

      const late = await world.listener();
      await late.sees('bridge/state');
      await late.command('cabinet/relay/2/set', 'OFF');
      expect(late.messages.filter(({ topic, retain }) => retain && /restart|set$/.test(topic))).toEqual([]);
    },
  );

  test.runIf(process.platform === 'linux')(
    'for a reset by DTR: closing the port does not hang up',
    async ({ world }) => {
      const cabinet = await world.device('andino-x2');
      const stty = (...args) => runOrThrow('stty', ['-F', cabinet.config.port, ...args]);
      stty('hupcl'); // as on a real port
      const { gateway } = await world.running({ cabinet: quick(cabinet) });
      await gateway.stop('SIGKILL');
      expect(stty('-a')).toContain('-hupcl');
    },
  );

  test.runIf(process.platform === 'linux')('on and on when another program turns the echo on', async ({ world }) => {
    const cabinet = await world.device('andino-x2');
    const { mqtt } = await world.running({ cabinet: quick(cabinet) });
    let moves = 0;
    cabinet.board.onRelay = () => moves++;
    runOrThrow('stty', ['-F', cabinet.config.port, 'echo', '-echoctl']);
    for (const state of ['ON', 'OFF']) mqtt.client.publish('tty2mqtt/cabinet/relay/1/set', state);
    await mqtt.problem('port_echo');
    await mqtt.sees('bridge/health', ({ devices }) => devices.cabinet.reconnects > 0);
    await mqtt.command('cabinet/relay/1/set', 'OFF');
    expect([moves < 100, cabinet.board.relays[0]], `${moves} moves`).toEqual([true, false]);
  });
});

describe.concurrent('a safeguard', () => {
  test('interlocks relays of two boards, and refuses while the other board is away', async ({ world }) => {
    const left = await world.device('andino-x2');
    const right = await world.device('andino-x1');
    const relays = { 1: { interlock: 'pumps' } };
    const { mqtt } = await world.running({ left: quick(left, { relays }), right: quick(right, { relays }) });
    await mqtt.command('left/relay/1/set', 'ON');
    await mqtt.command('right/relay/1/set', 'ON');
    expect([left.board.relays[0], right.board.relays[0]]).toEqual([false, true]);
    await right.unplug();
    await mqtt.sees('right/availability', 'offline');
    expect((await mqtt.command('left/relay/1/set', 'ON')).error).toMatch(/interlocked with relay 1 of right/);
  });

  test('switches nothing for a board that may be swapped: no restore, and nothing for an interlock', async ({
    world,
  }) => {
    const [left, right, third] = await Promise.all(
      ['andino-x2', 'andino-x2', 'andino-x1'].map((type) => world.device(type)),
    );
    left.board.counts[1] = 5000;
    right.board.counts[1] = 300;
    const relays = { 1: { interlock: 'pumps' }, 2: { restore: true } };
    const others = { third: quick(third, { relays: { 1: { interlock: 'pumps' } } }) };
    const { mqtt, gateway } = await world.running({ left: quick(left, { relays }), right: quick(right), ...others });
    await counted(mqtt, 5000, 'left/counter/1');
    await counted(mqtt, 300, 'right/counter/1');
    for (const relay of ['left/relay/2', 'third/relay/1']) await mqtt.command(`${relay}/set`, 'ON');
    await gateway.stop();
    await mqtt.sees('bridge/state', 'offline');
    world.gateway({ devices: { left: quick(right, { relays }), right: quick(left), ...others } });
    for (const name of ['left', 'third']) await mqtt.sees(`${name}/availability`, 'online');
    expect((await mqtt.command('left/relay/1/set', 'ON')).error).toMatch(/another device's/);
    expect([right.board.relays.includes(true), third.board.relays[0]]).toEqual([false, true]);
  });

  test('takes the OFF for a lost broker to its own board, on whichever port', async ({ world }) => {
    const left = await world.device('andino-x2');
    const right = await world.device('andino-x2');
    left.board.counts[1] = 5000;
    right.board.counts[1] = 300;
    const { broker, mqtt, gateway } = await world.running({
      left: quick(left, { relays: { 1: { off_after_broker_lost_s: 1 } } }),
      right: quick(right),
    });
    await counted(mqtt, 5000, 'left/counter/1');
    await counted(mqtt, 300, 'right/counter/1');
    for (const name of ['left', 'right']) await mqtt.command(`${name}/relay/1/set`, 'ON');
    const unplug = () => Promise.all([left.unplug(), right.unplug()]);
    await unplug();
    await broker.stop();
    await gateway.says(/relay 1 is switched off/);
    await Promise.all([left.plug(right.config.port), right.plug(left.config.port)]);
    await gateway.says(/"device":"left","problem":"devices_swapped"/);
    await until(() => !left.board.relays[0]);
    expect(right.board.relays[0]).toBe(true);
  });

  test.runIf(MOSQUITTO)(
    'switches a relay off although the access list has always denied the probe',
    async ({ world }) => {
      const cabinet = await world.device('andino-x2');
      const acl = world.write('acl', 'topic deny tty2mqtt/bridge/probe/#\ntopic readwrite #\n');
      const broker = await world.broker(`allow_anonymous true\nacl_file ${acl}`);
      const mqtt = await world.listener();
      world.gateway({ devices: { cabinet: quick(cabinet, { relays: { 1: { off_after_broker_lost_s: 1 } } }) } });
      await mqtt.sees('cabinet/availability', 'online');
      expect((await mqtt.command('cabinet/relay/1/set', 'ON')).ok).toBe(true);
      await broker.stop();
      await until(() => !cabinet.board.relays[0]);
    },
  );

  test.for(BROKER_KINDS)(
    'lets an OFF that %s has retained cancel restore, and move nothing else',
    async (kind, { world }) => {
      const cabinet = await world.device('andino-x2');
      await world.broker(undefined, kind);
      const mqtt = await world.listener();
      const config = {
        devices: { cabinet: quick(cabinet, { relays: { 1: { restore: true }, 2: { restore: true } } }) },
      };
      const gateway = world.gateway(config);
      await mqtt.sees('cabinet/availability', 'online');
      for (const id of [1, 2]) await mqtt.command(`cabinet/relay/${id}/set`, 'ON');
      await gateway.stop();
      cabinet.board.restart();
      await mqtt.client.publishAsync('tty2mqtt/cabinet/relay/1/set', 'OFF', { retain: true, qos: 1 });
      cabinet.wire.received = '';
      // One broker has the device renamed as well.
      world.gateway(
        kind === 'aedes' ? { devices: { shed: { ...config.devices.cabinet, formerly: 'cabinet' } } } : config,
      );
      await mqtt.sees('cabinet/result', ({ code }) => code === 'stored');
      await until(() => cabinet.board.relays[1]);
      expect(cabinet.wire.received).not.toContain('REL1');
    },
  );

  test('tells of an OFF that a deaf board owes, and sends it after a kill', async ({ world }) => {
    const cabinet = await world.device('andino-x2');
    const devices = { cabinet: quick(cabinet) };
    const { mqtt, gateway } = await world.running(devices);
    await mqtt.command('cabinet/relay/3/set', 'ON');
    cabinet.wire.deaf = true;
    expect(await mqtt.command('cabinet/relay/3/set', 'OFF')).toMatchObject({ ok: false, code: 'off_owed' });
    await mqtt.problem('off_owed');
    await gateway.stop('SIGKILL');
    cabinet.wire.deaf = false;
    world.gateway({ devices });
    await until(() => !cabinet.board.relays[2]);
  });

  test('goes on counting the absence of the broker after a restart', async ({ world }) => {
    const cabinet = await world.device('andino-x2');
    const guarding = (seconds) => ({
      cabinet: quick(cabinet, { relays: { 1: { off_after_broker_lost_s: seconds } } }),
    });
    const { broker, mqtt, gateway } = await world.running(guarding(3600));
    await mqtt.command('cabinet/relay/1/set', 'ON');
    await broker.stop();
    const { messageId } = cabinet.board;
    await until(() => cabinet.board.messageId > messageId + 5);
    await gateway.stop();
    const next = world.gateway({ devices: guarding(5) });
    await until(() => !cabinet.board.relays[0]);
    await next.says(/relay 1 is switched off/);
    const timeOf = (pattern) => next.logs.find(({ msg }) => pattern.test(msg)).time;
    expect(timeOf(/is switched off/) - timeOf(/starts, with/)).toBeLessThan(4500);
  });

  test('switches a relay off when the broker is away, and it stays off', async ({ world }) => {
    const cabinet = await world.device('andino-x2');
    const { broker, mqtt } = await world.running({
      cabinet: quick(cabinet, { relays: { 1: { off_after_broker_lost_s: 3, restore: true } } }),
    });
    for (const id of [1, 2]) await mqtt.command(`cabinet/relay/${id}/set`, 'ON');
    await broker.stop();
    await until(() => !cabinet.board.relays[0]);
    await broker.start();
    await (await world.listener()).sees('cabinet/relay/1', 'OFF');
    expect(cabinet.board.relays.slice(0, 2)).toEqual([false, true]);
  });
});
