import { describe, expect } from 'vitest';
import { quick, test, until } from '../support/e2e.js';

const topicOf = (name) => `homeassistant/device/tty2mqtt/${name}/config`;

describe.concurrent('Home Assistant', () => {
  test('is told only of what a board has and may do, and again at its birth', async ({ world }) => {
    const { mqtt } = await world.running({
      cellar: (await world.device('s0')).config,
      cabinet: quick(await world.device('andino-x2'), { read_only: true }),
      bench: (await world.device('ina228')).config,
    });
    const cellar = await mqtt.sees(topicOf('cellar'));
    expect(JSON.stringify(cellar)).not.toContain('light');
    expect(JSON.stringify(await mqtt.sees(topicOf('cabinet')))).not.toContain('command_topic');
    expect(JSON.stringify(await mqtt.sees(topicOf('bench')))).not.toContain('averaging');
    const again = mqtt.next(topicOf('cellar'));
    await mqtt.client.publishAsync('homeassistant/status', 'online');
    expect(await again).toEqual(cellar);
  });

  test('loses what left the config, and keeps its ids for what is unplugged, renamed or moved', async ({ world }) => {
    const cabinet = quick(await world.device('andino-x2'), { relays: { 2: { pulse_s: 1 } } });
    const { mqtt, gateway } = await world.running({ cabinet, bench: (await world.device('ina228')).config });
    await mqtt.sees(topicOf('bench'));
    const before = await mqtt.sees(topicOf('cabinet'), ({ components }) => components.sensor_temperature);
    await until(() => world.stored()?.announced[topicOf('bench')]);
    await gateway.stop();

    world.gateway({ devices: { cabinet: { type: 'andino-x2', port: 'unplugged', name: 'New name' } } });
    await mqtt.sees(topicOf('bench'), '');
    const after = await mqtt.sees(topicOf('cabinet'), ({ components }) => !components.relay_2_pulse);
    const { relay_2_pulse: _, ...kept } = before.components;
    expect(mqtt.all(topicOf('cabinet')).at(-2).components.relay_2_pulse).toEqual({ platform: 'button' });
    const idsOf = (components) => Object.values(components).map(({ unique_id: id }) => id);
    expect([idsOf(after.components), after.device.identifiers]).toEqual([idsOf(kept), before.device.identifiers]);
  });
});
