import { accessSync, constants } from 'node:fs';
import { pipeline } from 'node:stream/promises';
import { codeOf, ExplainedError, messageOf, UsageError, useTimeZone } from '../common/index.ts';
import { type Config, loadConfigWithSecretsOf } from '../config/index.ts';
import { type RecordedTotal, recordedTotals } from '../gateway/index.ts';
import type { PeriodKind } from '../metering/index.ts';
import {
  BYTE_ORDER_MARK,
  chooseTotals,
  csvLines,
  type RecordQuery,
  rangeOf,
  type Separator,
  whyEmpty,
} from '../outputs/index.ts';
import { type RecordFault, RecordReader, readState } from '../storage/index.ts';
import { type ConfigOption, configFrom, envFor } from './process.ts';

/** A write for each line would take several times as long. */
const CHUNK_CHARACTERS = 16 * 1024;

interface ExportOptions extends ConfigOption, RecordQuery {
  by: PeriodKind;
  separator: Separator;
}

export async function exportRecord(options: ExportOptions): Promise<void> {
  const config = configFrom(options, (file) => loadConfigWithSecretsOf([], file, envFor(file)));
  checkAccess(config.state_dir);
  // The zone is set after the state is read, as in the daemon.
  const { state } = readState(config.state_dir);
  useTimeZone(config.time_zone);
  console.error(`Times are in the zone ${config.time_zone}.`);
  const range = rangeOf(options, '--');
  const files = new RecordReader(config.state_dir, warnOnce());
  const totals = chosen(recordedTotals(state.devices, config.devices, files), options, config);
  const reason = whyEmpty(totals, options.by, range);
  if (reason) throw new ExplainedError(reason);

  const lines = csvLines(totals, options.by, range, options.separator);
  if (!process.stdout.isTTY) process.stdout.write(BYTE_ORDER_MARK);
  await pipeline(inChunks(lines), process.stdout, { end: false }).catch((error) => {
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

function* inChunks(lines: Iterable<string>): Generator<string> {
  let chunk = '';
  for (const line of lines) {
    chunk += line;
    if (chunk.length < CHUNK_CHARACTERS) continue;
    yield chunk;
    chunk = '';
  }
  yield chunk;
}

function chosen(all: RecordedTotal[], query: RecordQuery, config: Config): RecordedTotal[] {
  const matching = chooseTotals(all, query);
  const inUse = chooseTotals(all, {});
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

function warnOnce(): (fault: RecordFault) => void {
  const warned = new Set<string>();
  return (fault) => {
    const { path } = fault;
    const what = fault.kind === 'damaged' ? 'is damaged' : `cannot be read (${fault.reason})`;
    if (!warned.has(path)) console.error(`${path} ${what}. The use of that time is shared out as an estimate.`);
    warned.add(path);
  };
}
