import { mapValues, own, tidy } from '../../common/index.ts';
import { type DeviceConfig, deviceTypeNamed, findPoint, type Point, scaleOf } from '../../devices/index.ts';
import {
  asShown,
  type BillingDays,
  CALENDAR_DAYS,
  COUNTS_PER_WH,
  firstOf,
  lastOf,
  type PeriodKind,
  type PeriodUse,
  type RecordFiles,
  readingsOf,
  rescaled,
  type StoredMeter,
  seriesIdsOf,
  seriesOf,
  type TotalAt,
  totalsOf,
  usesByPeriod,
} from '../../metering/index.ts';
import { type State, splitStateKey } from '../../storage/index.ts';

/** One total that has a record of its use. */
export interface RecordedTotal {
  device: string;
  /** A counter's id, or `energy` or `energy_reverse`. */
  counter: string;
  name: string;
  unit: string;
  billing: BillingDays;
  /** An input that the config does not list, and that has never counted. */
  isUnused: boolean;
  /** Where the record begins and ends. */
  firstMs: number;
  lastMs: number;
  /** Reads the record's files as it goes, so a caller that must not block pauses between the periods. */
  usesBy(kind: PeriodKind, range: { fromMs: number; toMs: number }): Generator<PeriodUse>;
  readingAt(total: number, atMs: number): number | undefined;
}

/** Includes devices that have left the config. It uses the given config, even if the gateway has not loaded that yet. */
export function recordedTotals(
  states: State['devices'],
  configs: Record<string, DeviceConfig>,
  files: RecordFiles,
): RecordedTotal[] {
  return Object.entries(states).flatMap(([key, stored]) => {
    const { name: device, type } = splitStateKey(key);
    const deviceConfig = own(configs, device);
    const points = (deviceConfig?.type === type && deviceTypeNamed(type)?.points(deviceConfig, stored.memory)) || [];
    const { counters: listed = {} } = (deviceConfig ?? {}) as { counters?: object };
    const counters = mapValues(stored.counters, (meter, id) => {
      const point = findPoint(points, 'counter', id);
      return point ? rescaled(meter, scaleOf(point.config)) : meter;
    });
    return seriesIdsOf(stored).flatMap((id) => {
      const { totalAt, ...described } = describe(counters[id], id, points);
      const series = seriesOf({ ...stored, counters }, id);
      if (!series?.record) return [];
      const isUnused = id in stored.counters && !(id in listed) && series.count === 0;
      const shown = asShown(series.record, files, series);
      const usesBy: RecordedTotal['usesBy'] = (kind, range) =>
        usesByPeriod(shown, files, totalAt, { kind, billing: described.billing, ...range });
      return [
        { device, counter: id, ...described, isUnused, firstMs: firstOf(shown)[0], lastMs: lastOf(shown)[0], usesBy },
      ];
    });
  });
}

type Described = Pick<RecordedTotal, 'name' | 'unit' | 'billing' | 'readingAt'> & { totalAt: TotalAt };

/** Without a `meter`, it is one of a monitor's energies. */
function describe(meter: StoredMeter | undefined, id: string, points: readonly Point[]): Described {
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
  const { label: name = '', config: billing = CALENDAR_DAYS } = findPoint(points, 'counter', id) ?? {};
  return { name, unit: meter.unit, billing, totalAt: totalsOf(meter), readingAt: readingsOf(meter) };
}
