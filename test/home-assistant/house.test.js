import { expect } from 'vitest';
import { house, test } from '../support/e2e.js';
import { HomeAssistant } from './home-assistant.js';
import { openDevicePage } from './page.js';

const COVER = 'cover.cabinet_lounge';

test('a cover is driven from the page, a door is a door, and a leak alarm has a button', async ({ world }) => {
  const { board, config } = await world.device('andino-x2', { tcp: true });
  const home = await HomeAssistant.create(world, (await world.broker()).port);
  const gateway = world.gateway({ devices: { cabinet: { ...config, ...house(10) } } });
  const rests = (state, fits) => home.sees(COVER, (now, { current_position: at }) => now === state && fits(at));
  expect((await home.sees(COVER, 'unknown')).attributes.device_class).toBe('shutter');
  const ids = (await home.entities()).map(({ entity_id: id }) => id);
  expect(ids.filter((id) => /relay_[12]|(door|button)_count/.test(id))).toEqual([]);

  const page = await openDevicePage(world, home, COVER);
  const [open, stop, close] = ['Open', 'Stop', 'Close'].map((word) =>
    page.getByRole('button', { name: `${word} cover` }).first(),
  );
  const usableArrows = () => expect.poll(() => Promise.all([open.isEnabled(), close.isEnabled()]), { timeout: 30_000 });
  await usableArrows().toEqual([true, true]);
  await open.click();
  await home.sees(COVER, 'opening');
  await rests('open', (position) => position === 100);
  await usableArrows().toEqual([false, true]);

  // The position is lost while the cover is unavailable, and Home Assistant still has the 100.
  await (await world.listener()).command('cabinet/action/start_afresh', 'cabinet');
  await rests('unknown', (position) => position === 99);
  await usableArrows().toEqual([true, true]);

  await close.click();
  await rests('closed', (position) => position === 0);
  await home.call(COVER, 'close_cover');
  await home.sees(COVER, 'closing');
  await gateway.stop('SIGKILL');
  await home.sees(COVER, 'unavailable');
  world.gateway();
  await rests('unknown', (position) => position === 1);
  await close.click();
  await rests('closed', (position) => position === 0);

  await open.click();
  await rests('opening', (position) => position > 10);
  await stop.click();
  await rests('open', (position) => position < 90);
  await page.locator('hui-cover-entity-row').getByText('Lounge').click();
  const slider = page.getByRole('slider');
  const { width, height } = await slider.boundingBox();
  await slider.click({ position: { x: width / 2, y: height * 0.2 } });
  await rests('open', (position) => position > 70 && position < 90);

  await home.sees(
    'binary_sensor.cabinet_front_door',
    (state, { device_class: kind }) => `${kind} ${state}` === 'door on',
  );
  board.states[2] = true;
  await home.sees('binary_sensor.cabinet_front_door', 'off');

  await home.call('switch.cabinet_main_valve', 'turn_on');
  await home.sees('switch.cabinet_main_valve', 'on');
  for (let litres = 0; litres < 3; litres++) board.pulse(1);
  await home.sees('binary_sensor.cabinet_water_leak', 'on');
  await home.sees('switch.cabinet_main_valve', 'off');
  await home.sees('button.cabinet_water_clear_leak_alarm', 'unknown');
  await home.call('button.cabinet_water_clear_leak_alarm', 'press');
  await home.sees('binary_sensor.cabinet_water_leak', 'off');
  expect([board.relays[2], home.complaints]).toEqual([false, []]);
});
