import { levels, pino } from 'pino';
import { type Logger, printable } from '../common/index.ts';
import type { Config } from '../config/index.ts';
import { openLogOutput } from './log-output.ts';
import { isJournal } from './process.ts';

/** The journal takes a line's priority from a number at its start. */
const PRIORITIES: Record<string, number> = { fatal: 2, error: 3, warn: 4, info: 6, debug: 7, trace: 7 };
const COLORS: Record<string, number> = { fatal: 31, error: 31, warn: 33, info: 32 };

export function createLog(level: string, format: Config['log_format']): Logger {
  const toJournal = isJournal(process.stdout.fd);
  const asText = format === 'auto' ? toJournal || process.stdout.isTTY : format === 'text';
  const output = openLogOutput((lines) =>
    log.error(`${lines} log lines were dropped, because they could not be written.`),
  );
  const write = (json: string): void => {
    const { level: number, time, ...entry } = JSON.parse(json);
    const name = levels.labels[number] ?? 'info';
    const start = toJournal
      ? `<${PRIORITIES[name]}>`
      : `${new Date(time).toTimeString().slice(0, 8)} ${painted(name)} `;
    for (const line of asText ? linesOf(entry) : [json.trimEnd()]) output.write(`${start}${line}\n`);
  };
  const log: Logger = pino({ level, base: undefined }, asText || toJournal ? { write } : output);
  return log;
}

function linesOf({ msg, device, problem, err, ...rest }: Record<string, unknown>): string[] {
  const details = Object.keys(rest).length > 0 ? ` ${JSON.stringify(rest)}` : '';
  const text = `${device ? `${device}: ` : ''}${msg}${problem ? ` [${problem}]` : ''}${details}`;
  // A message can hold a topic or a name from outside.
  return [text, ...((err as Error | undefined)?.stack?.split('\n') ?? [])].map(printable);
}

function painted(level: string): string {
  const word = level.toUpperCase().padEnd(5);
  return process.stdout.isTTY && !process.env.NO_COLOR ? `\x1b[${COLORS[level] ?? 2}m${word}\x1b[0m` : word;
}
