import { mapValues, own, tidy } from '../../common/index.ts';
import type { Config } from '../../config/index.ts';
import { deviceTypeNamed, findPoint, type Point, scaleOf } from '../../devices/index.ts';
import {
  asShown,
  type BillingDays,
  CALENDAR_DAYS,
  COUNTS_PER_WH,
  type MeterRecord,
  type RecordFiles,
  readingsOf,
  rescaled,
  seriesIdsOf,
  seriesOf,
  type TotalAt,
  totalsOf,
  type UseRecord,
} from '../../metering/index.ts';
import { type State, splitStateKey } from '../../storage/index.ts';
import type { Table } from './csv.ts';

/** One total that has a record, with all that its rows need. */
export interface RecordedTotal extends Omit<Table, 'uses'> {
  record: UseRecord;
  totalAt: TotalAt;
  billing: BillingDays;
  /** An input that the config does not list, and that has never counted. */
  isUnused: boolean;
}

/** Also those of devices that have left the config. A change of the config applies even if the gateway has not met it yet. */
export function recordedTotals(state: State, config: Config, files: RecordFiles): RecordedTotal[] {
  return Object.entries(state.devices).flatMap(([key, stored]) => {
    const { name: device, type } = splitStateKey(key);
    const deviceConfig = own(config.devices, device);
    const points = (deviceConfig?.type === type && deviceTypeNamed(type)?.points(deviceConfig, stored.memory)) || [];
    const { counters: listed = {} } = (deviceConfig ?? {}) as { counters?: object };
    const counters = mapValues(stored.counters, (meter, id) => {
      const point = findPoint(points, 'counter', id);
      return point ? rescaled(meter, scaleOf(point.config)) : meter;
    });
    return seriesIdsOf(stored).flatMap((id) => {
      const described = describe(counters[id], id, points);
      const { record, count = 0 } = seriesOf({ ...stored, counters }, id) ?? {};
      if (!record) return [];
      const isUnused = id in stored.counters && !(id in listed) && count === 0;
      return [{ device, counter: id, ...described, record: asShown(record, files, count), isUnused }];
    });
  });
}

type Described = Pick<RecordedTotal, 'name' | 'unit' | 'billing' | 'totalAt' | 'readingAt'>;

/** Without a `meter`, it is one of a monitor's energies. */
function describe(meter: MeterRecord | undefined, id: string, points: readonly Point[]): Described {
  if (!meter) {
    const name = findPoint(points, 'measurement', id)?.label ?? '';
    return {
      name,
      unit: 'Wh',
      billing: CALENDAR_DAYS,
      totalAt: (count) => count / COUNTS_PER_WH,
      readingAt: (wh) => tidy(wh),
    };
  }
  const point = findPoint(points, 'counter', id);
  const [name, billing] = [point?.label ?? '', point?.config ?? CALENDAR_DAYS];
  return { name, unit: meter.unit, billing, totalAt: totalsOf(meter), readingAt: readingsOf(meter) };
}
