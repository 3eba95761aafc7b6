import type { Timers } from '../../common/index.ts';

const PAUSE_MS = 200;

type ReportSensor = (id: string, value: number | null) => void;

/** Passes a sensor's change on at once, and then pauses. The newest value follows when the pause or the connection ends. */
export function paced(timers: Timers, report: ReportSensor): ReportSensor {
  const reported = new Map<string, number | null>();
  /** The newest value of each sensor that pauses. */
  const pausing = new Map<string, number | null>();
  const offer: ReportSensor = (id, value) => {
    if (!pausing.has(id)) {
      report(id, value);
      if (value === reported.get(id)) return;
      reported.set(id, value);
      timers.after(PAUSE_MS, () => endPause(id));
    }
    pausing.set(id, value);
  };
  const endPause = (id: string): void => {
    const newest = pausing.get(id) ?? null;
    pausing.delete(id);
    offer(id, newest);
  };
  timers.signal.addEventListener('abort', () => [...pausing.keys()].forEach(endPause));
  return offer;
}
