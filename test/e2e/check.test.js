import { expect } from 'vitest';
import { test } from '../support/e2e.js';

test('check names each variable that counts, on stderr and without its value', async ({ world }) => {
  world.write('tty2mqtt.yaml', 'devices: {}\nmqtt:\n  username: me\n  password: old\n  base_topic: house\n');
  const env = {
    TTY2MQTT_MQTT_BASE_TOPIC: 'barn',
    TTY2MQTT_MQTT_PASSWORD: 'hunter2',
    TTY2MQTT_LOG_LEVEL: 'debug',
    TTY2MQTT_MQTT_USERNAME: '',
  };
  const { code, stdout, stderr } = await world.cli(['check'], { env }).exited;
  expect([code, stderr.trim().split('\n').slice(1)]).toEqual([
    0,
    [
      '$TTY2MQTT_MQTT_BASE_TOPIC overrules mqtt.base_topic in the file.',
      '$TTY2MQTT_MQTT_PASSWORD overrules mqtt.password in the file.',
      '$TTY2MQTT_LOG_LEVEL sets log_level.',
      'The config is fine. It has no device yet: "tty2mqtt setup" adds one. The ports and the broker were not tried.',
    ],
  ]);
  const { mqtt, log_level: level } = JSON.parse(stdout);
  expect([mqtt, level]).toEqual([
    { base_topic: 'barn', username: 'me', password: '***', plain_values: false },
    'debug',
  ]);
});
