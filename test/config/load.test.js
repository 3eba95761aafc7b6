import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { ConfigError, loadConfig, stateFolderIn, withSecretsMasked } from '../../src/config/index.ts';
import { temporaryFolder } from '../support/folders.js';
import { SEEDED } from '../support/recordings.js';

const DEVICE = 'devices:\n  cellar:\n    type: s0\n    port: /dev/ttyUSB9\n';
const counter = (keys) => `${DEVICE}    counters:\n      0:\n${keys.map((key) => `        ${key}\n`).join('')}`;

function load(content, env = {}, files = {}) {
  return loadConfig(join(temporaryFolder({ 'c.yaml': content, ...files }), 'c.yaml'), env);
}

function faultsOf(...args) {
  try {
    load(...args);
  } catch (error) {
    expect(error).toBeInstanceOf(ConfigError);
    return error.message.replace(/^\/\S*\/c\.yaml/gm, 'c.yaml').split('\n');
  }
  throw new Error('The config was accepted.');
}

test.each([
  ['a tab', `state_dir: /data/a b # mine\n${DEVICE}\tname: x\n`],
  ['an open quote above it', `# state_dir: /old\n${DEVICE}    name: "x\nstate_dir: '/data/a b'\n`],
  ['an open brace, and CRLF', 'mqtt: {\r\nstate_dir: "/data/a b"\r\n'],
  ['JSON that is cut', '{"mqtt":{},"state_dir":"/data/a b","devices":{'],
  ['indented JSON that is cut', '{\n\t"state_dir": "/data/a b",\n\t"devices": {'],
])('the state folder is found in a file with %s', (_, content) => {
  expect(faultsOf(content)).not.toEqual([]);
  expect(stateFolderIn(join(temporaryFolder({ 'c.yaml': content }), 'c.yaml'), {})).toBe('/data/a b');
});

test('type and port are enough', () => {
  expect(load(DEVICE, { XDG_STATE_HOME: '/state' })).toMatchObject({
    mqtt: { base_topic: 'tty2mqtt' },
    broker: { host: '127.0.0.1', port: 1883 },
    homeassistant: { enabled: true, discovery_prefix: 'homeassistant', status_topic: 'homeassistant/status' },
    state_dir: '/state/tty2mqtt',
    commit_interval_s: 10,
    history_max_mb: 16,
    log_level: 'info',
    devices: { cellar: { type: 's0', port: '/dev/ttyUSB9', baud: 38400, read_only: false } },
  });
});

describe('a file means what its writer meant', () => {
  const text = counter(['name: Zähler €', 'pulses_per_unit: 100', 'unit: m³', 'kind: gas']);
  test.each(
    Object.entries({
      'a byte-order mark': `\uFEFF${text}`,
      CRLF: text.replaceAll('\n', '\r\n'),
      'UTF-16LE': Buffer.from(`\uFEFF${text}`, 'utf16le'),
      'UTF-16BE': Buffer.from(`\uFEFF${text}`, 'utf16le').swap16(),
      'type: S0': text.replace('s0', 'S0'),
      m3: text.replace('m³', 'm3'),
      'a quoted number': text.replace('100', '"100"'),
    }),
  )('with %s', (_, content) => {
    expect(load(content).devices).toEqual(load(text).devices);
    expect(load(content).devices.cellar.counters[0]).toMatchObject({ name: 'Zähler €', unit: 'm³' });
  });

  test.each([
    ['mqtt: { username: me, password: 0123 }', { mqtt: { password: '0123' } }],
    ['mqtt: { url: "host:1883" }', { mqtt: { url: 'mqtt://host:1883' } }],
    ['mqtt: { url: "mqtt://me:p%40ss@host" }', { mqtt: { url: 'mqtt://host', username: 'me', password: 'p@ss' } }],
    ['time_zone: Asia/Kolkata', { time_zone: 'Asia/Kolkata' }],
    ['time_zone: europe/berlin', { time_zone: 'Europe/Berlin' }],
    ['homeassistant: { enabled: off }', { homeassistant: { enabled: false } }],
    ['homeassistant: { enabled: yes }', { homeassistant: { enabled: true } }],
  ])('with %s', (line, expected) => {
    expect(load(`${line}\n${DEVICE}`)).toMatchObject(expected);
  });

  test('with a no-break space in a name', () => {
    expect(load(counter(['name: Heat\u00a0pump'])).devices.cellar.counters[0].name).toBe('Heat\u00a0pump');
  });

  test('with kwh, register_access: off, and as JSON', () => {
    expect(load(counter(['pulses_per_unit: 1000', 'unit: kwh'])).devices.cellar.counters[0].unit).toBe('kWh');
    const json = JSON.stringify({ devices: { a: { type: 'ina228', port: '/a', register_access: false } } }, null, '\t');
    expect(load(json).devices.a.register_access).toBe('off');
  });
});

describe('a fault is refused with its line and its cure', () => {
  test.each([
    [counter(['unit: kWh', 'pulses_per_unit: 1,000']), /^c.yaml:8: .*pulses_per_unit.*1,000.*1000/],
    [`${DEVICE}    baud: 115k\n`, /^c.yaml:5: devices.cellar.baud.*115k.*300/],
    ['devices:\n\tcellar: {}\n', /^c.yaml:2: a tab.*Use spaces/],
    [`mqtt:\n\turl: a # b\n  username: c\n${DEVICE}`, /^c.yaml:2: a tab/],
    [`${DEVICE}\tbaud: 9600\n`, /^c.yaml:5: a tab/],
    [`${DEVICE}    baud:\u00a09600\n`, /^c.yaml:5: .*no-break space/],
    [`mqtt:\n  url:\u00a0 mqtt://a\n${DEVICE}`, /^c.yaml:2: .*no-break space/],
    [`mqtt:\n\u00a0\u00a0url: mqtt://a\n${DEVICE}`, /^c.yaml:2: .*no-break space/],
    [Buffer.concat([Buffer.from(`# m³\n${DEVICE}`), Buffer.from('# ä\n', 'latin1')]), /^c.yaml:6: .*as UTF-8/],
    [`${DEVICE}    type: s0\n`, /^c.yaml:5: duplicate key, first given in line 3/],
    [`${DEVICE}    conters: {}\n`, /^c.yaml:5: .*conters.*counters/],
    [`${DEVICE}  attic: { type: s0, port: /dev/ttyUSB9 }\n`, /^c.yaml:5: .*also the port of cellar/],
    [DEVICE.replace('cellar', 'bridge'), /^c.yaml:2: .*taken by the gateway/],
    [DEVICE.replace('cellar', 'a/+'), /^c.yaml:2: .*letters, digits/],
    [DEVICE.replace('s0', 'so'), /^c.yaml:3: .*andino-x2, ina228.*s0/],
    [counter(['pulses_per_unit: 100', 'unit: m³']), /^c.yaml:6: .*gas or water/],
    [`mqtt: { base_topic: "a/#" }\n${DEVICE}`, /^c.yaml:1: mqtt.base_topic/],
    [`broker: { host: 0.0.0.0 }\n${DEVICE}`, /^c.yaml:1: .*mqtt.username and mqtt.password/],
    ['devices: { a: { type: ina228, port: /a, settings: { averaging: 4 } } }', /^c.yaml:1: .*register_access/],
    ['', /^c.yaml:1: devices.*scan/],
    ...['Europe/Berln', 'CEST', 'GMT+1'].map((zone) => [
      `time_zone: ${zone}\n${DEVICE}`,
      /^c.yaml:1: time_zone.*Europe\/Berlin/,
    ]),
    ...['02-29', '31-03', '7-1', '04-31'].map((day) => [counter([`year_starts_on: ${day}`]), /^c.yaml:7: .*as MM-DD/]),
    [counter(['month_starts_on: 29']), /^c.yaml:7: .*from 1 to 28/],
  ])('%#: %j', (content, expected) => {
    expect(faultsOf(content)).toContainEqual(expect.stringMatching(expected));
  });

  test('all at once, in the order of the file', () => {
    const lines = faultsOf(`log_level: loud\n${DEVICE}    baud: x\n    baud: 9600\n    colour: red\n`);
    expect(lines.map((line) => line.split(':')[1])).toEqual(['1', '7', '8']);
  });

  test('in a file that is too large, or blows up through aliases', () => {
    expect(faultsOf(`${DEVICE}${'#'.repeat(2 ** 20)}`)[0]).toMatch(/larger than 1 MiB/);
    const levels = Array.from({ length: 12 }, (_, at) => `a${at + 1}: &a${at + 1} [${Array(9).fill(`*a${at}`)}]`);
    expect(faultsOf(['a0: &a0 x', ...levels].join('\n'))[0]).toMatch(/aliases/);
  });

  test.each([['['], ['- '], ['{a: '], ['? ']])('in a megabyte of %j, by the limit on nesting', (piece) => {
    expect(faultsOf(piece.repeat(1e6 / piece.length))).toEqual([
      expect.stringMatching(/^c.yaml:1: .*more than 32 levels/),
    ]);
  });

  test('in a megabyte of values, by their number', () => {
    expect(faultsOf(`[${'a,'.repeat(500_000)}]`)).toEqual([expect.stringMatching(/too many values/)]);
  });

  test('in a former key that is still in use', () => {
    expect(faultsOf(`${DEVICE}  attic: { type: s0, port: /a, formerly: cellar }\n`)[0]).toMatch(
      /^c.yaml:5: .*still in use by cellar/,
    );
  });

  test('whatever is done to the text', () => {
    const text = counter(['pulses_per_unit: 100', 'unit: kWh']);
    const insertion = fc.oneof(fc.string(), fc.constantFrom('__proto__: ', '<<: ', '? ', '- ', '*a', '!!set ', '\n'));
    const property = fc.property(fc.nat(text.length), insertion, (at, inserted) => {
      try {
        load(text.slice(0, at) + inserted + text.slice(at));
      } catch (error) {
        expect(error).toBeInstanceOf(ConfigError);
      }
    });
    fc.assert(property, SEEDED);
  });
});

describe('the environment', () => {
  test('overrules the file, and is read as strictly', () => {
    const env = { TTY2MQTT_MQTT_BASE_TOPIC: 'b', TTY2MQTT_HOMEASSISTANT_ENABLED: 'no', TTY2MQTT_LOG_LEVEL: '' };
    expect(load(`mqtt: { base_topic: a }\n${DEVICE}`, env)).toMatchObject({
      mqtt: { base_topic: 'b' },
      homeassistant: { enabled: false },
      log_level: 'info',
    });
    expect(faultsOf(DEVICE, { TTY2MQTT_BROKER_PORT: '18k' })[0]).toMatch(/^\$TTY2MQTT_BROKER_PORT: .*18k/);
  });

  test('makes up for a placeholder in the file, but not for a slip beside it', () => {
    const env = { TTY2MQTT_BROKER_PORT: '1884' };
    expect(load(`broker: { port: from-the-environment }\n${DEVICE}`, env).broker.port).toBe(1884);
    expect(faultsOf(`broker: { port: 1, hots: a }\n${DEVICE}`, env)).toEqual([expect.stringMatching(/hots.*host/)]);
  });

  test('is blamed only for its own value, and not for the one that it overrules', () => {
    expect(faultsOf(`broker: { host: 0.0.0.0 }\n${DEVICE}`, { TTY2MQTT_BROKER_HOST: 'a b' })).toEqual([
      expect.stringMatching(/^\$TTY2MQTT_BROKER_HOST: .*allowed is an address/),
    ]);
  });

  test('overrules the file with 0 and with false, and leaves text as it is', () => {
    const env = {
      TTY2MQTT_COMMIT_INTERVAL_S: '0',
      TTY2MQTT_HOMEASSISTANT_ENABLED: 'off',
      TTY2MQTT_MQTT_PASSWORD: ' 0123',
    };
    const file = `commit_interval_s: 60\nhomeassistant: { enabled: yes }\nmqtt: { username: me, password: a }\n${DEVICE}`;
    expect(load(file, env)).toMatchObject({
      commit_interval_s: 0,
      homeassistant: { enabled: false },
      mqtt: { password: ' 0123' },
    });
  });

  test("is the one that was given, and never the process's", () => {
    vi.stubEnv('TTY2MQTT_LOG_LEVEL', 'debug');
    onTestFinished(() => vi.unstubAllEnvs());
    expect(load(DEVICE).log_level).toBe('info');
  });

  test("gives systemd's state folder and credential", () => {
    const env = { STATE_DIRECTORY: '/var/x', CREDENTIALS_DIRECTORY: temporaryFolder({ mqtt_password: 'pw\n' }) };
    expect(load(`mqtt: { username: me }\n${DEVICE}`, env)).toMatchObject({
      state_dir: '/var/x',
      mqtt: { password: 'pw' },
    });
  });
});

test("relative paths start at the file's folder", () => {
  const config = load(`state_dir: here\nmqtt: { username: me, password_file: pw }\n${DEVICE}`, {}, { pw: 'x\r\n' });
  expect([config.state_dir, config.mqtt.password]).toEqual([config.mqtt.password_file.replace(/pw$/, 'here'), 'x']);
});

describe('no secret shows', () => {
  function shownFor(content, env) {
    try {
      return JSON.stringify(withSecretsMasked(load(content, env)));
    } catch (error) {
      expect(error).toBeInstanceOf(ConfigError);
      return [error.message, ...error.places].join('\n');
    }
  }

  test.each([
    ...[
      'hunter2',
      '[hunter2]',
      '{hunter2}',
      '"hunter2',
      '*hunter2',
      '!hunter2 x',
      '!secret hunter2',
      'ab,hunter2',
      'ab,hunter2,hunter2',
      'ab,hunter2: x',
      'ab}hunter2',
    ].map((password) => `mqtt: { username: me, password: ${password} }`),
    ...[
      'mqtt://me:hunter2@host',
      'http://me:hunter2@host',
      'mqtt://me:hunter2@host:port',
      'mqtt://me:hunter2',
      'mqtt://host@me:hunter2',
      'wss://host/hunter2',
      'wss://host/mqtt?token=hunter2',
      'wss://host?token=hunter2',
    ].map((url) => `mqtt: { url: "${url}" }`),
    'mqtt: { username: me, password:hunter2 }',
    'mqtt: { username: me, pasword: hunter2 }',
    'mqtt: { username: "me:hunter2" }',
    'mqtt: { username: me, password_file: hunter2 }',
    `mqtt: { url: "mqtts://host", key_file: ${'hunter2'.repeat(100)} }`,
    'mqtt: mqtt://me:hunter2@host',
    'mqtt:\n  plain_values: true\n    password:hunter2',
    'mqtt:\n  username: me\npassword: hunter2',
    'http: { port: 8080, password_file: hunter2 }',
    'http: { port: hunter2 }',
    'broker: { host: hunter2 }',
  ])('for %j', (line) => {
    const shown = shownFor(`${line}\n${DEVICE}`);
    expect(shown).toMatch(/c\.yaml:\d|\*\*\*/);
    expect(shown).not.toContain('hunter2');
  });

  test.each(['{ password: ab,hunter2 }', '{ a: { type: s0, port: "tcp://me:hunter2" } }'])(
    'for devices: %s',
    (text) => {
      expect(shownFor(`devices: ${text}`)).toMatch(/^(?!.*hunter2).*c\.yaml:1/s);
    },
  );

  test.each([
    { TTY2MQTT_MQTT_URL: 'mqtt://me:hunter2' },
    { TTY2MQTT_HTTP_PASSWORD_FILE: 'hunter2' },
    { TTY2MQTT_HTTP_PASS: 'hunter2' },
    { 'TTY2MQTT_HTTP_PASSWORD:hunter2': '=' },
  ])('for the variable %j', (env) => {
    expect(shownFor(DEVICE, env)).toMatch(/^(?!.*hunter2).*\$TTY2MQTT_/s);
  });

  test('whatever a password without quotes holds', () => {
    const piece = fc.constantFrom('hunter2', ...',:{}[]*&!#"\'|>?-@ ', ': ', '\n', '\n  ');
    const frame = fc.constantFrom('mqtt: { username: me, password: % }', 'mqtt:\n  username: me\n  password: %');
    const property = fc.property(frame, fc.array(piece), (text, pieces) => {
      expect(shownFor(`${text.replace('%', pieces.join(''))}\n${DEVICE}`)).not.toContain('hunter2');
    });
    fc.assert(property, SEEDED);
  });
});

describe('a file in another encoding is refused, and never misread', () => {
  const utf16 = (text) => Buffer.from(text, 'utf16le');
  const utf32 = (text) => Buffer.from(Uint32Array.from(text, (character) => character.codePointAt(0)).buffer);
  const ENCODINGS = Object.entries({
    'Windows-1252': (text) => Buffer.from(text, 'latin1'),
    'Windows-1252 behind the mark of UTF-8': (text) => Buffer.from(`\xef\xbb\xbf${text}`, 'latin1'),
    'UTF-16LE with no mark': utf16,
    'UTF-16BE with no mark': (text) => utf16(text).swap16(),
    'UTF-16 that is cut': (text) => utf16(`\uFEFF${text}`).subarray(0, -1),
    'UTF-16 appended to UTF-8': (text) => Buffer.concat([Buffer.from(text), utf16('\n')]),
    'UTF-8 appended to UTF-16': (text) => Buffer.concat([utf16(`\uFEFF${text}`), Buffer.from('# more.\n')]),
    'UTF-32LE': (text) => utf32(`\uFEFF${text}`),
    'UTF-32BE': (text) => utf32(`\uFEFF${text}`).swap32(),
  });
  const withPassword = `mqtt: { username: me, password_file: secret }\n${DEVICE}`;

  test.each(ENCODINGS)('a config in %s', (_, encode) => {
    expect(faultsOf(encode(`${DEVICE}    name: Zähler\n`))).toEqual([
      expect.stringMatching(/^c.yaml:\d: this line is not UTF-8.*Save the file as UTF-8/),
    ]);
  });

  test.each([...ENCODINGS, ['UTF-16 with no mark and no zero byte', () => utf16('пароль')]])(
    'a password in %s',
    (_, encode) => {
      expect(faultsOf(withPassword, {}, { secret: encode('geheimä') })).toEqual([
        expect.stringMatching(/mqtt.password_file.*secret:\d: .*Save the file as UTF-8/),
      ]);
    },
  );

  test('but a certificate only has to be PEM', () => {
    const config = `mqtt: { url: "mqtts://host", ca_file: ca }\n${DEVICE}`;
    const pem = Buffer.from('# Tür\n-----BEGIN CERTIFICATE-----\n', 'latin1');
    expect(load(config, {}, { ca: pem }).mqtt.ca_file).toMatch(/ca$/);
    expect(faultsOf(config, {}, { ca: Buffer.from([0x30, 0x82, 3, 0]) })).toEqual([expect.stringMatching(/not PEM/)]);
  });
});
