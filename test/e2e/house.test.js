import { expect } from 'vitest';
import { freePort, house, test, until } from '../support/e2e.js';

test('a cover, a door, a wall button and a valve show in each output, and work with no broker', async ({ world }) => {
  const { board, config } = await world.device('andino-x2');
  const http = { port: await freePort() };
  const devices = { cabinet: { ...config, ...house(1.5) } };
  const { mqtt, broker, gateway } = await world.running(devices, { http, mqtt: { plain_values: true } });
  const metrics = async () =>
    (await (await fetch(`http://127.0.0.1:${http.port}/metrics`)).text()).match(/^\w+cover.*/gm);

  const { components } = await mqtt.sees('homeassistant/device/tty2mqtt/cabinet/config');
  expect(components).toMatchObject({
    cover_lounge: { platform: 'cover', device_class: 'shutter' },
    input_2: { device_class: 'door' },
    input_2_press: { enabled_by_default: false },
    counter_1_leak_clear: { platform: 'button' },
  });
  const shown = Object.keys(components).filter((key) => components[key].unique_id);
  expect(shown.filter((key) => /^(relay_[12]|counter_[23])/.test(key))).toEqual([]);
  await mqtt.sees('cabinet/input/2', 'ON');
  await mqtt.sees('cabinet/counter/2');
  expect([mqtt.last('cabinet/cover/lounge'), await metrics()]).toEqual([{ state: null, position: null }, null]);

  await mqtt.command('cabinet/relay/3/set', 'ON');
  expect((await mqtt.command('cabinet/cover/lounge/set', 'OPEN')).ok).toBe(true);
  await mqtt.sees('cabinet/cover/lounge', ({ state }) => state === 'open');
  await mqtt.sees('cabinet/value/cover_lounge_moving', 0);
  await mqtt.sees('cabinet/value/cover_lounge_position', 100);
  expect(await metrics()).toEqual([
    'tty2mqtt_cover_open_ratio{device="cabinet",cover="lounge"} 1',
    'tty2mqtt_cover_moving{device="cabinet",cover="lounge"} 0',
  ]);

  await broker.stop();
  await gateway.says(/broker_unreachable/);
  for (const input of [1, 1, 1, 3]) board.pulse(input);
  await until(() => board.relays[1] && !board.relays[2]);
  await until(() => !board.relays[1]);
  const status = world.cli(['status']);
  await status.says(/Water has counted 3 L[\s\S]*Lounge +closed · 0 %/);

  await broker.start();
  await mqtt.sees('cabinet/cover/lounge', ({ state }) => state === 'closed');
  await mqtt.sees('cabinet/counter/1', ({ leak }) => leak);
  expect((await mqtt.command('cabinet/counter/1/leak', 'clear')).ok).toBe(true);
  await mqtt.sees('cabinet/counter/1', ({ leak }) => !leak);
  board.pulse(3);
  expect(await mqtt.sees('cabinet/result', ({ cause }) => cause === 'cabinet/input/3 on_press')).toMatchObject({
    topic: 'tty2mqtt/cabinet/cover/lounge/set',
    ok: true,
  });
  expect(board.relays[2]).toBe(false);
});
