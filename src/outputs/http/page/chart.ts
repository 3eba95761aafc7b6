import type { Chart, ChartKind, ChartPeriod } from '../chart-data.ts';
import { element, fill } from './dom.ts';
import { amount, periodName } from './format.ts';
import { addressOf, csvAddress, getJson } from './requests.ts';

const KINDS: Record<ChartKind, string> = { hour: 'Hour', day: 'Day', month: 'Month' };
/** A chart by month reads 13 files, so it is asked for rarely. */
const REFRESH_MS = 300_000;
/** A year's files take a while on a small Pi, and each chart waits its turn. */
const TIMEOUT_MS = 30_000;

/** The use of one total as bars, with buttons for the kind of period and for going back in time. */
export class UseChart {
  readonly element: HTMLElement;
  readonly #total: { device: string; counter: string };
  readonly #kindButtons = new Map<ChartKind, HTMLButtonElement>();
  readonly #earlier = button('‹', 'Earlier', () => this.#goBack());
  readonly #later = button('›', 'Later', () => this.#show(this.#by, this.#pageEndsMs.slice(0, -1)));
  readonly #caption = element('p', 'note spread');
  readonly #bars = element('div', 'bars');
  readonly #axis = element('p', 'note spread');
  readonly #legend = element('span');
  readonly #csv = element('a', '', 'CSV');
  #by: ChartKind = 'hour';
  /** One for each step back in time. The last is where the periods on show end. */
  #pageEndsMs: number[] = [];
  #chart: Chart | undefined;
  #chosenStart: string | undefined;
  #last = { total: 0, reloadKey: '' };
  #dueMs = 0;
  #requests = 0;

  constructor(device: string, counter: string, title?: string) {
    this.#total = { device, counter };
    for (const [by, label] of Object.entries(KINDS) as [ChartKind, string][])
      this.#kindButtons.set(
        by,
        button(label, '', () => this.#show(by, [])),
      );
    this.#earlier.className = 'earlier';
    this.#csv.download = '';
    for (const type of ['pointerdown', 'pointermove'] as const)
      this.#bars.addEventListener(type, (event) => this.#chooseAt(event.clientX));
    this.#bars.addEventListener('pointerleave', ({ pointerType }) => pointerType === 'mouse' && this.#chooseAt(-1));
    const buttons = element('nav', '', ...this.#kindButtons.values(), this.#earlier, this.#later);
    const foot = element('p', 'note spread', this.#legend, this.#csv);
    this.element = element(
      'div',
      'chart',
      title && element('h3', '', title),
      buttons,
      this.#caption,
      this.#bars,
      this.#axis,
      foot,
    );
    this.#draw();
  }

  /** The bars are loaded at once if `reloadKey` has changed, or if the total has fallen. */
  refreshIfDue(total: number, reloadKey: string): void {
    const isOutdated = reloadKey !== this.#last.reloadKey || total < this.#last.total;
    this.#last = { total, reloadKey };
    if (isOutdated) this.#show(this.#by, this.#pageEndsMs);
    else if (performance.now() >= this.#dueMs) void this.#load();
  }

  #goBack(): void {
    if (this.#chart?.earlier) this.#show(this.#by, [...this.#pageEndsMs, this.#chart.earlier]);
  }

  #show(by: ChartKind, ends: number[]): void {
    this.#by = by;
    this.#pageEndsMs = ends;
    this.#chart = undefined;
    this.#chosenStart = undefined;
    this.#draw();
    void this.#load();
  }

  async #load(): Promise<void> {
    const request = ++this.#requests;
    const before = this.#pageEndsMs.at(-1);
    const parameters = { ...this.#total, by: this.#by, ...(before && { before: String(before) }) };
    this.#dueMs = performance.now() + REFRESH_MS;
    const chart = await getJson<Chart>(addressOf('api/use', parameters), TIMEOUT_MS).catch(() => undefined);
    if (request !== this.#requests) return;
    if (!chart) this.#dueMs = 0;
    this.#chart = chart ?? this.#chart;
    this.#draw(chart ? undefined : 'The chart cannot be loaded now.');
  }

  #chooseAt(x: number): void {
    const { left, width } = this.#bars.getBoundingClientRect();
    const periods = this.#chart?.periods ?? [];
    const start = periods[Math.floor(((x - left) / width) * periods.length)]?.start;
    if (start === this.#chosenStart) return;
    this.#chosenStart = start;
    this.#draw();
  }

  #draw(failure?: string): void {
    const { periods = [], unit = '', earlier = null } = this.#chart ?? {};
    for (const [by, each] of this.#kindButtons) each.setAttribute('aria-pressed', String(by === this.#by));
    this.#earlier.disabled = earlier === null;
    this.#later.disabled = this.#pageEndsMs.length === 0;
    this.#csv.href = csvAddress({ ...this.#total, by: this.#by });
    const highest = Math.max(0, ...periods.map(({ used }) => used ?? 0));
    const chosen = periods.find(({ start }) => start === this.#chosenStart);
    const noBars = this.#chart ? 'No record in this time' : 'Loading…';
    const scale = periods.some(({ used }) => used !== null) ? `Highest ${this.#by}: ${amount(highest, unit)}` : noBars;
    fill(this.#caption, failure ?? (chosen ? this.#describe(chosen) : scale));
    fill(this.#bars, ...periods.map((period) => this.#columnOf(period, highest)));
    const ends = [periods[0], periods.at(-1)].map((period) => (period ? periodName(period.start, this.#by) : '\u00a0'));
    fill(this.#axis, ...ends.map((name) => element('span', '', name)));
    fill(this.#legend, periods.some(({ estimated }) => estimated) && element('span', 'legend', 'estimated'));
  }

  #columnOf(period: ChartPeriod, highest: number): HTMLElement {
    const bar = period.used !== null && element('div', period.estimated ? 'bar estimated' : 'bar');
    if (bar) bar.style.height = `${(100 * (period.used ?? 0)) / (highest || 1)}%`;
    const column = element('div', period.start === this.#chosenStart ? 'chosen' : '', bar);
    column.setAttribute('role', 'img');
    column.setAttribute('aria-label', this.#describe(period));
    return column;
  }

  #describe({ start, used, estimated }: ChartPeriod): string {
    const use = used === null ? 'no record' : amount(used, this.#chart?.unit);
    return `${periodName(start, this.#by)}: ${use}${estimated ? ', estimated' : ''}`;
  }
}

function button(text: string, label: string, onClick: () => void): HTMLButtonElement {
  const made = element('button', '', text);
  if (label) made.setAttribute('aria-label', label);
  made.addEventListener('click', onClick);
  return made;
}
