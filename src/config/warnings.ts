import { valueAt } from '../common/index.ts';
import { type AnyDeviceConfig, canonicalSensorUnit, coverOfRelay, interlockOf, quantityOf } from '../devices/index.ts';
import { likelyUnit } from '../metering/index.ts';
import type { Fault } from '../schema/index.ts';
import { type Config, isPageUnguarded, type MqttConfig } from './declaration.ts';
import { variableFor } from './layers.ts';
import { CREDENTIAL_NAME } from './locate.ts';

// A warning is a fault that stops nothing, so that an upgrade never stops the counting.

const PASSWORD_SLIPS: [RegExp, string][] = [
  [/^[\s\p{Cf}]/u, 'begins with a space or another invisible character'],
  [/[\s\p{Cf}]$/u, 'ends with a space or another invisible character'],
  [/\n/, 'has more than one line'],
  [/^["'“„‘].*["'”“’]$/, 'stands in quotes'],
];
/** YAML joins a line that is indented too far to the value above it. */
const STRAY_PASSWORD = /\spassword\W.+/is;
const FREE_MQTT_KEYS = ['base_topic', 'username', 'client_id'] as const;
/** A house's meter takes over an hour for this many m³. */
const LITRES_LIKELY_FROM = 20;
const STRAY_IN_A_UNIT = /[\s\p{Cf}.,;:·*"'()[\]]/gu;

/** `inFile` are the values that `config` was made from, without the defaults. */
export function* warningsFor(config: Config, inFile: unknown, env: NodeJS.ProcessEnv): Generator<Fault> {
  yield* pageWarnings(config, inFile, env);
  yield* passwordWarnings(config, inFile, env);
  for (const [name, device] of Object.entries(config.devices)) {
    const above = ['devices', name];
    for (const { path, message } of deviceWarnings(device, valueAt(inFile, above)))
      yield { path: [...above, ...path], message };
  }
}

/** These values leave the machine, so a password that has run into one is taken out of it. */
export function* cutStrayPasswords(mqtt: MqttConfig): Generator<Fault> {
  const message = 'seems to run on into a password, which is left out. Check the indentation and the commas';
  for (const key of FREE_MQTT_KEYS) {
    const value = mqtt[key] ?? '';
    if (!STRAY_PASSWORD.test(value)) continue;
    mqtt[key] = value.replace(STRAY_PASSWORD, '');
    yield { path: ['mqtt', key], message };
  }
}

function* pageWarnings({ http }: Config, inFile: unknown, env: NodeJS.ProcessEnv): Generator<Fault> {
  if (!http.port) {
    for (const key of ['host', 'password', 'password_file', 'allowed_hosts']) {
      const path = ['http', key];
      if (env[variableFor(path)] || valueAt(inFile, path)) yield needs('http.port', path);
    }
  } else if (isPageUnguarded(http)) {
    const message =
      'would let anyone on the network see when nobody is at home, so the gateway starts without the page. Set http.password_file, or http.no_password: true, and restart';
    yield { path: ['http', 'host'], message };
  }
}

/** In the config itself, a password can have such a shape only on purpose. */
function* passwordWarnings(config: Config, inFile: unknown, env: NodeJS.ProcessEnv): Generator<Fault> {
  for (const group of ['mqtt', 'http'] as const) {
    const { password = '', password_file: file } = config[group];
    const [, slip] = PASSWORD_SLIPS.find(([pattern]) => pattern.test(password)) ?? [];
    if (!slip || password === valueAt(inFile, [group, 'password'])) continue;
    const path = [group, file ? 'password_file' : 'password'];
    const source = file ?? (env[variableFor(path)] ? 'the variable' : CREDENTIAL_NAME);
    const cure = `Correct it, and restart. If it is meant, give it in the config instead, as ${group}.password`;
    yield { path, message: `the password in ${source} ${slip}, and is used as it stands. ${cure}` };
  }
}

function* deviceWarnings(device: AnyDeviceConfig, inFile: unknown): Generator<Fault> {
  for (const [id, relay] of Object.entries(device.relays ?? {})) {
    const isInterlocked = interlockOf(relay) !== undefined;
    if (!isInterlocked && !coverOfRelay(device.covers ?? {}, id) && relay.interlock_pause_s !== undefined)
      yield needs('interlock', ['relays', id, 'interlock_pause_s']);
    if (isInterlocked && device.read_only) {
      const message = 'cannot work on a read_only device, so its group refuses ON. Remove one of the two keys';
      yield { path: ['relays', id, 'interlock'], message };
    }
  }
  for (const [id, counter] of Object.entries(device.counters ?? {})) {
    const { unit = '', leak_after_h: leakAfterH, burst_after: burstAfter = 0 } = counter;
    if (unit === 'm³' && burstAfter >= LITRES_LIKELY_FROM && counter.max_rate === undefined) {
      const message = `is in m³, so it means ${burstAfter * 1000} L. For ${burstAfter} L, write ${burstAfter / 1000}. If so much is meant, set max_rate too`;
      yield { path: ['counters', id, 'burst_after'], message };
    }
    const pause = ['counters', id, 'leak_pause_min'];
    if (leakAfterH === undefined && valueAt(inFile, pause) !== undefined) yield needs('leak_after_h', pause);
    const meant = likelyUnit(unit.replace(STRAY_IN_A_UNIT, ''));
    if (meant && meant !== unit) yield misspeltUnit(meant, ['counters', id, 'unit']);
  }
  for (const [id, { unit = '' }] of Object.entries(device.sensors ?? {})) {
    const meant = canonicalSensorUnit(unit.replace(STRAY_IN_A_UNIT, ''));
    if (quantityOf(meant) && meant !== unit) yield misspeltUnit(meant, ['sensors', id, 'unit']);
  }
}

function needs(partner: string, path: string[]): Fault {
  return { path, message: `does nothing without ${partner}. Add that, or remove the key` };
}

function misspeltUnit(meant: string, path: string[]): Fault {
  const effect = path[0] === 'counters' ? ' A new total then starts at 0' : '';
  return { path, message: `counts as a unit of its own. Did you mean ${meant}?${effect}` };
}
