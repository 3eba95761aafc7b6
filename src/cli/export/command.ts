import { accessSync, constants } from 'node:fs';
import { pipeline } from 'node:stream/promises';
import { codeOf, ExplainedError, messageOf, useTimeZone } from '../../common/index.ts';
import { type Config, loadConfig } from '../../config/index.ts';
import { firstOf, lastOf, type PeriodKind, type PeriodUse, usesByPeriod } from '../../metering/index.ts';
import { quote } from '../../schema/index.ts';
import { type RecordFault, RecordReader, readState } from '../../storage/index.ts';
import { type ConfigOption, configFrom, envFor, UsageError } from '../process.ts';
import { BYTE_ORDER_MARK, csvOf, localTime, type Separator } from './csv.ts';
import { type RecordedTotal, recordedTotals } from './totals.ts';

interface ExportOptions extends ConfigOption {
  by: PeriodKind;
  from?: string;
  to?: string;
  device?: string;
  counter?: string;
  separator: Separator;
}

export async function exportRecord(options: ExportOptions): Promise<void> {
  const config = configFrom(options, (file, _, say) => loadConfig(file, envFor(file), say));
  checkAccess(config.state_dir);
  // The zone is set after the state is read, as in the daemon.
  const { state } = readState(config.state_dir);
  useTimeZone(config.time_zone);
  console.error(`Times are in the zone ${config.time_zone}.`);
  const range = rangeOf(options);
  const files = new RecordReader(config.state_dir, warnOnce());
  const totals = chosen(recordedTotals(state, config, files), options, config);
  const usesOf = ({ record, totalAt, billing }: RecordedTotal): Generator<PeriodUse> =>
    usesByPeriod(record, files, totalAt, { kind: options.by, billing, ...range });
  if (totals.every((total) => usesOf(total).next().done)) throw nothingInRange(totals);

  const tables = totals.map((total) => ({ ...total, uses: usesOf(total) }));
  if (!process.stdout.isTTY) process.stdout.write(BYTE_ORDER_MARK);
  await pipeline(csvOf(tables, options.separator), process.stdout, { end: false }).catch((error) => {
    if (codeOf(error) === 'EPIPE') return;
    throw codeOf(error) ? new ExplainedError(`The export is not complete (${messageOf(error)}).`) : error;
  });
}

function checkAccess(folder: string): void {
  try {
    accessSync(folder, constants.R_OK | constants.X_OK);
  } catch (error) {
    if (codeOf(error) === 'EACCES') throw new ExplainedError(`No permission to read ${folder}. Run this with sudo.`);
  }
}

function rangeOf({ from, to }: ExportOptions): { fromMs: number; toMs: number } {
  const fromMs = from === undefined ? Number.NEGATIVE_INFINITY : midnightOf('--from', from, 0);
  const toMs = to === undefined ? Number.POSITIVE_INFINITY : midnightOf('--to', to, 1);
  if (fromMs >= toMs) throw new UsageError(`The range is empty: --from ${from} is after --to ${to}. Swap them.`);
  return { fromMs, toMs };
}

function midnightOf(flag: string, text: string, daysLater: number): number {
  const [year = Number.NaN, month = 0, day = 0] = /^(\d{4})-(\d\d)-(\d\d)$/.exec(text)?.slice(1).map(Number) ?? [];
  if (!new Date(Date.UTC(year, month - 1, day)).toJSON()?.startsWith(text))
    throw new UsageError(
      `${flag} ${quote(text)} is not a date. Give a day of the calendar as YYYY-MM-DD, such as 2026-03-31.`,
    );
  return new Date(year, month - 1, day + daysLater).getTime();
}

function chosen(all: RecordedTotal[], { device, counter }: ExportOptions, config: Config): RecordedTotal[] {
  const inUse = all.filter(({ isUnused }) => !isUnused);
  const matching = (counter === undefined ? inUse : all).filter(
    (total) =>
      (device ?? total.device) === total.device &&
      [undefined, total.counter, total.name.toLowerCase()].includes(counter?.toLowerCase()),
  );
  if (matching.length > 0) return matching;
  if (inUse.length === 0)
    throw new ExplainedError(
      `There is no record in ${config.state_dir} yet. It begins when the gateway first reads a counter. If the gateway keeps its state elsewhere, give its config, or set $TTY2MQTT_STATE_DIR.`,
    );
  const known = inUse.map((total) =>
    `\n  --device ${total.device} --counter ${total.counter}  ${total.name}`.trimEnd(),
  );
  throw new UsageError(`There is no record of that device or counter. These have one:${known.join('')}`);
}

function nothingInRange(totals: RecordedTotal[]): ExplainedError {
  const dayOf = (atMs: number): string => localTime(atMs).slice(0, 10);
  const first = dayOf(Math.min(...totals.map(({ record }) => firstOf(record)[0])));
  const last = dayOf(Math.max(...totals.map(({ record }) => lastOf(record)[0])));
  return new ExplainedError(`The record has nothing in that range. It goes from ${first} to ${last}.`);
}

function warnOnce(): (fault: RecordFault) => void {
  const warned = new Set<string>();
  return (fault) => {
    const { path } = fault;
    const what = fault.kind === 'damaged' ? 'is damaged' : `cannot be read (${fault.reason})`;
    if (!warned.has(path)) console.error(`${path} ${what}. The use of that time is shared out as an estimate.`);
    warned.add(path);
  };
}
