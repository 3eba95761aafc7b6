import { describe, expect } from 'vitest';
import { counted, freePort, quick, test, until } from '../support/e2e.js';
import { ask } from '../support/http.js';

describe.concurrent('a reload', () => {
  test('changes, adds and removes devices, and leaves the others and their pulses alone', async ({ world }) => {
    const cabinet = await world.device('andino-x2');
    const cellar = await world.device('s0');
    const gone = await world.device('s0');
    const added = await world.device('andino-x1');
    cellar.board.channels[0].count = 500;
    const { mqtt, gateway } = await world.running({
      cabinet: quick(cabinet),
      cellar: cellar.config,
      gone: gone.config,
    });
    await mqtt.command('cabinet/relay/1/pulse', '200');
    const counters = { 0: { pulses_per_unit: 1000, unit: 'kWh' } };
    world.configure({
      devices: { cabinet: quick(cabinet), cellar: { ...cellar.config, counters }, added: added.config },
    });
    gateway.process.kill('SIGHUP');
    await mqtt.sees('cellar/counter/0', ({ total }) => total === 0.5);
    await mqtt.sees('added/availability', 'online');
    await mqtt.sees('gone/availability', '');
    await mqtt.sees('homeassistant/device/tty2mqtt/added/config');
    expect([
      cabinet.board.relays[0],
      mqtt.all('cabinet/availability').slice(-1),
      mqtt.last('bridge/health').devices.cabinet.reconnects,
    ]).toEqual([true, ['online'], 0]);
    await until(() => gateway.descriptors.filter((target) => target.startsWith('/dev/pts/')).length === 3);
  });

  test('renames a meter and gives it another unit, while a pulse on its board runs on', async ({ world }) => {
    const cabinet = await world.device('andino-x2');
    cabinet.board.counts[1] = 500;
    const withMeter = (meter) => ({ cabinet: quick(cabinet, { counters: { 1: meter } }) });
    const { mqtt, gateway } = await world.running(withMeter({ name: 'Oven', unit: 'Wh', pulses_per_unit: 1 }));
    await mqtt.sees('cabinet/calm/counter_1_Wh');
    await mqtt.command('cabinet/relay/1/pulse', '60');
    world.configure({ devices: withMeter({ name: 'Kiln', unit: 'kWh', pulses_per_unit: 1000 }) });
    gateway.process.kill('SIGHUP');
    await mqtt.sees('bridge/points', (points) => points.cabinet[0].label === 'Kiln');
    await mqtt.sees('cabinet/calm/counter_1_kWh', ({ total }) => total === 0.5);
    // Discovery may follow the clearing with a message that is not retained.
    await until(() => mqtt.all('cabinet/calm/counter_1_Wh').includes(''));
    const availability = mqtt.all('cabinet/availability');
    expect([cabinet.board.relays[0], availability.slice(availability.indexOf('online'))]).toEqual([true, ['online']]);
  });

  test('keeps the old config for a bad one, says what needs a restart, and applies a new zone', async ({ world }) => {
    const devices = { cellar: (await world.device('s0')).config };
    const { mqtt, gateway } = await world.running(devices);
    const reloadWith = (config) => world.configure(config) && gateway.process.kill('SIGHUP');
    reloadWith({ devices: { cellar: { ...devices.cellar, baud: '115k' } } });
    expect((await mqtt.problem('config_invalid')).message).toMatch(/tty2mqtt.yaml:1: devices.cellar.baud/);
    reloadWith({ devices, mqtt: { base_topic: 'other' } });
    expect((await mqtt.problem('restart_needed')).message).toMatch(/mqtt needs a restart/);
    reloadWith({ devices, time_zone: 'asia/tokyo' });
    await mqtt.noProblem();
    await mqtt.sees('bridge/info', (info) => info.time_zone === 'Asia/Tokyo');
    expect(mqtt.all('cellar/availability').filter((state) => state === 'online')).toHaveLength(1);
  });

  test('of a faulty file tells the broker and HTTP only the place, and the log the cause', async ({ world }) => {
    const http = { port: await freePort() };
    const { mqtt, gateway } = await world.running({ cellar: (await world.device('s0')).config }, { http });
    const file = world.write(
      'tty2mqtt.yaml',
      'devices: {}\nmqtt:\n  url: mqtt://me:hunter2\nhttp: { password: a,hunter2 }',
    );
    gateway.process.kill('SIGHUP');
    expect((await mqtt.problem('config_invalid')).message).toBe(
      `The new config is not applied, and the old one stays in force. Correct ${file}:3: mqtt.url; ${file}:4: http.<key>, and reload. The log says what is wrong.`,
    );
    await gateway.says(/mqtt.url: .*allowed is host[\s\S]*comma in quotes/);
    const elsewhere = [await ask(http.port, '/api/status'), await world.cli(['status']).exited];
    expect(JSON.stringify([gateway.output, mqtt.messages, elsewhere])).not.toContain('hunter2');
  });

  test('takes a config with a warning, as a start does, and ends the problem once it is cured', async ({ world }) => {
    const cellar = await world.device('s0');
    const devicesWith = (counter) => ({ cellar: { ...cellar.config, counters: { 0: counter } } });
    const { mqtt, gateway } = await world.running(devicesWith({ leak_pause_min: 5 }));
    const reloadWith = (counter) =>
      world.configure({ devices: devicesWith(counter) }) && gateway.process.kill('SIGHUP');
    expect((await mqtt.problem('config_invalid')).message).toMatch(/yaml:1: devices.cellar.counters.0.leak_pause_min,/);
    await gateway.says(/does nothing without leak_after_h/);
    cellar.board.pulse(0);
    await counted(mqtt, 1);
    expect((await world.cli(['send', 'cellar/counter/0/set', '5']).exited).code).toBe(0);

    reloadWith({ pulses_per_unit: 1, unit: 'kWh.' });
    await mqtt.sees('cellar/counter/0', ({ unit }) => unit === 'kWh.');
    await mqtt.sees('bridge/health', ({ problems }) => /counters.0.unit,/.test(problems[0]?.message));
    reloadWith({ pulses_per_unit: 1, unit: 'kWh' });
    await mqtt.noProblem();
  });
});
