import { type Cause, keepTrying, whenAborted } from '../common/index.ts';

/** Stops listening, and ends the connections. */
export type Close = () => void;

/**
 * Tries `listen` until it succeeds, and closes when `signal` aborts. `onOutcome` gets the cause of each failure, and
 * undefined at the success. Resolves after the first try, so a server that cannot start holds nothing up.
 */
export function keepListening(
  listen: () => Promise<Close>,
  explain: (error: unknown) => Cause,
  onOutcome: (cause: Cause | undefined) => void,
  signal: AbortSignal,
): Promise<void> {
  return new Promise((tried) => {
    void keepTrying(async () => {
      const close = await listen().catch((error) => onOutcome(explain(error)));
      tried();
      if (!close) return;
      onOutcome(undefined);
      await whenAborted(signal);
      close();
    }, signal);
  });
}
