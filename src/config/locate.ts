import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { ConfigError } from './config-error.ts';

export const SYSTEM_CONFIG = '/etc/tty2mqtt/config.yaml';
export const SYSTEM_STATE_FOLDER = '/var/lib/tty2mqtt';
/** What systemd tells the service. With it, a config reads as it does for the service. */
export const SERVICE_ENV = { STATE_DIRECTORY: SYSTEM_STATE_FOLDER };
export const LOCAL_CONFIG = 'tty2mqtt.yaml';
/** The name of the password file that is found without being asked for: systemd's credential, or one beside the config. */
export const CREDENTIAL_NAME = 'mqtt_password';

export function findConfigFile(given: string | undefined, env: NodeJS.ProcessEnv): string {
  const file = given || env.TTY2MQTT_CONFIG || [LOCAL_CONFIG, SYSTEM_CONFIG].find((path) => existsSync(path));
  if (file) return resolve(file);
  throw new ConfigError(
    `There is no config file: neither --config, $TTY2MQTT_CONFIG, ./${LOCAL_CONFIG} nor ${SYSTEM_CONFIG}.`,
    `Make one with "tty2mqtt setup" or "tty2mqtt scan /dev/ttyUSB0 > ${LOCAL_CONFIG}", or try "tty2mqtt demo" with no device.`,
  );
}

/** A leftover file in the working folder comes before the service's, which is easy to miss. */
export function describeConfigFile(file: string): string {
  const isAnother = file !== SYSTEM_CONFIG && existsSync(SYSTEM_CONFIG);
  return `The config is ${file}.${isAnother ? ` The service uses another: give --config ${SYSTEM_CONFIG} for that one.` : ''}`;
}
