// Runs in the browser, bundled and inlined into the page after uPlot.
import type UPlot from 'uplot';
import { type Capture, embeddedCapture } from './capture.ts';
import { captureInFile } from './json-capture.ts';

declare const uPlot: typeof UPlot;

const ZOOM_PER_PIXEL = 0.002;
const FEWEST_SAMPLES_SHOWN = 8;
const TRACKS = [
  { label: 'Voltage', unit: 'V', color: '#1a7f37' },
  { label: 'Current', unit: 'A', color: '#bc4c00' },
  { label: 'Power', unit: 'W', color: '#6639ba' },
];

const element = (id: string): HTMLElement => document.getElementById(id) as HTMLElement;
const at = (column: ArrayLike<number>, index: number): number => column[index] as number;
const figure = (value: number, unit: string): string => `${Number(value.toPrecision(5))} ${unit}`;

let capture = embeddedCapture(JSON.parse(element('meta').textContent), element('samples').textContent);
element('samples').remove();
let view = { min: 0, max: 0 };
let redrawQueued = false;

const endS = (): number => Math.max(capture.seconds.at(-1) ?? 0, 0.001);

/** The first sample at or after this time. */
function indexAt(timeS: number): number {
  const { seconds } = capture;
  let low = 0;
  let high = seconds.length;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (at(seconds, middle) < timeS) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** Keeps the lowest and highest sample of each pixel column, so every peak shows, at the same cost at any zoom. */
function thinned(values: Float32Array, from: number, to: number, columns: number): UPlot.AlignedData {
  const { seconds, afterGap } = capture;
  const times: number[] = [];
  const kept: (number | null)[] = [];
  const keep = (index: number, value: number | null): unknown => times.push(at(seconds, index)) && kept.push(value);
  const perColumn = Math.ceil((to - from) / columns);
  for (let start = from, end = from; start < to; start = end) {
    if (afterGap[start]) keep(start, null);
    let lowest = start;
    let highest = start;
    for (end = start + 1; end < Math.min(to, start + perColumn) && !afterGap[end]; end++) {
      if (at(values, end) < at(values, lowest)) lowest = end;
      if (at(values, end) > at(values, highest)) highest = end;
    }
    for (const index of new Set([Math.min(lowest, highest), Math.max(lowest, highest)])) keep(index, at(values, index));
  }
  return [times, kept];
}

function figuresOf(from: number, to: number): [string, string][] {
  const { seconds, afterGap, tracks } = capture;
  const figures: [string, string][] = [['Visible span', figure(view.max - view.min, 's')]];
  if (to <= from) return figures;
  const overRange = capture.overRange.subarray(from, to).reduce((count, flag) => count + flag, 0);
  const ifOver = (text: string, unit: string): string => (overRange > 0 && unit !== 'V' ? text : '');
  for (const [track, { label, unit }] of TRACKS.entries()) {
    const values = tracks[track] as Float32Array;
    let sum = 0;
    let peak = 0;
    for (let index = from; index < to; index++) {
      sum += at(values, index);
      if (Math.abs(at(values, index)) > Math.abs(peak)) peak = at(values, index);
    }
    figures.push(
      [`Mean ${label.toLowerCase()}`, ifOver('≈ ', unit) + figure(sum / (to - from), unit)],
      [`Peak ${label.toLowerCase()}`, ifOver('beyond ', unit) + figure(peak, unit)],
    );
  }
  // Nothing is known of a gap, so it adds no energy.
  const power = tracks[2] as Float32Array;
  let joules = 0;
  for (let index = from + 1; index < to; index++) {
    if (!afterGap[index])
      joules += ((at(power, index) + at(power, index - 1)) / 2) * (at(seconds, index) - at(seconds, index - 1));
  }
  figures.push(['Energy', `${ifOver('≈ ', 'Wh')}${figure(joules / 3600, 'Wh')} (${figure(joules, 'J')})`]);
  return overRange > 0 ? [...figures, ['Samples over the range (red)', String(overRange)]] : figures;
}

/** Shades the samples that are over the range, widely enough for a single one to show at any zoom. */
function shadeOverRange(plot: UPlot): void {
  const { overRange, seconds } = capture;
  const xOf = (index: number): number => plot.valToPos(at(seconds, index), 'x', true);
  const to = indexAt(view.max + 1e-9);
  plot.ctx.save();
  plot.ctx.fillStyle = '#ffc9c4';
  for (let first = indexAt(view.min), last = first; first < to; first = ++last) {
    if (!overRange[first]) continue;
    while (last + 1 < to && overRange[last + 1]) last++;
    plot.ctx.fillRect(xOf(first) - 2, plot.bbox.top, xOf(last) - xOf(first) + 4, plot.bbox.height);
  }
  plot.ctx.restore();
}

function redraw(): void {
  redrawQueued = false;
  const { seconds, tracks } = capture;
  const from = indexAt(view.min);
  const to = indexAt(view.max + 1e-9);
  for (const [track, plot] of plots.entries()) {
    plot.setData(
      thinned(tracks[track] as Float32Array, Math.max(0, from - 1), Math.min(seconds.length, to + 1), plot.width),
    );
  }
  const entries = figuresOf(from, to).map(([name, value]) => {
    const entry = document.createElement('div');
    entry.append(
      Object.assign(document.createElement('dt'), { textContent: name }),
      Object.assign(document.createElement('dd'), { textContent: value }),
    );
    return entry;
  });
  element('figures').replaceChildren(...entries);
}

function show(minS: number, spanS: number): void {
  const min = Math.max(0, Math.min(minS, endS() - spanS));
  view = { min, max: min + spanS };
  if (!redrawQueued) requestAnimationFrame(redraw);
  redrawQueued = true;
}

function addGestures(plot: UPlot): void {
  const { over } = plot;
  over.addEventListener('wheel', (event) => {
    event.preventDefault();
    const share = (event.clientX - over.getBoundingClientRect().left) / over.clientWidth;
    const spanS = view.max - view.min;
    const pixels = event.deltaMode === WheelEvent.DOM_DELTA_PIXEL ? event.deltaY : event.deltaY * 30;
    const nextSpanS = Math.min(
      endS(),
      Math.max((endS() / capture.seconds.length) * FEWEST_SAMPLES_SHOWN, spanS * Math.exp(pixels * ZOOM_PER_PIXEL)),
    );
    show(view.min + share * (spanS - nextSpanS), nextSpanS);
  });
  let grabbed: { x: number; minS: number } | undefined;
  over.addEventListener('pointerdown', (event) => {
    over.setPointerCapture(event.pointerId);
    grabbed = { x: event.clientX, minS: view.min };
  });
  over.addEventListener('pointermove', (event) => {
    const spanS = view.max - view.min;
    if (grabbed && event.buttons) show(grabbed.minS - ((event.clientX - grabbed.x) / over.clientWidth) * spanS, spanS);
  });
  over.addEventListener('dblclick', () => show(0, endS()));
}

const plotSize = (): { width: number; height: number } => ({
  width: element('plots').clientWidth,
  height: Math.max(140, (innerHeight - 290) / 3),
});

const plots = TRACKS.map(({ label, unit, color }) => {
  const options: UPlot.Options = {
    ...plotSize(),
    cursor: { sync: { key: 'capture' }, y: false, drag: { x: false, y: false } },
    hooks: { drawClear: unit === 'V' ? [] : [shadeOverRange] },
    scales: { x: { time: false, range: () => [view.min, view.max] } },
    axes: [
      { size: 30, space: 90, values: (_, ticks) => ticks.map((tick) => `${Number(tick.toFixed(6))} s`) },
      { size: 84, values: (_, ticks) => ticks.map((tick) => `${Number(tick.toPrecision(6))} ${unit}`) },
    ],
    series: [
      { label: 'Time', value: (_, time) => (time === null ? '–' : `${time.toFixed(4)} s`) },
      { label, stroke: color, value: (_, value) => (value === null ? '–' : figure(value, unit)) },
    ],
  };
  const plot = new uPlot(options, [[], []], element('plots'));
  addGestures(plot);
  return plot;
});

function showWhole(next: Capture): void {
  capture = next;
  document.title = `${capture.title}: power capture`;
  element('title').textContent = capture.title;
  element('summary').textContent = capture.summary;
  view = { min: 0, max: endS() };
  redraw();
}

/** A file that cannot be opened leaves the last capture on show. */
async function open(file: File | undefined): Promise<void> {
  if (!file || chooser.disabled) return;
  chooser.disabled = true;
  element('notice').textContent = '';
  element('summary').textContent = `Opening ${file.name}…`;
  try {
    showWhole(await captureInFile(file));
  } catch (error) {
    element('notice').textContent = `${file.name} was not opened. ${(error as Error).message}`;
    element('summary').textContent = capture.summary;
  }
  // The file chooser is emptied, or it would ignore the same file a second time.
  Object.assign(chooser, { disabled: false, value: '' });
}

const chooser = element('file') as HTMLInputElement;
chooser.addEventListener('change', () => open(chooser.files?.[0]));
addEventListener('dragover', (event) => event.preventDefault());
addEventListener('drop', (event) => {
  event.preventDefault();
  void open(event.dataTransfer?.files[0]);
});
addEventListener('resize', () => {
  for (const plot of plots) plot.setSize(plotSize());
  redraw();
});
showWhole(capture);
