import type { ScalarField } from '../../schema/index.ts';
import type { CounterConfig } from './counters.ts';
import type { RelayConfig } from './relays.ts';

/** One thing that a device measures or does. Topics, commands, discovery and `status` follow from these. */
export type Point =
  CounterPoint | InputPoint | RelayPoint | LightPoint | SensorPoint | MeasurementPoint | SettingPoint | ActionPoint;

interface Named {
  id: string;
  label: string;
  /** Home Assistant adds the point as a disabled entity. */
  disabledAtFirst?: boolean;
}

export interface CounterPoint extends Named {
  kind: 'counter';
  config: CounterConfig;
}

export interface InputPoint extends Named {
  kind: 'input';
}

export interface RelayPoint extends Named {
  kind: 'relay';
  config: RelayConfig;
  longestPulseS: number;
}

export interface LightPoint extends Named {
  kind: 'light';
  /** The light cannot be read back and goes dark at a restart, so the gateway sends its colour again. */
  losesColorAtRestart?: boolean;
}

export interface Quantity {
  unit: string;
  /** Named as Home Assistant's sensor classes are. */
  quantity?: 'voltage' | 'current' | 'power' | 'energy' | 'temperature';
}

/** A single number, on the topic `id`. */
export interface SensorPoint extends Named, Quantity {
  kind: 'sensor';
}

/** One figure of the `measurement` payload; `id` is its dotted path there. */
export interface MeasurementPoint extends Named, Quantity {
  kind: 'measurement';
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
}

/** Such an action needs no argument and no confirmation, so a button or an empty message runs it. */
export function takesAnyPayload(point: Point): boolean {
  return point.kind === 'action' && !point.argument && !point.destructive;
}

export function findPoint<Kind extends Point['kind']>(
  points: readonly Point[],
  kind: Kind,
  id: string,
): Extract<Point, { kind: Kind }> | undefined {
  return points.find((point): point is Extract<Point, { kind: Kind }> => point.kind === kind && point.id === id);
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
