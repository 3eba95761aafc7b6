import { appendFileSync, cpSync, symlinkSync } from 'node:fs';
import { expect } from 'vitest';
import { listenOnLoopback } from '../../dist/devices/simulation/index.js';
import { ROOT, test } from '../support/e2e.js';

test('a fourth device takes one folder and one line, and gets topics, discovery, status and supervision', async ({
  world,
}) => {
  for (const name of ['src', 'package.json', 'tsconfig.json'])
    cpSync(ROOT + name, world.path(name), { recursive: true });
  symlinkSync(`${ROOT}node_modules`, world.path('node_modules'));
  cpSync(`${ROOT}test/fixtures/thermometer`, world.path('src/devices/thermometer'), { recursive: true });
  appendFileSync(world.path('src/devices/registry.ts'), "export { thermometer } from './thermometer/index.ts';\n");
  expect(await world.start(`${ROOT}node_modules/.bin/tsc`, []).exited).toMatchObject({ code: 0, stdout: '' });
  const tty2mqtt = (...args) => world.start(process.execPath, ['dist/cli/main.js', ...args]);

  const port = await listenOnLoopback(0, () => {});
  let line = 'T=21.5\r\n';
  const printing = setInterval(() => port.write(Buffer.from(line)), 200);
  world.onEnd(() => clearInterval(printing) ?? port.close());
  await world.broker();
  const mqtt = await world.listener();
  expect((await tty2mqtt('scan', port.address).exited).stdout).toContain('type: thermometer');
  world.configure({ devices: { attic: { type: 'thermometer', port: port.address } } });
  tty2mqtt('run');

  await mqtt.sees('attic/temperature', 21.5);
  expect((await mqtt.sees('homeassistant/device/tty2mqtt/attic/config')).components.sensor_temperature).toMatchObject({
    device_class: 'temperature',
    state_topic: 'tty2mqtt/attic/temperature',
  });
  expect(await tty2mqtt('status').exited).toMatchObject({ code: 0, stdout: expect.stringMatching(/21.5 °C/) });
  line = '';
  await mqtt.sees('attic/availability', 'offline');
  line = 'T=-3.0\r\n';
  await mqtt.sees('attic/temperature', -3);
  await mqtt.sees('attic/availability', 'online');
});
