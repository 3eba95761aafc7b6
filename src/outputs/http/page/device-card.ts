import type { CounterValues } from '../../../gateway/index.ts';
import type { DeviceStatus, ValueStatus } from '../../status.ts';
import type { LightPayload } from '../../values.ts';
import { UseChart } from './chart.ts';
import { element, figure, fill } from './dom.ts';
import { amount, UNKNOWN } from './format.ts';

/** Each kind of value begins a row of its own, in this order. */
const KINDS: ValueStatus['kind'][] = ['input', 'relay', 'counter', 'light', 'sensor', 'measurement'];
/** The figure of a monitor whose use is charted. */
const ENERGY = 'energy';

export type ShownDevice = DeviceStatus & { key: string; zone: string | null };

/** One device: whether it is there, and all of its values but the meters. */
export class DeviceCard {
  readonly #head = element('header');
  readonly #figures = element('div');
  readonly element = element('section', 'card device', this.#head, this.#figures);
  #chart: UseChart | undefined;

  update({ key, name = key, online, zone, values }: ShownDevice): void {
    this.element.classList.toggle('offline', !online);
    const state = element('p', online ? 'note good' : 'note bad', online ? 'online' : 'offline');
    fill(this.#head, element('h2', '', name), state);
    const groups = KINDS.map((kind) => values.filter(isOnDeviceCard).filter((each) => each.kind === kind)).filter(
      ({ length }) => length > 0,
    );
    fill(this.#figures, ...groups.map((group) => element('dl', '', ...group.map((each) => figureOf(each, online)))));
    const energy = values.find(({ kind, id }) => kind === 'measurement' && id === ENERGY)?.value;
    if (this.#chart) this.#chart.element.hidden = typeof energy !== 'number';
    if (typeof energy !== 'number') return;
    if (!this.#chart) {
      this.#chart = new UseChart(key, ENERGY);
      this.element.append(this.#chart.element);
    }
    this.#chart.refreshIfDue(energy, [zone, online].join());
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
  if (typeof value === 'number') return figure(label, amount(value, unit));
  const state = kind === 'light' ? (value as LightPayload).state : String(value);
  return figure(label, state, state === 'ON' ? 'good' : '');
}
