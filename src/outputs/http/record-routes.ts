import { once } from 'node:events';
import { monotonicMs, UsageError } from '../../common/index.ts';
import type { RecordedTotal } from '../../gateway/index.ts';
import { PERIOD_KINDS, type PeriodKind, periodStart } from '../../metering/index.ts';
import { describeFault, type Fault, type Fields, field, parse } from '../../schema/index.ts';
import { BYTE_ORDER_MARK, csvLines, localTime, type Separator, whyEmpty } from '../csv.ts';
import { chooseTotals, type RecordQuery, rangeOf } from '../record-query.ts';
import type { Chart, ChartKind } from './chart-data.ts';
import type { Exchange } from './exchange.ts';
import { writeHead } from './replies.ts';

const BARS: Record<ChartKind, number> = { hour: 24, day: 31, month: 13 };
/** An export works this long before the next client gets its turn. */
const STEP_MS = 1;

const CHART_PARAMETERS: Fields = {
  device: field.text('', { required: true }),
  counter: field.text('', { required: true }),
  by: field.choice('', Object.keys(BARS), { required: true }),
  before: field.integer('', 0, Date.UTC(9000, 0)),
};
const CSV_PARAMETERS: Fields = {
  by: field.choice('', PERIOD_KINDS, { default: 'day' }),
  from: field.text(''),
  to: field.text(''),
  device: field.text(''),
  counter: field.text(''),
  separator: field.choice('', [',', ';'], { default: ',' }),
};

/** The periods up to the present one, or those that end at `before`. */
export async function chartOf({ gateway, turn }: Exchange, parameters: URLSearchParams): Promise<Chart> {
  const { by, before, ...query } = read<RecordQuery & { by: ChartKind; before?: number }>(CHART_PARAMETERS, parameters);
  const [{ unit, billing, firstMs, usesBy }] = choose(gateway.recordedTotals(), query);
  const toMs = periodStart(by, before === undefined ? Date.now() : before - 1, billing, 1);
  const starts: number[] = [];
  while (starts.length < BARS[by]) starts.unshift(periodStart(by, (starts[0] ?? toMs) - 1, billing));
  const fromMs = starts[0] as number;
  const uses = new Map<number, { used: number; estimated: boolean }>();
  for (const { startMs, used, estimated } of usesBy(by, { fromMs, toMs })) {
    uses.set(startMs, { used, estimated });
    if (by === 'month') await turn();
  }
  return {
    unit,
    earlier: firstMs < fromMs ? fromMs : null,
    periods: starts.map((atMs) => ({ start: localTime(atMs), used: null, estimated: false, ...uses.get(atMs) })),
  };
}

/** The same rows as `tty2mqtt export`, at the pace at which the client reads them. */
export async function sendCsv({ gateway, response, turn }: Exchange, parameters: URLSearchParams): Promise<undefined> {
  const query = read<RecordQuery & { by: PeriodKind; separator: Separator }>(CSV_PARAMETERS, parameters);
  const totals = choose(gateway.recordedTotals(), query);
  const range = rangeOf(query);
  const reason = whyEmpty(totals, query.by, range);
  if (reason) throw new UsageError(reason);
  await turn();
  const lines = csvLines(totals, query.by, range, query.separator);
  const name = ['tty2mqtt', query.device, query.counter, query.by]
    .filter(Boolean)
    .join('-')
    .replace(/[^\w-]/g, '_');
  writeHead(response, {
    type: 'text/csv; charset=utf-8',
    headers: { 'content-disposition': `attachment; filename="${name}.csv"` },
  });
  let text = BYTE_ORDER_MARK;
  let stepEndMs = monotonicMs() + STEP_MS;
  for (const line of response.req.method === 'HEAD' ? [] : lines) {
    text += line;
    if (monotonicMs() < stepEndMs) continue;
    if (!response.write(text)) await once(response, 'drain');
    await turn();
    text = '';
    stepEndMs = monotonicMs() + STEP_MS;
  }
  response.end(text);
}

function read<Values>(fields: Fields, parameters: URLSearchParams): Values {
  const faults: Fault[] = [];
  const values = parse(field.group('', fields), Object.fromEntries(parameters), [], faults);
  if (faults[0]) throw new UsageError(describeFault(faults[0]));
  return values as Values;
}

function choose(all: RecordedTotal[], query: RecordQuery): [RecordedTotal, ...RecordedTotal[]] {
  const [first, ...others] = chooseTotals(all, query);
  if (first) return [first, ...others];
  const known = chooseTotals(all, {}).map(({ device, counter }) => `device=${device}&counter=${counter}`);
  throw new UsageError(
    known.length > 0
      ? `There is no record of that device or counter. These have one: ${known.join(', ')}.`
      : 'There is no record yet. It begins when the gateway first reads a counter.',
  );
}
