import { QUARTER_HOUR_MS } from '../../dist/common/index.js';
import { lastOf, quarterHourOf } from '../../dist/metering/index.js';
import { StateStore } from '../../dist/storage/index.js';

const QUIET = { set() {}, get() {}, warn() {} };

/**
 * Gives the counters of a stopped gateway a past that ends at their totals, which must be large enough for it.
 * `pulsesIn` gives the pulses of a counter in the quarter-hour that begins at a time.
 */
export async function givePast(folder, key, fromMs, pulsesIn) {
  const store = new StateStore(folder, 0, QUIET, QUIET);
  for (const [id, meter] of Object.entries(store.state.devices[key].counters)) {
    if (meter.pulses === 0) continue;
    const [endMs, endCount] = lastOf(meter.use);
    const entries = [[endMs, endCount]];
    for (let atMs = quarterHourOf(endMs - 1); atMs >= fromMs; atMs -= QUARTER_HOUR_MS)
      entries.push([atMs, entries.at(-1)[1] - (entries.length > 1 ? pulsesIn(atMs, id) : 0)]);
    entries.reverse();
    meter.use = { folder: `past-${id}`, first: entries[0], recent: entries.slice(-5) };
    if (!(await store.recordFiles.write(meter.use.folder, entries, true))) throw new Error('Cannot write the past.');
  }
  await store.close();
}
