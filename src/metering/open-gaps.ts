import { HOUR_MS, redated, type Stamp } from '../common/index.ts';
import { tidyCount } from './decimals.ts';
import { findingOn, stepBy } from './finding.ts';
import { fits, LEAST_GAP_MS } from './gap.ts';
import { hold } from './held.ts';
import type { Ledger } from './ledger.ts';
import type { Held } from './meter.ts';
import { markIfUncounted } from './uncounted.ts';

/** A machine that was paused has its clock set within this time. A later step of the clock belongs to no earlier gap. */
const PAUSE_SHOWS_WITHIN_MS = HOUR_MS;

/** Judges this boot's open gaps by the clock as it is `now`. Gives what may now be booked, and tells of a new mark. */
export function judgeOpenGaps(
  ledger: Ledger,
  now: Stamp,
): { toBook: { id: string; step: Held }[]; hasMarked: boolean } {
  const toBook: { id: string; step: Held }[] = [];
  let hasMarked = false;
  const ofThisBoot = ledger.openGaps.filter(
    ({ gap: { from, to } }) =>
      to.boot === now.boot && (from?.boot !== to.boot || now.uptimeMs - to.uptimeMs < PAUSE_SHOWS_WITHIN_MS),
  );
  for (const open of ofThisBoot) {
    const gap = { ...open.gap, to: redated(open.gap.to, now) };
    const finding = findingOn(gap);
    if (markIfUncounted(ledger, gap, finding.conclusion, open.id)) hasMarked = true;
    for (const [id, bookedBefore] of Object.entries(open.booked)) {
      const meter = ledger.counters[id];
      const counter = gap.counters[id];
      if (!meter || !counter?.from) continue;
      const { sure, most } = stepBy(finding, gap, id);
      const booked = Math.max(bookedBefore, fits(gap, counter, sure) ? sure : 0);
      const { pulsesPerUnit, fromMs = counter.from.wallMs } =
        meter.held.find(({ openGap }) => openGap === open.id) ?? {};
      const span = {
        fromMs,
        toMs: gap.to.wallMs,
        isInDial: open.inDial?.includes(id),
        ...(pulsesPerUnit && { pulsesPerUnit }),
      };
      meter.held = meter.held.filter(({ openGap }) => openGap !== open.id);
      hold(meter, { pulses: most - booked, ...span, openGap: open.id });
      open.booked[id] = booked;
      const pulses = tidyCount(booked - bookedBefore);
      if (pulses > 0) toBook.push({ id, step: { pulses, ...span } });
    }
  }
  ledger.openGaps = now.synced ? [] : ofThisBoot;
  return { toBook, hasMarked };
}

/** How much longer a counter's held pulses wait for the clock after a boot, before the user is asked. */
export function msUntilAsking({ counters, openGaps }: Ledger, id: string, now: Stamp): number {
  const waits = (counters[id]?.held ?? []).map(({ openGap }) => {
    const { to, counters: steps } = openGaps.find((open) => open.id === openGap)?.gap ?? {};
    const followsBoot = to?.boot === now.boot && steps?.[id]?.from?.boot !== now.boot;
    return followsBoot ? to.uptimeMs + LEAST_GAP_MS - now.uptimeMs : 0;
  });
  return Math.min(...waits);
}
