import { existsSync } from 'node:fs';
import { homedir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { isRecord, mapValues, messageOf, own, systemTimeZone, valueAt } from '../common/index.ts';
import { describeFault, type Fault, withoutLogin } from '../schema/index.ts';
import { ConfigError, type ConfigFault } from './config-error.ts';
import { type Config, LOOPBACK } from './declaration.ts';
import { parseDevices } from './devices.ts';
import { resolveGatewayKeys, unknownVariablesIn, variableFor, variablesSetIn, withSecretKeysMasked } from './layers.ts';
import { CREDENTIAL_NAME } from './locate.ts';
import { ownCommandFaults } from './own-commands.ts';
import { readBounded, readTextFile } from './text-file.ts';
import { splitLogin } from './url.ts';
import { cutStrayPasswords, warningsFor } from './warnings.ts';
import { readYaml, type YamlFile } from './yaml.ts';

const MOST_FAULTS = 1000;
/** The key and its value, on a line of YAML or in JSON. */
const STATE_DIR = /(?:^[ \t]*"?|[{,]")state_dir"?:[ \t]*("[^"\n]*"|.*)/m;
const TLS_FILES = ['ca_file', 'cert_file', 'key_file'] as const;
export const TLS_KEYS = [...TLS_FILES, 'tls_server_name'] as const;

/** The groups of keys that name files with secrets. */
type Secrets = readonly ('mqtt' | 'http')[];

/** Throws a ConfigError that lists every fault, each with its line. Mere warnings come with the config. */
export function loadConfig(file: string, env: NodeJS.ProcessEnv): Config {
  return configFromYaml(readFile(file), file, env);
}

/** As `loadConfig`, and tells `say` of each variable that is in force. Its value is left out, as it may be a secret. */
export function loadConfigNamingVariables(
  file: string,
  env: NodeJS.ProcessEnv,
  say: (message: string) => void,
): Config {
  const yaml = readFile(file);
  for (const { name, path } of variablesSetIn(env)) {
    const key = path.join('.');
    say(valueAt(yaml.values, path) === undefined ? `$${name} sets ${key}.` : `$${name} overrules ${key} in the file.`);
  }
  return configFromYaml(yaml, file, env);
}

/** Reads only the password and key files that a command needs, since its user may have no right to the others. */
export function loadConfigWithSecretsOf(secrets: Secrets, file: string, env: NodeJS.ProcessEnv): Config {
  return configFromYaml(readFile(file), file, env, { secrets });
}

/** The state folder of a config that may have faults. If the file is not even YAML, that key is read by itself. */
export function stateFolderIn(file: string, env: NodeJS.ProcessEnv): string {
  const values =
    readFile(file).values ?? readYaml(`state_dir: ${STATE_DIR.exec(readTextFile(file))?.[1] ?? ''}`).values;
  return build(values, dirname(file), env, [], []).state_dir;
}

/** Checks a config's text that is yet to be written to `file`. */
export function parseConfig(text: string, file: string, env: NodeJS.ProcessEnv): Config {
  return configFromYaml(readYaml(text), file, env);
}

/** For the Home Assistant app: the values of its form, laid over those of a file that need not exist. */
export function loadConfigWithForm(file: string, form: object, env: NodeJS.ProcessEnv): Config {
  const yaml = existsSync(file) ? readFile(file) : readYaml('');
  const isInFile = (path: string[]): boolean =>
    valueAt(yaml.values, path) !== undefined && valueAt(form, path) === undefined;
  const values = yaml.values === undefined ? undefined : merged(yaml.values, form);
  return configFromYaml({ ...yaml, values }, file, env, {
    otherOrigin: (path) => (isInFile(path) ? undefined : "The app's configuration"),
  });
}

function merged(below: unknown, above: unknown): unknown {
  if (!isRecord(below) || !isRecord(above)) return above ?? below;
  return mapValues({ ...below, ...above }, (_, key) => merged(own(below, key), own(above, key)));
}

function configFromYaml(
  yaml: YamlFile,
  file: string,
  env: NodeJS.ProcessEnv,
  { otherOrigin, secrets }: { otherOrigin?: (path: string[]) => string | undefined; secrets?: Secrets } = {},
): Config {
  const faults: Fault[] = [];
  const config = yaml.values === undefined ? undefined : build(yaml.values, dirname(file), env, faults, secrets);
  const locate = ({ path, message, isStray }: Fault): ConfigFault & { line: number } => {
    const line = yaml.lineOf(path);
    const variable = variableFor(path);
    const origin = env[variable] && !isStray ? `$${variable}` : otherOrigin?.(path);
    // A stray key of the file is left to its line to show.
    const keys = isStray && !origin ? [...path.slice(0, -1), '<key>'] : path;
    const place = `${origin ?? `${file}:${line}`}: ${keys.join('.')}`;
    return { line, place, text: `${place}: ${message}` };
  };
  if (config && yaml.faults.length + faults.length === 0) {
    const warnings = [...cutStrayPasswords(config.mqtt), ...warningsFor(config, yaml.values, env)].map(locate);
    return { ...config, warnings: [...unknownVariablesIn(env), ...warnings] };
  }
  const inSyntax = [...yaml.slips, ...yaml.faults].map(({ line, message }) => ({
    line,
    place: `${file}:${line}`,
    text: `${file}:${line}: ${message}`,
  }));
  throw new ConfigError(...[...inSyntax, ...faults.map(locate)].sort((a, b) => a.line - b.line).slice(0, MOST_FAULTS));
}

/** Checks and completes a config that the program has put together. */
export function resolveConfig(values: object, folder: string): Config {
  const faults: Fault[] = [];
  const config = build(values, folder, {}, faults);
  if (faults.length > 0) throw new ConfigError(...faults.map(describeFault));
  return config;
}

export function withSecretsMasked(config: Config): Config {
  const url = config.mqtt.url && withoutLogin(config.mqtt.url);
  // A login is often written as `user:password`.
  const username = config.mqtt.username?.replace(/:.+/s, ':***');
  return withSecretKeysMasked({ ...config, mqtt: { ...config.mqtt, url, username } });
}

function readFile(file: string): YamlFile {
  try {
    return readYaml(readTextFile(file));
  } catch (error) {
    throw new ConfigError({ place: file, text: `${messageOf(error)}.` });
  }
}

function build(
  values: unknown,
  folder: string,
  env: NodeJS.ProcessEnv,
  faults: Fault[],
  secrets: Secrets = ['mqtt', 'http'],
): Config {
  const { devices, $schema: _forEditors, ...rest } = isRecord(values) ? values : {};
  const config = resolveGatewayKeys(rest, env, faults) as Config;
  const faultsBefore = faults.length;
  config.devices = parseDevices(devices, folder, faults);
  // A command is checked against whole devices only, as a faulty one would make it look wrong too.
  if (faults.length === faultsBefore) faults.push(...ownCommandFaults(config.devices));
  config.state_dir = pathFrom(folder, config.state_dir ?? defaultStateFolder(env));
  config.time_zone ??= systemTimeZone();
  config.warnings = [];
  const add = (path: string, message: string): unknown => faults.push({ path: path.split('.'), message });
  if (secrets.includes('mqtt')) {
    settleLogin(config, folder, env, add);
    settleTls(config, folder, add);
  } else config.mqtt.url &&= splitLogin(config.mqtt.url).url;
  if (secrets.includes('http')) settleHttp(config, folder, add);
  return config;
}

function defaultStateFolder(env: NodeJS.ProcessEnv): string {
  return env.STATE_DIRECTORY?.split(':')[0] || join(env.XDG_STATE_HOME || join(homedir(), '.local/state'), 'tty2mqtt');
}

function pathFrom(folder: string, path: string): string {
  return resolve(folder, path.startsWith('~/') ? join(homedir(), path.slice(2)) : path);
}

function passwordIn(file: string): string {
  return readTextFile(file).replace(/\n+$/, '');
}

/** Only a file that exists is named, since the key may hold the secret itself in place of a path. */
function whyUnreadable(file: string, error: unknown): string {
  return existsSync(file)
    ? messageOf(error)
    : "names a file that does not exist, or that this user cannot see. Give its path, starting at the config's folder";
}

type AddFault = (path: string, message: string) => unknown;

function settleLogin({ mqtt, broker }: Config, folder: string, env: NodeJS.ProcessEnv, add: AddFault): void {
  if (mqtt.password && mqtt.password_file) add('mqtt.password_file', 'mqtt.password is given too. Keep one of them');
  const inUrl = mqtt.url === undefined ? undefined : splitLogin(mqtt.url);
  mqtt.url = inUrl?.url;
  mqtt.username ??= inUrl?.username;
  mqtt.password_file &&= pathFrom(folder, mqtt.password_file);
  if (!mqtt.password_file) mqtt.password ??= inUrl?.password;

  const credentials = [env.CREDENTIALS_DIRECTORY ?? folder, folder].map((each) => join(each, CREDENTIAL_NAME));
  const file = mqtt.password_file ?? (mqtt.username ? credentials.find((path) => existsSync(path)) : undefined);
  try {
    if (file) mqtt.password ??= passwordIn(file) || undefined;
  } catch (error) {
    add('mqtt.password_file', whyUnreadable(file as string, error));
  }
  if (mqtt.password && !mqtt.username) add('mqtt.username', 'is missing; MQTT takes no password without one');
  if (!mqtt.url && broker.host && !LOOPBACK.test(broker.host) && !(mqtt.username && mqtt.password)) {
    add('broker.host', 'is open to the network, so mqtt.username and mqtt.password are needed');
  }
}

function settleTls({ mqtt }: Config, folder: string, add: AddFault): void {
  for (const key of TLS_KEYS) {
    if (mqtt[key] !== undefined && !/^(mqtts|wss):/.test(mqtt.url ?? ''))
      add(`mqtt.${key}`, 'needs an mqtt.url that begins with mqtts:// or wss://');
  }
  for (const key of TLS_FILES) {
    const given = mqtt[key];
    if (given === undefined) continue;
    mqtt[key] = pathFrom(folder, given);
    try {
      if (!readBounded(mqtt[key]).includes('-----BEGIN '))
        add(`mqtt.${key}`, `${mqtt[key]} is not PEM. Convert it with openssl`);
    } catch (error) {
      add(`mqtt.${key}`, whyUnreadable(mqtt[key], error));
    }
  }
  if (!mqtt.cert_file !== !mqtt.key_file)
    add(mqtt.cert_file ? 'mqtt.key_file' : 'mqtt.cert_file', 'is missing; cert_file and key_file go together');
}

function settleHttp({ http, mqtt, broker }: Config, folder: string, add: AddFault): void {
  if (!mqtt.url && http.port === broker.port) add('http.port', `${http.port} is the embedded broker's. Choose another`);
  if (http.password === '') add('http.password', 'is empty. Give one, or remove the key');
  if (!http.password_file) return;
  if (http.password) add('http.password_file', 'http.password is given too. Keep one of them');
  http.password_file = pathFrom(folder, http.password_file);
  try {
    http.password = passwordIn(http.password_file);
    // An empty file must not leave the page open, and no browser can send a line break.
    if (!/^.+$/.test(http.password))
      add('http.password_file', `${http.password_file} must hold the password, on one line`);
  } catch (error) {
    add('http.password_file', whyUnreadable(http.password_file, error));
  }
}
