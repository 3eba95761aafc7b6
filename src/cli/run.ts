import { isatty } from 'node:tty';
import { atMost, VERSION, whenAborted } from '../common/index.ts';
import { type Config, describeConfigFile, findConfigFile, loadConfig } from '../config/index.ts';
import { Daemon, type DaemonOptions } from './daemon.ts';
import { createLog } from './log.ts';
import { type ConfigOption, untilStopped } from './process.ts';

const STOP_LIMIT_MS = 2600;

export function run(options: ConfigOption): Promise<void> {
  const file = findConfigFile(options.config, process.env);
  return runGateway(() => loadConfig(file, process.env), describeConfigFile(file), { configFile: file });
}

/** Runs the daemon until it is stopped. `read` is called again at each reload. */
export async function runGateway(read: () => Config, origin: string, options: DaemonOptions): Promise<void> {
  // On a terminal, SIGHUP means that the terminal has gone.
  const reloads = !isatty(0) && !isatty(1);
  const stopped = untilStopped(undefined, reloads ? ['SIGINT', 'SIGTERM'] : undefined);
  const config = read();
  const log = createLog(config.log_level, config.log_format);
  log.info(`tty2mqtt ${VERSION} starts, with its state in ${config.state_dir}. ${origin}`);

  const daemon = new Daemon(config, log, options);
  const started = daemon.start(process.env);
  const reload = (): Promise<void> => started.then(() => daemon.reload(read));
  if (reloads) process.on('SIGHUP', () => reload().catch((error) => log.error(error, 'A fault in the reload.')));
  await started;
  await whenAborted(stopped);
  log.info('Stopping.');
  await atMost(STOP_LIMIT_MS, daemon.stop());
}
