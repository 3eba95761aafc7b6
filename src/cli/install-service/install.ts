import {
  chmodSync,
  chownSync,
  existsSync,
  mkdirSync,
  readFileSync,
  realpathSync,
  renameSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { ExplainedError, packageFile } from '../../common/index.ts';
import {
  type Config,
  ConfigError,
  CREDENTIAL_NAME,
  LOCAL_CONFIG,
  loadConfig,
  parseConfig,
  SERVICE_ENV,
  SYSTEM_CONFIG,
} from '../../config/index.ts';
import { type Account, faultsForService, whyBrokerCannotListen, whyUnreadable } from './checks.ts';
import { listensOn, NAME, restart, run } from './systemctl.ts';

const CREDENTIAL = join(dirname(SYSTEM_CONFIG), CREDENTIAL_NAME);
/** The Debian package puts the program here, and brings the unit, the user and the udev rule itself. */
const PACKAGED = '/usr/lib/tty2mqtt/';

interface Target {
  /** A folder that stands for `/`. Nothing is started then. */
  root: string | undefined;
  say(line: string): void;
}

interface Candidate {
  /** The file that faults are reported for. */
  file: string;
  content: Buffer;
  config: Config;
  password: Buffer | undefined;
}

export function hasSystemd(): boolean {
  return existsSync('/run/systemd/system');
}

/** Installs the service. A second run renews the unit, and keeps config, password and state. */
export async function installService(options: { config?: string; root?: string }): Promise<void> {
  const { config: configFile, root = '/' } = options;
  const say = console.log;
  if (!options.root) checkMachine();
  const installed = join(resolve(root), SYSTEM_CONFIG);
  const file = resolve(configFile ?? (existsSync(installed) ? installed : LOCAL_CONFIG));
  if (!existsSync(file)) throw new ConfigError(`${file} does not exist. Run "sudo tty2mqtt setup", or give --config.`);
  const content = readFileSync(file);
  say(`The config is ${file}.`);
  if (!configFile && existsSync(LOCAL_CONFIG) && !readFileSync(LOCAL_CONFIG).equals(content))
    say(
      `${resolve(LOCAL_CONFIG)} differs from it, and is ignored. To install that one, give --config ${LOCAL_CONFIG}.`,
    );

  const beside = join(dirname(file), CREDENTIAL_NAME);
  const credential = join(resolve(root), CREDENTIAL);
  let password = existsSync(beside) ? readFileSync(beside) : undefined;
  const kept = statSync(credential, { throwIfNoEntry: false });
  if (password && kept?.size && kept.mtimeMs > statSync(beside).mtimeMs && !readFileSync(credential).equals(password)) {
    say(`${beside} is older than ${credential}, so the installed password stays.`);
    password = undefined;
  }
  await install({ file, content, config: loadConfig(file, SERVICE_ENV), password }, { root: options.root, say });
}

/** Makes this text the service's config, and starts the service. */
export function setUpService(text: string, password: string | undefined, say: Target['say']): Promise<void> {
  checkMachine();
  const config = parseConfig(text, SYSTEM_CONFIG, SERVICE_ENV);
  const candidate = {
    file: SYSTEM_CONFIG,
    content: Buffer.from(text),
    config,
    password: password === undefined ? undefined : Buffer.from(password),
  };
  return install(candidate, { root: undefined, say });
}

async function install({ file, content, config, password }: Candidate, { root, say }: Target): Promise<void> {
  const top = resolve(root ?? '/');
  const at = (path: string): string => join(top, path);
  const program = [process.execPath, realpathSync(packageFile('dist/cli/main.js'))];
  const isPackaged = !root && program[1]?.startsWith(PACKAGED);
  const shipped = (name: string): string => readFileSync(packageFile(`systemd/${name}`), 'utf8');
  const put = (path: string, bytes: string | Buffer, mode = 0o644, gid?: number): void => {
    putFile(at(path), bytes, mode, gid);
    say(`Wrote ${at(path)}`);
  };
  const replace = (path: string, bytes: Buffer, mode: number, gid?: number): void => {
    const before = existsSync(at(path)) ? readFileSync(at(path)) : undefined;
    if (before?.length && !before.equals(bytes)) put(`${path}.previous`, before, 0o600);
    if (!before?.equals(bytes)) put(path, bytes, mode, gid);
  };

  // Create the service's user first, because the checks ask what that user may read.
  if (!isPackaged) {
    put(`/etc/sysusers.d/${NAME}.conf`, shipped(`${NAME}.sysusers`));
    run('systemd-sysusers', ...(root ? [`--root=${top}`] : []), at(`/etc/sysusers.d/${NAME}.conf`));
  }
  const account = accountIn(at('/etc'));
  if (existsSync(dirname(at(SYSTEM_CONFIG)))) chmodSync(dirname(at(SYSTEM_CONFIG)), 0o755);
  const faults = faultsForService(config, { file, systemFolder: dirname(at(SYSTEM_CONFIG)), root: top, account });
  const hidden = root ? undefined : program.map((path) => whyUnreadable(path, { root: top, account })).find(Boolean);
  if (hidden)
    throw new ExplainedError(
      `Nothing is changed: ${hidden}. Install Node and tty2mqtt for the whole system, under /usr or /opt, with a umask of 022.`,
    );
  const taken =
    root || config.mqtt.url || listensOn(config.broker.port)
      ? undefined
      : (await whyBrokerCannotListen(config.broker))?.message;
  if (taken) faults.push(`${file}: ${taken}`);
  if (faults.length > 0) throw new ConfigError(...faults, 'Nothing is changed.');
  for (const { text } of config.warnings) say(text);

  replace(SYSTEM_CONFIG, content, 0o640, account?.gids[0]);
  setAccess(at(SYSTEM_CONFIG), 0o640, account?.gids[0]);
  // The unit does not start without this file, so an empty one stands for no password.
  if (password || !existsSync(at(CREDENTIAL))) replace(CREDENTIAL, password ?? Buffer.alloc(0), 0o600);
  if (!isPackaged) {
    const command = program.map((path) => `"${path.replaceAll('%', '%%')}"`).join(' ');
    put(
      `/etc/systemd/system/${NAME}.service`,
      shipped(`${NAME}.service`).replace(`/usr/bin/env ${NAME}`, () => command),
    );
    put(`/etc/udev/rules.d/70-${NAME}.rules`, shipped(`70-${NAME}.rules`));
  }
  if (root) return;
  restart();
  say(`The service runs. See "sudo tty2mqtt status" and "journalctl -u ${NAME}".`);
}

function checkMachine(): void {
  if (process.getuid?.() !== 0) throw new ExplainedError('Setting up a service needs root. Run it again with sudo.');
  if (!hasSystemd()) throw new ExplainedError('This machine does not run systemd. Use Docker, or "tty2mqtt run".');
}

function accountIn(etc: string): Account | undefined {
  const [, uid, gid] =
    new RegExp(`^${NAME}:[^:]*:(\\d+):(\\d+):`, 'm').exec(readFileSync(join(etc, 'passwd'), 'utf8')) ?? [];
  const groups = readFileSync(join(etc, 'group'), 'utf8')
    .split('\n')
    .map((line) => line.split(':'));
  const others = groups.filter(([, , , members]) => members?.split(',').includes(NAME)).map(([, , id]) => Number(id));
  return uid ? { uid: Number(uid), gids: [Number(gid), ...others] } : undefined;
}

/** Writes a file atomically with this mode, whatever the umask is. */
function putFile(path: string, bytes: string | Buffer, mode: number, gid: number | undefined): void {
  const umask = process.umask(0o022);
  mkdirSync(dirname(path), { recursive: true });
  process.umask(umask);
  writeFileSync(`${path}.tmp`, bytes, { mode: 0o600, flush: true });
  setAccess(`${path}.tmp`, mode, gid);
  renameSync(`${path}.tmp`, path);
}

function setAccess(path: string, mode: number, gid: number | undefined): void {
  if (process.getuid?.() === 0 && gid !== undefined) chownSync(path, 0, gid);
  chmodSync(path, mode);
}
