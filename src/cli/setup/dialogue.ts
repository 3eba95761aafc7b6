import { copyFileSync, existsSync, mkdirSync, renameSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { cancel, confirm, intro, log, outro } from '@clack/prompts';
import { type Logger, messageOf, monotonicMs, Timers } from '../../common/index.ts';
import { type Config, CREDENTIAL_NAME, loadConfig, parseConfig, resolveConfig } from '../../config/index.ts';
import { Daemon } from '../daemon.ts';
import { setUpService } from '../install-service/index.ts';
import { BrokerObserver, hasReadings, renderStatus } from '../status/index.ts';
import { answerTo, CancelledError } from './answers.ts';
import { askForBroker } from './broker.ts';
import { askForDevices } from './devices.ts';
import { Draft } from './draft.ts';

/** Room for two reports that are 10 s apart, and for the broker. */
const FIRST_READINGS_MS = 30_000;

export interface Setup {
  file: string;
  /** Ports to offer beside those that are found. */
  ports: string[];
  asService: boolean;
  /** The log for the drivers and the gateway, which must not write into the dialogue. */
  log: Logger;
  signal: AbortSignal;
}

/** Nothing is written before the last question is answered. */
export async function runDialogue(setup: Setup): Promise<void> {
  const { file, asService, signal } = setup;
  const before = existsSync(file) ? loadConfig(file, {}, log.warn) : resolveConfig({ devices: {} }, dirname(file));
  const draft = new Draft(file);
  intro(`tty2mqtt setup: ${existsSync(file) ? 'changes' : 'writes'} ${file}. Ctrl-C leaves all as it is.`);
  let password: string | undefined;
  try {
    await askForDevices({ ...setup, draft, known: before.devices });
    password = await askForBroker(draft, before, signal);
    parseConfig(draft.text, file, {});
    const agreed = await answerTo<boolean>(
      confirm({ message: `Write the config${asService ? ', and start the service' : ''}?` }),
    );
    if (!agreed || signal.aborted) throw new CancelledError();
  } catch (error) {
    if (!(error instanceof CancelledError) && !signal.aborted) throw error;
    cancel('Nothing is changed.');
    throw new CancelledError();
  }

  const startedAtMs = monotonicMs();
  if (asService) await setUpService(draft.text, password, log.info);
  else {
    if (password !== undefined) replaceKeepingCopy(join(dirname(file), CREDENTIAL_NAME), password, 0o600);
    replaceKeepingCopy(file, draft.text, statSync(file, { throwIfNoEntry: false })?.mode ?? 0o644);
  }
  await showFirstReadings(loadConfig(file, process.env), setup, startedAtMs).catch((error) =>
    log.warn(messageOf(error)),
  );
  outro(
    asService
      ? 'It runs, and starts again with the machine. "sudo tty2mqtt status" shows this again.'
      : `Start it with: tty2mqtt run --config ${file}`,
  );
}

function replaceKeepingCopy(path: string, text: string, mode: number): void {
  mkdirSync(dirname(path), { recursive: true });
  if (existsSync(path)) copyFileSync(path, `${path}.previous`);
  writeFileSync(`${path}.tmp`, text, { mode });
  renameSync(`${path}.tmp`, path);
  log.info(`Wrote ${path}`);
}

/** Where there is no service, a gateway runs here for as long as that takes. */
async function showFirstReadings(
  config: Config,
  { asService, log: gatewayLog, signal }: Setup,
  startedAtMs: number,
): Promise<void> {
  const done = new AbortController();
  const timers = new Timers(done.signal);
  const daemon = asService ? undefined : new Daemon(config, gatewayLog);
  try {
    log.step('Waiting for the first readings…');
    await daemon?.start();
    const observer = await BrokerObserver.connect(config, done.signal);
    const untilMs = monotonicMs() + FIRST_READINGS_MS;
    const isComplete = (): boolean =>
      hasReadings(observer.status(), Object.keys(config.devices), monotonicMs() - startedAtMs);
    while (!isComplete() && monotonicMs() < untilMs && !signal.aborted) await timers.sleep(100);
    log.message(renderStatus(observer.status(), process.stdout).join('\n'));
  } finally {
    done.abort();
    await daemon?.stop();
  }
}
