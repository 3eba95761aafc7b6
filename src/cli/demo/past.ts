import { DAY_MS, HOUR_MS, type Logger, type OwnProblems, QUARTER_HOUR_MS } from '../../common/index.ts';
import type { Config } from '../../config/index.ts';
import { type CountersConfig, meterKindOf, scaleOf } from '../../devices/index.ts';
import { type Random, seededRandom } from '../../devices/simulation/index.ts';
import { type Entry, type MeterKind, newMeter, quarterHourOf, unitNamed } from '../../metering/index.ts';
import { emptyDeviceState, StateStore, stateKeyOf } from '../../storage/index.ts';

/** Enough for a chart by month, and for last year's use. */
const PAST_MS = 400 * DAY_MS;
/** The gateway was away for three hours last night, and for two days last week, so that there are estimates to see. */
const GAPS = [
  { fromAgoMs: 17 * HOUR_MS, toAgoMs: 14 * HOUR_MS },
  { fromAgoMs: 9 * DAY_MS, toAgoMs: 7 * DAY_MS },
];
const NO_PROBLEMS: OwnProblems = { set() {}, endAll() {} };

/** A household's use in Wh or in litres an hour. `cold` goes from 0 in July to 1 in January, and `awake` from 0 to 1. */
const USE_PER_HOUR: Record<MeterKind, (cold: number, awake: number) => number> = {
  energy: (cold, awake) => (150 + 1300 * cold) * (0.5 + awake),
  gas: (cold, awake) => (15 + 90 * cold) * (0.2 + awake),
  water: (_, awake) => 40 * awake ** 2,
};

/** Writes a made-up past into a new state folder, for each counter that has a unit. */
export async function writePast({ devices, state_dir: folder }: Config, log: Logger): Promise<void> {
  const store = new StateStore(folder, 0, log, NO_PROBLEMS);
  const random = seededRandom(1);
  for (const [name, config] of Object.entries(devices)) {
    const state = emptyDeviceState();
    store.state.devices[stateKeyOf(name, config.type)] = state;
    for (const [id, counter] of Object.entries((config as { counters?: CountersConfig }).counters ?? {})) {
      const kind = meterKindOf(counter);
      const scale = scaleOf(counter);
      if (!kind) continue;
      const entries = pastEntries(kind, scale.pulsesPerUnit / (unitNamed(scale.unit).size ?? 1), random);
      const [, pulses] = entries.at(-1) as Entry;
      const use = { folder: `${name}-${id}`, first: entries[0], recent: entries.slice(-2) };
      await store.recordFiles.write(use.folder, entries, true);
      state.counters[id] = { ...newMeter(scale), pulses, added: pulses, use };
    }
  }
  await store.close();
}

function pastEntries(kind: MeterKind, pulsesPerWhOrLitre: number, random: Random): Entry[] {
  const nowMs = Date.now();
  const entries: Entry[] = [];
  let count = 0;
  let dayFactor = 1;
  for (let atMs = quarterHourOf(nowMs - PAST_MS); atMs < nowMs; atMs += QUARTER_HOUR_MS) {
    const isInGap = GAPS.some(({ fromAgoMs, toAgoMs }) => atMs > nowMs - fromAgoMs && atMs < nowMs - toAgoMs);
    if (!isInGap) entries.push([atMs, Math.round(count)]);
    const date = new Date(atMs);
    const hour = date.getHours() + date.getMinutes() / 60;
    if (hour === 0) dayFactor = 0.7 + 0.6 * random();
    const cold = (1 + Math.cos((2 * Math.PI * (date.getMonth() + date.getDate() / 31 - 0.5)) / 12)) / 2;
    const awake = Math.max(...[7.5, 13, 19].map((busiest) => Math.exp(-(((hour - busiest) / 2.2) ** 2))));
    const hours = Math.min(QUARTER_HOUR_MS, nowMs - atMs) / HOUR_MS;
    count += USE_PER_HOUR[kind](cold, awake) * hours * dayFactor * (0.5 + random()) * pulsesPerWhOrLitre;
  }
  return [...entries, [nowMs, Math.round(count)]];
}
