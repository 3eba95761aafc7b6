import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { ExplainedError, UsageError } from '../../common/index.ts';
import { LOCAL_CONFIG, SYSTEM_CONFIG } from '../../config/index.ts';
import { hasSystemd } from '../install-service/index.ts';
import { createLog } from '../log.ts';
import { type ConfigOption, ExitCode, untilStopped } from '../process.ts';
import { CancelledError, runDialogue } from './index.ts';

export async function setup(ports: string[], { config }: ConfigOption): Promise<void> {
  if (!process.stdin.isTTY || !process.stdout.isTTY)
    throw new UsageError(
      'setup asks questions, and needs a terminal. In a script, "tty2mqtt scan PORT > tty2mqtt.yaml" writes a config.',
    );
  const given = config || process.env.TTY2MQTT_CONFIG;
  const isRoot = process.getuid?.() === 0;
  const findsSystemConfig = existsSync(SYSTEM_CONFIG) && !existsSync(LOCAL_CONFIG);
  if (!given && !isRoot && findsSystemConfig)
    throw new ExplainedError(
      `Changing the service's config needs root. Run it again with sudo, or give --config ${LOCAL_CONFIG} for one of your own.`,
    );
  const file = resolve(given || (findsSystemConfig || (isRoot && hasSystemd()) ? SYSTEM_CONFIG : LOCAL_CONFIG));
  try {
    await runDialogue({
      file,
      ports,
      asService: file === SYSTEM_CONFIG && hasSystemd(),
      log: createLog('silent', 'text'),
      signal: untilStopped(),
    });
  } catch (error) {
    if (!(error instanceof CancelledError)) throw error;
    process.exitCode = ExitCode.failure;
  }
}
