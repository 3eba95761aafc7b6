import { knownTimeZone } from '../common/index.ts';
import { type DeviceConfig, type DeviceType, deviceTypes } from '../devices/index.ts';
import { type Fields, field, type GroupField, matching, type TextField } from '../schema/index.ts';
import { parseTcpAddress } from '../transport/index.ts';
import type { ConfigFault } from './config-error.ts';
import { normaliseBrokerUrl } from './url.ts';

export interface MqttConfig {
  url?: string;
  base_topic: string;
  username?: string;
  password?: string;
  password_file?: string;
  client_id?: string;
  ca_file?: string;
  cert_file?: string;
  key_file?: string;
  tls_server_name?: string;
  plain_values?: boolean;
}

export interface HttpConfig {
  port?: number;
  host: string;
  password?: string;
  password_file?: string;
  no_password?: boolean;
  /** In lower case, with commas between. */
  allowed_hosts?: string;
}

export interface Config {
  mqtt: MqttConfig;
  broker: { host: string; port: number };
  homeassistant: { enabled: boolean; discovery_prefix: string; status_topic: string };
  http: HttpConfig;
  state_dir: string;
  time_zone: string;
  commit_interval_s: number;
  history_max_mb: number;
  log_level: string;
  log_format: 'auto' | 'text' | 'json';
  devices: Record<string, DeviceConfig>;
  /** The faults that stop nothing. */
  warnings: ConfigFault[];
}

export const DEVICE_NAME = /^[A-Za-z0-9_-]{1,64}$/;
export const LOOPBACK = /^(localhost|(::ffff:)?127(\.\d+){3}|::1)$/i;

const topic = (title: string, fallback: string): TextField =>
  field.text(title, {
    default: fallback,
    allowed: 'a topic of up to 128 characters with no +, #, $ or empty level',
    normalise: matching(/^(?=.{1,128}$)[^\p{C}+#$/]+(\/[^\p{C}+#$/]+)*$/u),
  });

const ownAddress = (title: string): TextField =>
  field.text(title, {
    default: '127.0.0.1',
    allowed: 'an address of this machine, such as 127.0.0.1 or 0.0.0.0',
    normalise: matching(/^([\w.-]+|[\da-f]*:[\da-f]*:[\da-f:.]*)$/i),
  });

/** A port after a name is dropped, as people copy it from the address bar. */
function hostNames(text: string): string | undefined {
  const names = text
    .toLowerCase()
    .split(/\s*,\s*|\s+/)
    .map((name) => /^([\w-]+(\.[\w-]+)*)\.?(:\d+)?$/.exec(name)?.[1]);
  return names.includes(undefined) ? undefined : names.join();
}

/** Every key outside `devices`. */
export const GATEWAY_FIELDS: Fields = {
  mqtt: field.group('The connection to the broker', {
    url: field.text('The broker. Without it, the embedded one is started', {
      allowed: 'host, host:port, or a URL that begins with mqtt://, mqtts://, ws:// or wss://',
      normalise: normaliseBrokerUrl,
    }),
    base_topic: topic('The root of all topics, one for each gateway', 'tty2mqtt'),
    username: field.text('The login name'),
    password: field.text('The password', { secret: true }),
    password_file: field.text('A file that holds the password'),
    client_id: field.text('The client id. Without it, one is derived from base_topic'),
    ca_file: field.text('The certificate of a private CA, as PEM'),
    cert_file: field.text('A client certificate, as PEM'),
    key_file: field.text("The client certificate's key, as PEM"),
    tls_server_name: field.text("The name in the broker's certificate, if the URL has another name or an address", {
      allowed: 'a host name, such as broker.example.org, with no port and not an address',
      normalise: matching(/^(?![\d.]+$)[\w-]+(\.[\w-]+)*$/),
    }),
    plain_values: field.boolean('Also publish each value as a bare number, under <device>/value/', { default: false }),
  }),
  broker: field.group('The embedded broker', {
    host: ownAddress('The address to listen on. Beyond loopback it needs a login'),
    port: field.integer('The port to listen on', 1, 65_535, { default: 1883 }),
  }),
  homeassistant: field.group('Home Assistant', {
    enabled: field.boolean('Announce the devices', { default: true }),
    discovery_prefix: topic('Its discovery prefix', 'homeassistant'),
    status_topic: topic('The topic of its birth message', 'homeassistant/status'),
  }),
  http: field.group('The page, the metrics and the status over HTTP, all read-only', {
    port: field.integer('The port to listen on. Without it, nothing is served', 1, 65_535),
    host: ownAddress('The address to listen on. 0.0.0.0 opens the page to the network, and needs a password'),
    password_file: field.text('A file that holds the password to ask for'),
    password: field.text('The password itself, in place of the file', { secret: true }),
    no_password: field.boolean('Serve the page to the network even without a password', { default: false }),
    allowed_hosts: field.text("Host names that the page answers to, beside the machine's own", {
      takesList: true,
      allowed:
        'host names, such as meters.example.org, with no http://, path or *. Give a name with an umlaut in its xn-- form',
      normalise: hostNames,
    }),
  }),
  state_dir: field.text('The folder for totals and history'),
  time_zone: field.text("The zone in which days, months and years begin. Without it, the system's", {
    allowed: 'UTC, or the name of a zone, such as Europe/Berlin. "timedatectl list-timezones" lists them',
    normalise: knownTimeZone,
  }),
  commit_interval_s: field.number('Totals are written at most this often; 0 writes every change', 0, 3600, {
    default: 10,
    unit: 's',
  }),
  history_max_mb: field.number('Room for readings while the broker is away; 0 keeps none', 0, 4096, {
    default: 16,
    unit: 'MiB',
  }),
  log_level: field.choice('How much is logged', ['trace', 'debug', 'info', 'warn', 'error', 'fatal', 'silent'], {
    default: 'info',
    aliases: { warning: 'warn' },
  }),
  log_format: field.choice('auto is text on a terminal and in the journal, and else JSON', ['auto', 'text', 'json'], {
    default: 'auto',
  }),
};

export const TYPE_FIELD = field.choice(
  'The kind of device',
  deviceTypes.map((type) => type.name),
  { required: true },
);

export const PORT_FIELD = field.text('A serial device, or tcp://host:port', {
  required: true,
  allowed: 'a path such as /dev/serial/by-id/…, or tcp://host:port',
  normalise: (text) => (parseTcpAddress(text) || !/:\/\/|^[^/]*:\d+$|\0/.test(text) ? text : undefined),
});

export function deviceField(type: DeviceType): GroupField {
  return field.group(type.model, {
    type: { ...TYPE_FIELD, options: [type.name] },
    port: PORT_FIELD,
    baud: field.integer('The speed of the serial line', 300, 4_000_000, { default: type.baud }),
    name: field.text('The name that people see'),
    formerly: field.text('Its earlier key, whose totals, settings and history it takes over', {
      allowed: 'a key of up to 64 letters, digits, _ and -',
      normalise: matching(DEVICE_NAME),
    }),
    read_only: field.boolean('Refuse every command', { default: false }),
    ...type.options,
    settings: field.group('What can also change through config/set', type.settings ?? {}),
  });
}

/** Such a page is not served: it would be open to the network, and nobody has said that it may be. */
export function isPageUnguarded({ host, password, no_password: needsNone }: HttpConfig): boolean {
  return !LOOPBACK.test(host) && !password && !needsNone;
}

/** Where this machine reaches the broker, which may be the embedded one. */
export function brokerUrlOf({ mqtt, broker }: Pick<Config, 'mqtt' | 'broker'>): string {
  const host = { '0.0.0.0': '127.0.0.1', '::': '::1' }[broker.host] ?? broker.host;
  return mqtt.url ?? `mqtt://${host.includes(':') ? `[${host}]` : host}:${broker.port}`;
}
