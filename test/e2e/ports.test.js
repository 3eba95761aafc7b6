import { describe, expect } from 'vitest';
import { quick, test, until } from '../support/e2e.js';

const isOnline = ({ online }) => online;

describe.concurrent('a port', () => {
  test('that is missing is logged once, with its cure, and disturbs no other', async ({ world }) => {
    const late = await world.device('s0');
    const steady = await world.device('ina228');
    await late.unplug();
    await world.broker();
    const mqtt = await world.listener();
    const gateway = world.gateway({ devices: { late: late.config, steady: steady.config } });
    await until(() => mqtt.all('steady/measurement').length >= 3);
    expect([mqtt.last('late/availability'), mqtt.last('bridge/health').devices.late.last_error]).toEqual([
      'offline',
      expect.stringMatching(/does not exist.*scan/),
    ]);
    await late.plug();
    await mqtt.sees('late/availability', 'online');
    expect(gateway.stdout.match(/does not exist/g)).toHaveLength(1);
  });

  test.runIf(process.platform === 'linux')(
    'that is pulled 50 times, idle or under a flood, comes back each time and leaks nothing',
    async ({ world }) => {
      const boards = [];
      for (let index = 0; index < 5; index++) {
        boards.push(await world.device('s0', { firmware: 'documented' }));
        boards.push(await world.device('ina228', { firmware: 'documented' }));
      }
      const { mqtt, gateway } = await world.running(
        Object.fromEntries(boards.map(({ config }, index) => [`d${index}`, config])),
      );
      const terminals = () => gateway.descriptors.filter((target) => target.startsWith('/dev/pts/')).length;
      const before = gateway.descriptors.length;
      const pull = async ({ config, wire, unplug, plug }, index) => {
        for (let pulls = 0; pulls < 5; pulls++) {
          if (config.type === 'ina228') wire.write('\xaa\x55'.repeat(20_000));
          await unplug();
          await mqtt.sees(`d${index}/availability`, 'offline');
          await plug();
          await mqtt.sees(`d${index}/availability`, 'online');
        }
      };
      await Promise.all(boards.map(pull));
      const { devices } = await mqtt.sees('bridge/health', (health) => Object.values(health.devices).every(isOnline));
      expect(Object.values(devices).map(({ reconnects }) => reconnects >= 5)).toEqual(Array(10).fill(true));
      await until(() => gateway.descriptors.length <= before);
      expect(terminals()).toBe(10);
      expect(await gateway.stop()).toMatchObject({ code: 0, stderr: '' });
    },
  );

  test('over TCP, whose peer goes silent, gets a new connection', async ({ world }) => {
    const bench = await world.device('ina228', { tcp: true });
    const { mqtt } = await world.running({ bench: bench.config });
    bench.board.hung = true;
    await mqtt.sees('bench/availability', 'offline');
    bench.board.restart();
    await mqtt.sees('bench/availability', 'online');
    expect((await mqtt.next('bench/measurement')).voltage).toBe(12);
  });

  test.for(['s0', 'andino-x2', 'ina228'])('with a deaf %s on it is tried until it hears', async (type, { world }) => {
    const device = await world.device(type);
    device.wire.deaf = true;
    await world.broker();
    const mqtt = await world.listener();
    world.gateway({ devices: { dev: device.config } });
    await until(() => device.wire.writes >= 3);
    device.wire.deaf = false;
    await mqtt.sees('dev/config');
    await mqtt.sees('dev/availability', 'online');
  });

  test('that has swapped its name with another is named in the log, and no total moves', async ({ world }) => {
    const cellar = await world.device('s0');
    const cabinet = await world.device('andino-x2');
    cellar.board.channels[1].count = 500;
    cabinet.board.counts[1] = 9;
    const { mqtt, gateway } = await world.running({ cellar: cellar.config, cabinet: quick(cabinet) });
    for (const name of ['cellar', 'cabinet']) await mqtt.sees(`${name}/counter/1`);
    await Promise.all([cellar.unplug(), cabinet.unplug()]);
    await Promise.all([cellar.plug(cabinet.config.port), cabinet.plug(cellar.config.port)]);
    await gateway.says(/cellar is configured as s0, but .* answers as andino-x2/);
    await gateway.says(/cabinet is configured as andino-x2, but .* answers as s0/);
    const totals = (name) => new Set(mqtt.all(`${name}/counter/1`).map(({ pulses }) => pulses));
    expect([totals('cellar'), totals('cabinet')]).toEqual([new Set([500]), new Set([9])]);
    expect(cabinet.board.relays).not.toContain(true);
  });

  test('with noise on it has the noise counted, and goes on', async ({ world }) => {
    const cellar = await world.device('s0');
    const { mqtt } = await world.running({ cellar: cellar.config });
    await mqtt.sees('cellar/counter/2');
    cellar.wire.write(`${'\xfe'.repeat(3000)}\r\n`);
    cellar.board.pulse(0);
    await mqtt.sees('cellar/counter/0', ({ pulses }) => pulses === 1);
    await cellar.unplug();
    await mqtt.sees('bridge/health', ({ devices }) => devices.cellar.bad_frames > 0);
  });
});
