import { field } from '../../schema/index.ts';
import { counterPoint, coverOfRelay, type DeviceConfig, type Point, settingPoints } from '../contract/index.ts';
import type { AndinoOptions, Known, Model } from './model.ts';

export const COUNTING_SETTINGS = {
  poll_interval_ms: field.integer('Poll interval', 10, 1000, { unit: 'ms' }),
  debounce_polls: field.integer('Debounce polls', 1, 20),
  skip_polls: field.integer('Skipped polls', 0, 250),
  edge: field.choice('Counted edge', ['rising', 'falling']),
};
const EVERYDAY_SETTINGS = ['debounce_polls', 'send_interval_ms', 'send_on_change'];

export function pointsOf(model: Model, config: DeviceConfig<AndinoOptions>, known: Known): Point[] {
  const { counters, covers = {}, inputs = {}, relays } = config;
  const points: Point[] = [];
  for (const id of model.inputs(known)) {
    const input = inputs[id] ?? {};
    const counter = counterPoint(id, counters);
    if (input.name && !counter.config.name) counter.label = `${input.name} count`;
    points.push(id in inputs && !(id in counters) ? { ...counter, isNoMeter: true, disabledAtFirst: true } : counter);
    // A meter's contact is of no interest by itself.
    points.push({
      kind: 'input',
      id,
      label: input.name ?? `Input ${id}`,
      config: input,
      disabledAtFirst: id in counters,
    });
  }
  if (model.places.includes('lid'))
    points.push({ kind: 'input', id: 'lid', label: inputs.lid?.name ?? 'Lid', config: inputs.lid ?? {} });
  for (const [id, cover] of Object.entries(covers))
    points.push({ kind: 'cover', id, label: cover.name ?? id, config: cover });
  for (const id of model.relays(known)) {
    const relay = relays[id] ?? {};
    const cover = coverOfRelay(covers, id)?.key;
    const label = relay.name ?? (id === 'power' ? 'Power output' : `Relay ${id}`);
    points.push({ kind: 'relay', id, label, config: relay, isReadable: model.readableRelays.includes(id), cover });
  }
  for (const id of model.lights) points.push({ kind: 'light', id, label: `LED ${id}`, losesColorAtRestart: true });
  for (const [id, label] of Object.entries(model.sensors(known)))
    points.push({ kind: 'sensor', id, label, unit: '°C', quantity: 'temperature' });
  const applies: Record<string, boolean> = { shield: known.hasShields === true, temperature_buses: known.shield === 4 };
  points.push(...settingPoints(model.settings, EVERYDAY_SETTINGS).filter(({ id }) => applies[id] ?? true));
  if (model.mayReset(known)) points.push({ kind: 'action', id: 'restart', label: 'Restart', dropsRelays: true });
  if (model.hasTempCommand)
    points.push({ kind: 'action', id: 'read_temperature', label: 'Read temperature', disabledAtFirst: true });
  return points;
}
