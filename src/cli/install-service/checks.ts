import { once } from 'node:events';
import { existsSync, realpathSync, statSync } from 'node:fs';
import { createServer } from 'node:net';
import { dirname } from 'node:path';
import { codeOf } from '../../common/index.ts';
import { type Config, CREDENTIAL_NAME, SYSTEM_STATE_FOLDER } from '../../config/index.ts';

/** The paths that the unit's hardening hides from the service. */
const HIDDEN = /^\/(home|root|tmp|var\/tmp|run\/user)\//;

export interface Account {
  uid: number;
  gids: number[];
}

interface InstallContext {
  /** The config file's present path, and the folder that it is installed to. */
  file: string;
  systemFolder: string;
  /** The folder that stands for `/`. */
  root: string;
  account: Account | undefined;
}

/** Why the service could not read this file, if so. */
export function whyUnreadable(
  path: string,
  { root, account }: Pick<InstallContext, 'root' | 'account'>,
): string | undefined {
  const real = existsSync(path) ? realpathSync(path) : path;
  const inside = (each: string): string =>
    root !== '/' && each.startsWith(`${root}/`) ? each.slice(root.length) : each;
  if ([path, real].some((each) => HIDDEN.test(inside(each))))
    return `the service cannot see ${path}, for it lies under /home, /root or /tmp`;
  for (let each = real; account && each !== root && each !== '/'; each = dirname(each)) {
    const stats = statSync(each, { throwIfNoEntry: false });
    const shift = stats?.uid === account.uid ? 6 : account.gids.includes(stats?.gid ?? -1) ? 3 : 0;
    if (stats && !((stats.mode >> shift) & (each === real ? 4 : 1))) return `the service's user may not read ${each}`;
  }
  return undefined;
}

/** Finds what works in the config's present location, but the service would not find or may not open. */
export function faultsForService(
  { mqtt, http, state_dir: stateFolder, devices }: Config,
  context: InstallContext,
): string[] {
  const { file, systemFolder } = context;
  const faults: string[] = [];
  if (stateFolder !== SYSTEM_STATE_FOLDER)
    faults.push(
      `state_dir: the service can write only to ${SYSTEM_STATE_FOLDER}. Remove the key, and move the state there.`,
    );
  if (mqtt.password_file)
    faults.push(`mqtt.password_file: remove the key, and name the file ${CREDENTIAL_NAME}, beside the config.`);
  const files = {
    'mqtt.ca_file': mqtt.ca_file,
    'mqtt.cert_file': mqtt.cert_file,
    'mqtt.key_file': mqtt.key_file,
    'http.password_file': http.password_file,
  };
  for (const [key, path] of Object.entries(files)) {
    if (!path) continue;
    const staysBehind = dirname(path) === dirname(file) && !path.startsWith(`${systemFolder}/`);
    const why = staysBehind ? `the service will not find ${path}` : whyUnreadable(path, context);
    if (why)
      faults.push(
        `${key}: ${why}. Put the file into ${systemFolder}, give its full path, and run "sudo chown root:tty2mqtt" and "sudo chmod 640" on it.`,
      );
  }
  for (const [name, { port }] of Object.entries(devices)) {
    if (HIDDEN.test(port))
      faults.push(
        `devices.${name}.port: the service cannot see ${port}. Give a path under /dev or /run, or tcp://host:port.`,
      );
  }
  return faults.map((fault) => `${file}: ${fault}`);
}

interface ListenFault {
  message: string;
  /** Another program listens on the port. */
  isTaken?: boolean;
}

export async function whyBrokerCannotListen({ host, port }: Config['broker']): Promise<ListenFault | undefined> {
  if (port < 1024)
    return { message: `broker.port: the service may not listen on port ${port}. Choose one from 1024 on.` };
  const server = createServer();
  const error = await once(server.listen(port, host), 'listening').then(() => void server.close(), codeOf);
  if (error === 'EADDRINUSE')
    return {
      message: `the embedded broker's port ${port} is taken. If Mosquitto runs there, set mqtt.url to mqtt://localhost:${port}; otherwise change broker.port.`,
      isTaken: true,
    };
  return error === undefined
    ? undefined
    : { message: `broker.host: nothing can listen on ${host} (${error}). Give an address of this machine.` };
}
