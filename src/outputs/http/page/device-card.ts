import type { CounterValues, CoverValues } from '../../../gateway/index.ts';
import type { DeviceStatus, ValueStatus } from '../../status.ts';
import type { LightPayload } from '../../values.ts';
import { UseChart } from './chart.ts';
import { element, figure, fill } from './dom.ts';
import { amount, UNKNOWN } from './format.ts';

/** Each kind of value begins a row of its own, in this order. */
const KINDS: ValueStatus['kind'][] = ['cover', 'input', 'relay', 'counter', 'light', 'sensor', 'measurement'];
/** The figures of a monitor whose use is charted. */
const ENERGIES = ['energy', 'energy_reverse'];

export type ShownDevice = DeviceStatus & { key: string; zone: string | null };

/** One device: whether it is there, and all of its values but the meters. */
export class DeviceCard {
  readonly #head = element('header');
  readonly #figures = element('div');
  readonly element = element('section', 'card device', this.#head, this.#figures);
  readonly #charts = new Map<string, UseChart>();

  update({ key, name = key, online, zone, values }: ShownDevice): void {
    this.element.classList.toggle('offline', !online);
    const state = element('p', online ? 'note good' : 'note bad', online ? 'online' : 'offline');
    fill(this.#head, element('h2', '', name), state);
    const groups = KINDS.map((kind) => values.filter(isOnDeviceCard).filter((each) => each.kind === kind)).filter(
      ({ length }) => length > 0,
    );
    fill(this.#figures, ...groups.map((group) => element('dl', '', ...group.map((each) => figureOf(each, online)))));
    for (const { kind, id, label, value } of values) {
      if (kind !== 'measurement' || !ENERGIES.includes(id)) continue;
      const chart = this.#charts.get(id) ?? new UseChart(key, id, label);
      if (!this.#charts.has(id)) this.element.append(chart.element);
      this.#charts.set(id, chart);
      // Most loads never give energy back.
      chart.element.hidden = typeof value !== 'number' || (id === 'energy_reverse' && value === 0);
      if (!chart.element.hidden) chart.refreshIfDue(value as number, [zone, online].join());
    }
  }
}

/** An unlisted counter that has pulses, such as a door switch's, goes on the device's card. */
function isOnDeviceCard({ kind, unlisted, value }: ValueStatus): boolean {
  return kind !== 'counter' || (unlisted === true && Boolean((value as CounterValues | null)?.pulses));
}

/** An offline device shows only its totals, because its other values may be out of date. */
function figureOf({ kind, label, unit, value }: ValueStatus, online: boolean): HTMLElement {
  if (kind === 'counter') return figure(label, amount((value as CounterValues).reading));
  if (value === null || (!online && kind !== 'measurement')) return figure(label, UNKNOWN);
  if (kind === 'cover') {
    const { state, position } = value as CoverValues;
    return figure(label, `${state ?? UNKNOWN}${position === null ? '' : ` ${position} %`}`);
  }
  if (typeof value === 'number') return figure(label, amount(value, unit));
  const state = kind === 'light' ? (value as LightPayload).state : String(value);
  return figure(label, state, state === 'ON' ? 'good' : '');
}
