import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { loadConfig, loadConfigWithForm, withSecretsMasked } from '../../src/config/index.ts';
import { temporaryFolder } from '../support/folders.js';
import { ROOT } from '../support/processes.js';

const NO_DEVICE = 'devices: {}';
const andino = (keys) => `devices: { a: { type: andino-x2, port: /a, ${keys} } }`;
const meter = (unit) => andino(`counters: { 1: { pulses_per_unit: 1, unit: ${JSON.stringify(unit)} } }`);
const sensor = (unit) => `devices: { a: { type: lines, port: /a, sensors: { b: { unit: "${unit}" } } } }`;

const load = (text, env = {}, files = {}) =>
  loadConfig(join(temporaryFolder({ 'c.yaml': text, ...files }), 'c.yaml'), env);
const warningsOf = (...args) => load(...args).warnings.map(({ text }) => text);

test.each([
  [`http: { port: 80, host: 0.0.0.0 }\n${NO_DEVICE}`, /c.yaml:1: http.host: .*without the page/],
  [`http: { port: 80, host: "::", no_password: false }\n${NO_DEVICE}`, /http.host: .*without the page/],
  [`http: { port: 80, host: 127.0.0.1.example.org }\n${NO_DEVICE}`, /http.host: .*without the page/],
  [`http: { host: 0.0.0.0 }\n${NO_DEVICE}`, /http.host: does nothing without http.port/],
  [`http: { password: a }\n${NO_DEVICE}`, /http.password: does nothing without http.port/],
  [andino('relays: { 1: { interlock_pause_s: 0 } }'), /1.interlock_pause_s: does nothing without interlock/],
  [andino('counters: { 1: { leak_pause_min: 60 } }'), /1.leak_pause_min: does nothing without leak_after_h/],
  [andino('read_only: true, relays: { 1: { interlock: b } }'), /1.interlock: cannot work on a read_only device/],
  [
    andino('counters: { 1: { unit: m3, kind: water, pulses_per_unit: 1000, burst_after: 300 } }'),
    /For 300 L, write 0.3/,
  ],
  [sensor('°C.'), /b.unit: .*Did you mean °C\?$/],
])('%j loads with a warning', (text, warning) => {
  expect(warningsOf(text)).toEqual([expect.stringMatching(warning)]);
});

test.each([
  `http: { port: 80, host: "::1" }\n${NO_DEVICE}`,
  `http: { port: 80, host: LocalHost }\n${NO_DEVICE}`,
  `http: { port: 80, host: 0.0.0.0, no_password: true }\n${NO_DEVICE}`,
  `http: { port: 80, host: 0.0.0.0, password: "meant " }\n${NO_DEVICE}`,
  andino(
    'relays: { 1: { interlock: b, interlock_pause_s: 1 } }, counters: { 1: { leak_after_h: 1, leak_pause_min: 1 } }',
  ),
  ...['KWH', 'kwh ', 'MWh', 'mWh', 'pulses', 'kg', 'rev.', 'kvarh'].map(meter),
  ...['pA', 'K/W', '%', 'mW'].map(sensor),
])('%j has no warning', (text) => {
  expect(warningsOf(text)).toEqual([]);
});

test('a password that has run into the value above it is named, and neither shown nor published', () => {
  const config = load(`mqtt:\n  base_topic: home\n    password:Hunter2x\n${NO_DEVICE}`);
  expect(config.warnings).toMatchObject([{ text: expect.stringMatching(/base_topic: seems to run on/) }]);
  expect(JSON.stringify(withSecretsMasked(config))).not.toContain('Hunter2x');
  expect(config.mqtt.base_topic).toBe('home');
});

test('a pulse_s of 5.000 is still 5 s', () => {
  expect(load(andino('relays: { 1: { pulse_s: 5.000 } }')).devices.a.relays[1].pulse_s).toBe(5);
});

test.each(['config/example.yaml', 'examples/docker/tty2mqtt.yaml'])('%s has no warning', (path) => {
  expect(warningsOf(readFileSync(ROOT + path))).toEqual([]);
});

test.each(Object.entries({ 'kWh.': 'kWh', 'kW h': 'kWh', 'kW/h': 'kWh', '"KWH"': 'kWh', 'm3.': 'm³', MWH: 'MWh' }))(
  'the unit %s stays as it is, and %s is suggested',
  (unit, meant) => {
    const { devices, warnings } = load(meter(unit));
    expect(devices.a.counters[1].unit).toBe(unit);
    expect(warnings).toMatchObject([{ text: expect.stringContaining(`Did you mean ${meant}?`) }]);
  },
);

test.each([
  ['hunter2 ', /ends with a space/],
  ['hunter2\t', /ends with a space/],
  ['hunter2\u200b', /ends with .*invisible/],
  [' hunter2', /begins with a space/],
  ['"hunter2"', /stands in quotes/],
])('the password %j stays as it is, and its slip is named', (password, slip) => {
  const files = { mqtt_password: `${password}\r\n`, word: `${password}\n` };
  const text = `mqtt: { username: me }\nhttp: { port: 80, password_file: word }\n${NO_DEVICE}`;
  const { mqtt, http, warnings } = load(text, {}, files);
  expect([mqtt.password, http.password]).toEqual([password, password]);
  expect(warnings).toMatchObject(Array(2).fill({ text: expect.stringMatching(slip) }));
  expect(JSON.stringify(warnings)).not.toContain('hunter2');
  expect(warningsOf(text, { TTY2MQTT_MQTT_PASSWORD: password }, files)[0]).toMatch(/^\$TTY2MQTT_MQTT_PASSWORD: /);
});

describe('a variable', () => {
  test.each([
    ['TTY2MQTT_HTTP_PASS', '$TTY2MQTT_HTTP_PASSWORD?'],
    ['TTY2MQTT_MQTT_USER', '$TTY2MQTT_MQTT_USERNAME?'],
    ['TTY2MQTT_TIMEZONE', '$TTY2MQTT_TIME_ZONE?'],
    ['TTY2MQTT_CONFIG_FILE', '$TTY2MQTT_CONFIG?'],
    ['TTY2MQT_LOG_LEVEL', '$TTY2MQTT_LOG_LEVEL?'],
    ['tty2mqtt_log_level', '$TTY2MQTT_LOG_LEVEL?'],
    ['TTY2MQTT_DEVICES_A_BAUD', 'unset it'],
  ])('%s is named, with "%s"', (name, cure) => {
    expect(load(NO_DEVICE, { [name]: 'a' }).warnings).toEqual([
      { place: `$${name}`, text: expect.stringContaining(cure) },
    ]);
  });

  test('that is empty, or that a platform sets, is left alone', () => {
    const env = {
      TTY2MQTT_HTTP_PASS: '',
      TTY2MQTT_CONFIG: '/config/tty2mqtt.yaml',
      TTY2MQTT_VERSION: '1',
      TTY2MQTT_SERVICE_HOST: '192.0.2.1',
      TTY2MQTT_PAGE_SERVICE_PORT_HTTP: '80',
      TTY2MQTT_PORT: 'tcp://192.0.2.1:80',
      TTY2MQTT_PORT_80_TCP_PROTO: 'tcp',
    };
    expect(warningsOf(NO_DEVICE, env)).toEqual([]);
  });
});

test("the app's form has no lines, so its faults name every key", () => {
  const withForm = (device) =>
    loadConfigWithForm(
      join(temporaryFolder(), 'none.yaml'),
      { devices: { a: { type: 's0', port: '/a', ...device } } },
      {},
    );
  expect(() => withForm({ shunt_ohms: 1 })).toThrow("The app's configuration: devices.a.shunt_ohms: is not known");
  expect(withForm({ counters: { 0: { leak_pause_min: 5 } } }).warnings).toMatchObject([
    { place: "The app's configuration: devices.a.counters.0.leak_pause_min" },
  ]);
});
