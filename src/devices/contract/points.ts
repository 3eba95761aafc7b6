import {
  type Ledger,
  type MeterFacts,
  type RecordFiles,
  unitNamed,
  usualMaxPerSecond,
  usualRateIn,
} from '../../metering/index.ts';
import type { ScalarField } from '../../schema/index.ts';
import { type CounterConfig, type CountersConfig, PLAIN_COUNTER, scaleOf } from './counters.ts';
import type { CoverConfig } from './covers.ts';
import type { InputConfig } from './inputs.ts';
import type { Quantity } from './quantities.ts';
import type { RelayConfig } from './relays.ts';

/** One thing that a device measures or does. Topics, commands, discovery and `status` follow from these. */
export type Point =
  | CounterPoint
  | InputPoint
  | RelayPoint
  | CoverPoint
  | LightPoint
  | SensorPoint
  | MeasurementPoint
  | SettingPoint
  | ActionPoint;

interface Named {
  id: string;
  label: string;
  /** Home Assistant adds the point as a disabled entity. */
  disabledAtFirst?: boolean;
}

export interface CounterPoint extends Named {
  kind: 'counter';
  config: CounterConfig;
  mayHaveDecimals?: boolean;
  /** The config lists its input as a button or a contact, so its count is no consumption. */
  isNoMeter?: boolean;
}

export interface InputPoint extends Named {
  kind: 'input';
  config: InputConfig;
}

export interface RelayPoint extends Named {
  kind: 'relay';
  config: RelayConfig;
  /** The board shows the relay's state when it is asked. */
  isReadable: boolean;
  /** The key of the cover that it moves. */
  cover?: string;
}

export interface CoverPoint extends Named {
  kind: 'cover';
  config: CoverConfig;
}

export interface LightPoint extends Named {
  kind: 'light';
  /** The light cannot be read back and goes dark at a restart, so the gateway sends its colour again. */
  losesColorAtRestart?: boolean;
}

/** A single number. */
export interface SensorPoint extends Named {
  kind: 'sensor';
  unit?: string;
  quantity?: Quantity;
  /** Its topic below the device's, if that is not its `id`. */
  topic?: string;
}

/** One figure of the `measurement` payload; `id` is its dotted path there. */
export interface MeasurementPoint extends Named {
  kind: 'measurement';
  unit: string;
  quantity?: Quantity;
  lifetimeTotal?: boolean;
  /** Home Assistant adds the figure as a disabled entity. `bridge/points` leaves it out, and so does `status`. */
  rarelyNeeded?: boolean;
}

/** `id` is the setting's dotted path. */
export interface SettingPoint extends Named {
  kind: 'setting';
  field: ScalarField;
}

export interface ActionPoint extends Named {
  kind: 'action';
  argument?: { name: string; field: ScalarField };
  /** The action destroys data, so the payload must be the device's key. */
  destructive?: boolean;
  /** The action drops all relays, so the payload must be `PRESS`, and it keeps its turn among the relays' commands. */
  dropsRelays?: boolean;
}

/** Such an action needs no argument and no confirmation, so `PRESS` runs it. */
export function isButton(point: Point): point is ActionPoint {
  return point.kind === 'action' && !point.argument && !point.destructive;
}

/** An input with a counter shows even a press that begins and ends between two reports. */
export function showsPresses(point: Point, points: readonly Point[]): boolean {
  return point.kind === 'input' && findPoint(points, 'counter', point.id) !== undefined;
}

/** Even an empty message runs such an action. */
export function takesAnyPayload(point: Point): boolean {
  return isButton(point) && !point.dropsRelays;
}

export function findPoint<Kind extends Point['kind']>(
  points: readonly Point[],
  kind: Kind,
  id: string,
): Extract<Point, { kind: Kind }> | undefined {
  return points.find((point): point is Extract<Point, { kind: Kind }> => point.kind === kind && point.id === id);
}

/** `word` begins the label of a counter that has no name. */
export function counterPoint(id: string, listed: CountersConfig, word = 'Counter'): CounterPoint {
  const config = listed[id] ?? PLAIN_COUNTER;
  // With no meter listed, nobody knows yet which input is wired.
  const disabledAtFirst = Object.keys(listed).length > 0 && !(id in listed);
  return { kind: 'counter', id, label: config.name ?? `${word} ${id}`, config, disabledAtFirst };
}

/** Each counter's `max_rate` and usual rate. The default of `max_rate` rises with the highest rate that the ledger has seen. */
export function meterFactsOf(points: readonly Point[], { counters }: Ledger, files: RecordFiles): MeterFacts {
  const limits: MeterFacts['meterLimits'] = {};
  for (const point of points) {
    if (point.kind !== 'counter') continue;
    const meter = counters[point.id];
    const { max_rate: maxRate } = point.config;
    const configured = scaleOf(point.config);
    // A meter keeps its last unit while the config gives none.
    const { unit, pulsesPerUnit } = maxRate === undefined && !point.config.unit ? (meter ?? configured) : configured;
    const usual = usualMaxPerSecond(unit);
    if (maxRate !== undefined) limits[point.id] = (maxRate / unitNamed(unit).rateFactor) * pulsesPerUnit;
    else if (usual) limits[point.id] = Math.max(usual * pulsesPerUnit, meter?.topRate ?? 0);
  }
  return { meterLimits: limits, usualRateOf: (id) => usualRateIn(counters[id]?.use, files) };
}

export function settingPoints(fields: Record<string, ScalarField>, everyday: string[]): SettingPoint[] {
  return Object.entries(fields).map(([id, field]) => ({
    kind: 'setting',
    id,
    label: field.title,
    field,
    disabledAtFirst: !everyday.includes(id),
  }));
}
