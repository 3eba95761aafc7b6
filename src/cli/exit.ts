import { inspect } from 'node:util';
import { CommanderError } from 'commander';
import { ExplainedError, UsageError } from '../common/index.ts';
import { ConfigError } from '../config/index.ts';
import { ExitCode, isJournal } from './process.ts';

export async function exitAfter(work: () => Promise<unknown>): Promise<void> {
  // A reader that has had enough, such as `head`, is no failure.
  process.stdout.on('error', () => {});
  const exitCode = await work().then(() => process.exitCode, report);
  // Open handles must not keep the process alive, but its output must be flushed.
  process.stdout.write('', () => process.exit(exitCode));
}

function report(error: unknown): number {
  if (error instanceof CommanderError) return error.exitCode === 0 ? ExitCode.success : ExitCode.usage;
  const text = error instanceof ExplainedError ? error.message : inspect(error);
  // In the journal, a line without a priority counts as mere information.
  console.error(isJournal(process.stderr.fd) ? text.replace(/^/gm, '<3>') : text);
  if (error instanceof ConfigError) return ExitCode.badConfig;
  return error instanceof UsageError ? ExitCode.usage : ExitCode.failure;
}
