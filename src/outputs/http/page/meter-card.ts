import type { CounterValues } from '../../../gateway/index.ts';
import type { PeriodName } from '../../../metering/index.ts';
import type { ValueStatus } from '../../status.ts';
import { UseChart } from './chart.ts';
import type { ShownDevice } from './device-card.ts';
import { element, figure, fill } from './dom.ts';
import { amount, dial, UNKNOWN } from './format.ts';

const PERIODS: Record<PeriodName, string> = {
  today: 'Today',
  yesterday: 'Yesterday',
  this_month: 'This month',
  last_month: 'Last month',
  this_year: 'This year',
  last_year: 'Last year',
};

export interface ShownMeter {
  key: string;
  device: ShownDevice;
  counter: ValueStatus;
}

export function metersOf(device: ShownDevice): ShownMeter[] {
  return device.values
    .filter(({ kind, unlisted }) => kind === 'counter' && !unlisted)
    .map((counter) => ({ key: `${device.key}/${counter.id}`, device, counter }));
}

/** One counter: its dial, its rate, its periods and its chart. */
export class MeterCard {
  readonly #head = element('header');
  readonly #dial = element('p', 'dial');
  readonly #periods = element('dl', 'periods');
  readonly #remarks = element('div', 'note');
  readonly #chart: UseChart;
  readonly element: HTMLElement;

  constructor({ device, counter }: ShownMeter) {
    this.#chart = new UseChart(device.key, counter.id);
    const parts = [this.#head, this.#dial, this.#periods, this.#remarks, this.#chart.element];
    this.element = element('section', 'card meter', ...parts);
  }

  update({ device: { key, name = key, online, zone }, counter: { label, value } }: ShownMeter): void {
    const values = value as CounterValues | null;
    this.element.classList.toggle('offline', !online);
    const device = element('p', online ? 'note' : 'note bad', online ? name : `${name} is offline`);
    fill(this.#head, element('h2', '', label), device);
    fill(
      this.#dial,
      element('strong', '', values ? dial(values.reading, values.unit) : UNKNOWN),
      element('span', '', amount(values?.rate ?? null, values?.rate_unit)),
    );
    const periods = (Object.entries(PERIODS) as [PeriodName, string][]).map(([period, title]) => {
      const mark = values?.estimated.includes(period) ? '≈ ' : '';
      return figure(title, mark + amount(values?.[period] ?? null, values?.unit));
    });
    fill(this.#periods, ...periods);
    fill(
      this.#remarks,
      values?.leak && element('p', 'bad', 'It runs with no pause, which may be a leak.'),
      !!values?.held && element('p', 'bad', `${values.held} pulses are held, and not in these figures.`),
    );
    this.#chart.element.hidden = !values;
    // A new day or a recomputation shows as a change in yesterday's use.
    if (values)
      this.#chart.refreshIfDue(values.total, [values.unit, values.held, values.yesterday, zone, online].join());
  }
}
