import { QUARTER_HOUR_MS } from '../../dist/common/index.js';
import { lastOf, quarterHourOf, seriesIdsOf, seriesOf } from '../../dist/metering/index.js';
import { StateStore } from '../../dist/storage/index.js';

const QUIET = { set() {}, get() {}, warn() {} };

/**
 * Gives the totals of a stopped gateway a past that ends where they stand, so they must be large enough for it.
 * `growth` gives the count of one quarter-hour after another. `inState` entries stay in the state.
 */
export async function givePast(folder, fromMs, growth, inState = 5) {
  const store = new StateStore(folder, 0, QUIET, QUIET);
  for (const [key, device] of Object.entries(store.state.devices)) {
    for (const id of seriesIdsOf(device).filter((each) => seriesOf(device, each).count > 0)) {
      const { record } = seriesOf(device, id);
      const entries = [lastOf(record)];
      for (let atMs = quarterHourOf(entries[0][0] - 1); atMs >= fromMs; atMs -= QUARTER_HOUR_MS)
        entries.push([atMs, entries.at(-1)[1] - (entries.length > 1 ? growth() : 0)]);
      entries.reverse();
      Object.assign(record, {
        folder: `${key.split('/')[0]}-${id}`,
        first: entries[0],
        recent: entries.slice(-inState),
      });
      if (!(await store.recordFiles.write(record.folder, entries, true))) throw new Error('Cannot write the past.');
    }
  }
  await store.close();
}
