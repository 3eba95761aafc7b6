import { existsSync } from 'node:fs';
import { connectAsync } from 'mqtt';
import { describe, expect } from 'vitest';
import { freePort, MOSQUITTO, quick, test, until } from '../support/e2e.js';

const NOWHERE = { none: { type: 's0', port: 'none' } };

describe.concurrent('when the broker', () => {
  test('is absent at start, counting goes on, and history brings it across a restart', async ({ world }) => {
    const cellar = await world.device('s0');
    const broker = await world.stoppedBroker();
    const first = world.gateway({ devices: { cellar: cellar.config } });
    await until(() => world.stored('cellar/s0')?.counters[2]);
    for (const count of [1, 2, 3]) {
      cellar.board.pulse(0);
      await until(() => world.stored('cellar/s0').counters[0].pulses === count);
    }
    await first.stop();
    expect(first.stdout.match(/Cannot reach the broker/g)).toHaveLength(1);

    await broker.start();
    const mqtt = await world.listener();
    world.gateway();
    const entries = await mqtt.sees('cellar/history');
    const totals = entries.filter(({ topic }) => topic.endsWith('/counter/0')).map(({ payload }) => payload.pulses);
    expect([...new Set(totals)]).toEqual([0, 1, 2, 3]);
    expect(entries[0]).toEqual({ topic: expect.any(String), time: expect.any(String), payload: expect.anything() });
    await mqtt.sees('cellar/counter/0');
    expect(new Set(mqtt.all('cellar/counter/0').map(({ pulses }) => pulses))).toEqual(new Set([3]));
  });

  test('stays, no history is written', async ({ world }) => {
    const { mqtt, gateway } = await world.running({ bench: (await world.device('ina228')).config });
    await mqtt.next('bench/measurement');
    await gateway.stop();
    expect(existsSync(world.path('state/history'))).toBe(false);
  });

  test('restarts empty, every retained topic is current, and no stale value is sent', async ({ world }) => {
    const cabinet = await world.device('andino-x2');
    const { broker, mqtt, gateway } = await world.running({ cabinet: quick(cabinet) });
    await mqtt.command('cabinet/relay/1/set', 'ON');
    await mqtt.sees('cabinet/counter/1');
    await broker.stop();
    await gateway.says(/connection to the broker is lost/);
    for (const count of [3, 6]) {
      cabinet.board.counts[1] = count;
      await until(() => world.stored('cabinet/andino-x2').counters[1].pulses === count);
    }
    await broker.start();
    const fresh = await world.listener();
    await fresh.sees('bridge/state', 'online');
    await fresh.sees('cabinet/relay/1', 'ON');
    await fresh.sees('homeassistant/device/tty2mqtt/cabinet/config');
    expect(new Set(fresh.all('cabinet/counter/1').map(({ pulses }) => pulses))).toEqual(new Set([6]));
  });

  test.runIf(MOSQUITTO)('stops reading, samples are dropped and counted, and the rest is kept', async ({ world }) => {
    const { config } = await world.device('ina228', { firmware: 'documented' });
    const { broker, mqtt, gateway } = await world.running({ bench: { ...config, settings: { raw_samples: true } } });
    await mqtt.sees('bench/samples');
    broker.child.process.kill('SIGSTOP');
    await gateway.says(/stopped reading/);
    await until(() => existsSync(world.path('state/history')));
    broker.child.process.kill('SIGCONT');
    await mqtt.sees('bridge/health', ({ devices }) => devices.bench.dropped_batches > 0);
    await until(() => mqtt.all('bench/samples').some(({ lost }) => lost > 1000));
    expect((await mqtt.sees('bench/history')).map(({ topic }) => topic)).toContain('tty2mqtt/bench/measurement');
  });
});

describe.concurrent('two gateways', () => {
  test('with different base topics share a broker in peace', async ({ world }) => {
    const one = await world.device('andino-x2');
    const two = await world.device('andino-x2');
    const { mqtt, gateway } = await world.running({ cabinet: quick(one) });
    const second = world.gateway({ mqtt: { base_topic: 'shed' }, state_dir: 'two', devices: { cabinet: quick(two) } });
    await mqtt.sees('shed/cabinet/availability', 'online');
    await mqtt.command('cabinet/relay/1/set', 'ON');
    const ids = async (base) => (await mqtt.sees(`homeassistant/device/${base}/cabinet/config`)).device.identifiers;
    expect(await ids('shed')).not.toEqual(await ids('tty2mqtt'));
    expect([one.board.relays[0], two.board.relays[0]]).toEqual([true, false]);
    expect([...gateway.logs, ...second.logs].filter(({ level }) => level > 30)).toEqual([]);
  });

  test.for([undefined, 'other'])('with the same one are told the key (client id: %s)', async (id, { world }) => {
    await world.broker();
    const first = world.gateway({ devices: NOWHERE });
    await first.says(/Connected/);
    world.gateway({ devices: { other: NOWHERE.none }, state_dir: 'two', mqtt: { client_id: id } });
    await first.says(/Another gateway.*mqtt\.base_topic/);
  });

  test.for(['SIGTERM', 'SIGKILL'])(
    'with the same one: when one ends by %s, the other puts its topics right',
    async (signal, { world }) => {
      const devices = { cellar: (await world.device('s0')).config };
      const { mqtt, gateway } = await world.running(devices);
      const second = world.gateway({ devices, state_dir: 'two', mqtt: { client_id: 'other' } });
      await gateway.says(/second_gateway/);
      await mqtt.sees('cellar/availability', 'offline');
      await mqtt.command('cellar/counter/0/set', '5');
      await mqtt.sees('cellar/counter/0/set', '');
      await second.stop(signal);
      await until(() => mqtt.all('bridge/state').slice(-2).join() === 'offline,online');
      await mqtt.sees('cellar/availability', 'online');
      await mqtt.noProblem();
      expect((await mqtt.command('cellar/counter/0/set', '')).ok).toBe(false);
    },
  );
});

describe.concurrent('the embedded broker', () => {
  test('names the key when its port is taken', async ({ world }) => {
    const { port } = await world.broker();
    expect(await world.gateway({ mqtt: { url: undefined }, broker: { port }, devices: NOWHERE }).exited).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/is taken.*broker\.port/),
    });
  });

  test('checks the login', async ({ world }) => {
    const port = await freePort();
    const login = { username: 'me', password: 'hunter2' };
    const url = `mqtt://127.0.0.1:${port}`;
    world.gateway({ mqtt: login, broker: { port }, devices: NOWHERE });
    await (await world.listener(url, login)).sees('bridge/state', 'online');
    for (const wrong of [{}, { username: 'me' }, { ...login, password: 'hunter3' }])
      await expect(connectAsync(url, { ...wrong, reconnectPeriod: 0 })).rejects.toThrow(/refused/);
  });
});
