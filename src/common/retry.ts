import { setTimeout as sleep } from 'node:timers/promises';
import pRetry from 'p-retry';
import { monotonicMs } from './clock.ts';
import { messageOf } from './errors.ts';

const SHORTEST_PAUSE_MS = 250;
/** A gateway that has lost its connection to a twin must be back within the 3 s that the twin waits. */
const LONGEST_PAUSE_MS = 2500;
const LASTED_WELL_MS = 10_000;

/**
 * Runs `connection` again and again until `signal` ends it. The pause between tries grows, and starts from its
 * shortest again after a connection that lasted.
 */
export async function keepTrying(connection: () => Promise<void>, signal: AbortSignal): Promise<void> {
  const untilOneLasts = async (): Promise<void> => {
    const startedMs = monotonicMs();
    // Every failure becomes a plain Error, because p-retry gives up on a TypeError.
    const reason = await connection().then(() => 'ended', messageOf);
    if (monotonicMs() - startedMs < LASTED_WELL_MS) throw new Error(reason);
  };
  while (!signal.aborted) {
    try {
      await pRetry(untilOneLasts, {
        retries: Number.POSITIVE_INFINITY,
        minTimeout: SHORTEST_PAUSE_MS,
        maxTimeout: LONGEST_PAUSE_MS,
        signal,
      });
      await sleep(SHORTEST_PAUSE_MS, undefined, { signal });
    } catch (error) {
      if (!signal.aborted) throw error;
    }
  }
}
