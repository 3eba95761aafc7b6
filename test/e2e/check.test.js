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

test('check names a warning, still prints the settings, and ends with 1', async ({ world }) => {
  world.write('tty2mqtt.yaml', 'devices: {}\nhttp:\n  port: 8080\n  host: 0.0.0.0\n');
  const { code, stdout, stderr } = await world.cli(['check'], { env: { TTY2MQTT_HTTP_PASS: 'hunter2' } }).exited;
  expect([code, ...stderr.trim().split('\n').slice(1)]).toEqual([
    1,
    '$TTY2MQTT_HTTP_PASS: is not known, and sets nothing. Did you mean $TTY2MQTT_HTTP_PASSWORD?',
    expect.stringMatching(/yaml:4: http.host: .*without the page.*http.no_password: true/),
    expect.stringMatching(/^The config has faults, but the gateway runs with it/),
  ]);
  expect(JSON.parse(stdout)).not.toHaveProperty('warnings');
});
