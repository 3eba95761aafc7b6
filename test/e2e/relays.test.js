import { describe, expect } from 'vitest';
import { MOSQUITTO, quick, test, until } from '../support/e2e.js';
import { runOrThrow } from '../support/processes.js';
import { stallingProxy } from '../support/proxy.js';
import { replayingBroker } from '../support/replaying-broker.js';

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

  test('for a command that came while the process stood still, and no false rate or alarm follows', async ({
    world,
  }) => {
    const [cellar, cabinet] = [await world.device('s0'), await world.device('andino-x2')];
    const counters = { 1: { pulses_per_unit: 1000, unit: 'kWh' } };
    const { mqtt, gateway } = await world.running({ cellar: { ...cellar.config, counters }, cabinet: quick(cabinet) });
    const meter = setInterval(() => cellar.board.pulse(1), 1000);
    world.onEnd(() => clearInterval(meter));
    const counted = (count) => mqtt.sees('cellar/counter/1', ({ pulses }) => pulses >= count);
    await counted(3);
    gateway.process.kill('SIGSTOP');
    const result = mqtt.command('cabinet/relay/2/pulse', '1');
    await until(() => cellar.board.channels[1].count >= 16);
    gateway.process.kill('SIGCONT');
    expect(await result).toMatchObject({ ok: false, error: expect.stringMatching(/waited over 10 s/) });
    await counted(19);
    expect(mqtt.all('cellar/counter/1').filter(({ rate }) => rate !== null && !(rate > 2400 && rate < 5400))).toEqual(
      [],
    );
    expect([cabinet.wire.received.includes('RPU'), gateway.logs.filter(({ problem }) => problem)]).toEqual([false, []]);
  });

  test('for what a broker replays, while its flagged live commands work', async ({ world }) => {
    const cabinet = await world.device('andino-x2');
    const broker = await replayingBroker(world);
    const mqtt = await world.listener();
    await until(broker.hasReplayedTwice);
    for (const [topic, payload] of [
      ['relay/2/pulse', '1'],
      ['counter/1/set', '500'],
    ])
      await mqtt.client.publishAsync(`tty2mqtt/cabinet/${topic}`, payload, { qos: 1 });
    world.gateway({ devices: { cabinet: quick(cabinet) } });
    await mqtt.sees('cabinet/availability', 'online');
    await until(() => mqtt.all('cabinet/result').length === 4);
    expect([cabinet.wire.received.includes('RPU'), (await mqtt.sees('cabinet/counter/1')).reading]).toEqual([false, 0]);
    expect((await mqtt.command('cabinet/relay/2/pulse', '1')).ok).toBe(true);
    await mqtt.noProblem();
  });

  test.for([...(MOSQUITTO ? ['mosquitto'] : []), 'aedes'])(
    'for the clearing of a retained command, on %s',
    async (kind, { world }) => {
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
        true,
      ]);
      expect(cabinet.wire.received.match(/RESET/g)).toHaveLength(2);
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
    const [left, right] = [await world.device('andino-x2'), await world.device('andino-x1')];
    const relays = { 1: { interlock: 'pumps' } };
    const { mqtt } = await world.running({ left: quick(left, { relays }), right: quick(right, { relays }) });
    await mqtt.command('left/relay/1/set', 'ON');
    await mqtt.command('right/relay/1/set', 'ON');
    expect([left.board.relays[0], right.board.relays[0]]).toEqual([false, true]);
    await right.unplug();
    await mqtt.sees('right/availability', 'offline');
    expect((await mqtt.command('left/relay/1/set', 'ON')).error).toMatch(/interlocked with relay 1 of right/);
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
