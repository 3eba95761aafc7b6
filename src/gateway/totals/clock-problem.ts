import type { Cause } from '../../common/index.ts';
import type { Recorder } from './recorder.ts';

/** The problem of a device whose record has long been ahead of the clock, if it has. */
export function clockProblemOf(recorders: Recorder[]): Cause | undefined {
  const endMs = recorders.find(({ endMsIfClockBehind }) => endMsIfClockBehind !== undefined)?.endMsIfClockBehind;
  if (endMs === undefined) return undefined;
  const message =
    `The system's clock is behind the record of use, which reaches to ${new Date(endMs).toISOString()}. Counting goes ` +
    'on, but the use gets no date. Check the clock with "timedatectl". If it is right, this ends by itself.';
  return { code: 'clock_behind', message };
}
