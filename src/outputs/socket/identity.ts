import { existsSync, realpathSync } from 'node:fs';
import { brokerUrlOf, type Config } from '../../config/index.ts';

/** Lets a client check that a socket belongs to the gateway of its config. */
export interface Identity {
  configFile?: string;
  stateFolder: string;
  baseTopic: string;
  brokerUrl: string;
  /** The port that the gateway's embedded broker holds, if it has one. */
  embeddedPort?: number;
  /** Each device's key, with its port. */
  devices: string[];
}

/** The gateway that a client looks for. If its config has faults, only the file and the state folder are known. */
export type WantedIdentity = Pick<Identity, 'configFile' | 'stateFolder'> & Partial<Identity>;

export function identityOf(config: Config, file: string | undefined): Identity {
  return {
    configFile: withoutLinks(file),
    stateFolder: config.state_dir,
    baseTopic: config.mqtt.base_topic,
    brokerUrl: brokerUrlOf(config),
    embeddedPort: config.mqtt.url ? undefined : config.broker.port,
    devices: Object.entries(config.devices).map(([name, { port }]) => deviceOn(name, port)),
  };
}

export function identityOfFaulty(file: string, stateFolder: string): WantedIdentity {
  return { configFile: withoutLinks(file), stateFolder };
}

export function deviceOn(name: string, port: string): string {
  return `${name} on ${port}`;
}

/**
 * The gateway's own file counts even if it has been edited since the start. Another file must agree in everything, since
 * two machines often have the same broker URL and base topic.
 */
export function isSameGateway(wanted: WantedIdentity, found: Identity): boolean {
  if (wanted.configFile === found.configFile) return true;
  const hasDevices = wanted.devices?.every((device) => found.devices.includes(device)) ?? false;
  return hasDevices && (['stateFolder', 'baseTopic', 'brokerUrl'] as const).every((key) => wanted[key] === found[key]);
}

function withoutLinks(file: string | undefined): string | undefined {
  return file && existsSync(file) ? realpathSync(file) : file;
}
