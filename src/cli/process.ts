import { existsSync, fstatSync } from 'node:fs';
import {
  type Config,
  describeConfigFile,
  findConfigFile,
  loadConfig,
  SERVICE_ENV,
  SYSTEM_CONFIG,
  SYSTEM_STATE_FOLDER,
} from '../config/index.ts';

export const ExitCode = { success: 0, failure: 1, usage: 2, badConfig: 78 } as const;

export interface ConfigOption {
  config?: string;
}

/** Reads the config for a command whose stdout is its result. The file's name goes to stderr. */
export function configFrom({ config }: ConfigOption, load = loadConfig): Config {
  const file = findConfigFile(config, process.env);
  console.error(describeConfigFile(file));
  return load(file, process.env);
}

/** The environment in which the config names the same state folder as it does for the gateway that runs with it. */
export function envFor(file: string): NodeJS.ProcessEnv {
  const isService = file === SYSTEM_CONFIG && existsSync(SYSTEM_STATE_FOLDER);
  return isService ? { ...SERVICE_ENV, ...process.env } : process.env;
}

/** A signal that aborts at Ctrl-C, at SIGTERM, when the terminal goes away, or after `durationS`. */
export function untilStopped(durationS?: number, signals = ['SIGINT', 'SIGTERM', 'SIGHUP']): AbortSignal {
  const stopping = new AbortController();
  for (const signal of signals) process.on(signal, () => stopping.abort());
  if (durationS !== undefined) setTimeout(() => stopping.abort(), durationS * 1000);
  return stopping.signal;
}

/** Whether output goes to the journal. A child inherits `JOURNAL_STREAM` even where its own goes elsewhere. */
export function isJournal(descriptor: number): boolean {
  const { dev, ino } = fstatSync(descriptor);
  return process.env.JOURNAL_STREAM === `${dev}:${ino}`;
}
