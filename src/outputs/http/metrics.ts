import { own, significant, VERSION } from '../../common/index.ts';
import {
  type CounterPoint,
  type MeasurementPoint,
  meterKindOf,
  type SensorPoint,
  watchesForLeak,
} from '../../devices/index.ts';
import type { CoverValues, DeviceSnapshot, Snapshot } from '../../gateway/index.ts';
import { familyOf, PERIOD_NAMES, PLAIN_PULSES, unitNamed } from '../../metering/index.ts';
import { isMoving, numberOf } from '../values.ts';
import { Exposition } from './exposition.ts';

export const METRICS_TYPE = 'text/plain; version=0.0.4; charset=utf-8';

/** A base unit as it stands in a metric's name, and how many of it make one of the gateway's unit. */
const BASE_UNITS: Record<string, { name: string; factor: number }> = {
  V: { name: 'volts', factor: 1 },
  A: { name: 'amperes', factor: 1 },
  W: { name: 'watts', factor: 1 },
  Wh: { name: 'joules', factor: 3600 },
  Ah: { name: 'coulombs', factor: 3600 },
  '°C': { name: 'celsius', factor: 1 },
};

interface MeterUnit {
  name: string;
  factor: number;
  total?: string;
  rate: string;
  /** The config's own unit, where that has no base unit. */
  label?: string;
}

export function metricsOf(snapshot: Snapshot): string {
  const { devices, problems, brokerConnected } = snapshot;
  const out = new Exposition();
  out.add('build_info', 'The version of the gateway.', { version: VERSION }, 1);
  out.add('broker_connected', 'Whether the gateway is connected to its broker.', {}, brokerConnected);
  out.add('problems', 'The number of problems.', {}, problems.length);
  for (const problem of problems) {
    const { code, device } = problem;
    const alike = problems.filter((other) => other.code === code && other.device === device);
    if (alike[0] === problem)
      out.add('problem', 'The number of problems with this code.', { code, device: device ?? undefined }, alike.length);
  }
  for (const device of devices) addDevice(out, device);
  return out.toString();
}

/** An offline device keeps its totals, which are still true. Its other values are left out. */
function addDevice(out: Exposition, snapshot: DeviceSnapshot): void {
  const { name: device, health, points, values, totalsProvisional } = snapshot;
  out.add('device_online', 'Whether the device answers.', { device }, health.online);
  out.add('device_reconnects_total', 'How often the device has come back.', { device }, health.reconnects);
  out.add('device_bad_frames_total', 'Damaged messages from the device.', { device }, health.bad_frames);
  out.add('device_lost_frames_total', 'Missing messages of the device.', { device }, health.lost_frames);
  for (const point of points) {
    const { kind, id } = point;
    if (kind === 'counter') addCounter(out, snapshot, point);
    if (kind === 'measurement' && point.lifetimeTotal ? totalsProvisional : !health.online) continue;
    if (kind === 'input') out.add('input_on', 'Whether the input is on.', { device, input: id }, values.inputs[id]);
    if (kind === 'relay') out.add('relay_on', 'Whether the relay is on.', { device, relay: id }, values.relays[id]);
    if (kind === 'cover') addCover(out, { device, cover: id }, values.covers[id] as CoverValues);
    if (kind === 'light') out.add('led_on', 'Whether the LED is on.', { device, led: id }, values.lights[id]?.on);
    if (kind === 'sensor' || kind === 'measurement') addNumber(out, snapshot, point);
  }
}

function addCover(out: Exposition, labels: Record<string, string>, values: CoverValues): void {
  const { position } = values;
  out.add('cover_open_ratio', 'How far the cover is open, from 0 to 1.', labels, position && position / 100);
  out.add('cover_moving', "Whether the cover's motor runs.", labels, isMoving(values));
}

function addCounter(out: Exposition, snapshot: DeviceSnapshot, point: CounterPoint): void {
  const values = snapshot.values.counters[point.id];
  if (!values) return;
  const ids = { device: snapshot.name, counter: point.id };
  const { name, factor, total, rate, label } = meterUnitOf(values.unit);
  const labels = { ...ids, unit: label };
  const inBase = (value: number | null): number | null => (value === null ? null : scaled(value, factor));
  const perSecond = values.rate === null ? null : scaled(values.rate, factor / unitNamed(values.unit).rateFactor);
  const described = { ...ids, name: point.label, unit: values.unit, kind: meterKindOf(point.config) };
  out.add('meter_info', 'The name and the unit that the config gives the counter.', described, 1);
  out.add(`meter_${rate}`, 'The present rate of the counter.', labels, perSecond);
  if (watchesForLeak(point.config)) out.add('meter_leak', 'Whether the leak alarm is on.', ids, values.leak);
  // Prometheus would take a total that is too low for a reset, and the leap back for use.
  if (snapshot.totalsProvisional) return;
  out.add('counter_pulses_total', 'The pulses that the counter has counted in its life.', ids, values.pulses);
  if (total) out.add(`meter_${total}_total`, 'The lifetime total of the counter.', labels, inBase(values.total));
  out.add(`meter_reading_${name}`, "The number on the meter's dial.", labels, inBase(values.reading));
  for (const period of PERIOD_NAMES)
    out.add(`meter_used_${name}`, 'The use in a period.', { ...labels, period }, inBase(values[period]));
  out.add('meter_held_pulses', 'Pulses that are in doubt, and not in the total.', ids, values.held);
}

function meterUnitOf(unit: string): MeterUnit {
  const { size } = unitNamed(unit);
  if (unit === PLAIN_PULSES) return { name: 'pulses', factor: 1, rate: 'rate_hertz' };
  if (!size) return { name: 'units', factor: 1, total: 'units', rate: 'rate_units_per_second', label: unit };
  return familyOf(unit) === 'energy'
    ? { name: 'joules', factor: size * 3600, total: 'energy_joules', rate: 'power_watts' }
    : { name: 'cubic_meters', factor: size / 1000, total: 'volume_cubic_meters', rate: 'flow_cubic_meters_per_second' };
}

function addNumber(out: Exposition, snapshot: DeviceSnapshot, point: SensorPoint | MeasurementPoint): void {
  const value = numberOf(snapshot, point);
  if (value === undefined) return;
  const base = own(BASE_UNITS, point.unit ?? '');
  const { name, factor } = base ?? { name: 'units', factor: 1 };
  const labels = { device: snapshot.name, unit: base ? undefined : point.unit };
  if (point.kind === 'sensor') {
    out.add(`sensor_${name}`, 'The value of a sensor.', { ...labels, sensor: point.id }, scaled(value, factor));
    return;
  }
  // The charge is a lifetime total too, but it can fall.
  const suffix = point.lifetimeTotal && point.quantity === 'energy' ? '_total' : '';
  const metric = `monitor_${point.id.replaceAll('.', '_')}_${name}${suffix}`;
  out.add(metric, `${point.label}, from a power monitor.`, labels, scaled(value, factor));
}

/** Without the float noise of the product. */
function scaled(value: number, factor: number): number {
  return significant(value * factor, 15);
}
