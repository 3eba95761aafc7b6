import type { History } from '../../storage/index.ts';
import type { BrokerProblems } from './broker-problems.ts';
import type { Connection } from './connection.ts';
import { replayHistory, type Sender } from './replay-history.ts';

const ROUND_TRIP_INTERVAL_MS = 30_000;
const ROUND_TRIP_RETRY_MS = 2000;

export interface Maintenance {
  connection: Connection;
  history: History;
  sender: Sender;
  problems: BrokerProblems;
  onRoundTrip(proven: boolean): void;
}

/** For as long as a connection lasts: sends the history, and tests the round trip through the broker. */
export async function maintainConnection(
  { connection, history, sender, problems, onRoundTrip }: Maintenance,
  provenAtFirst: boolean,
): Promise<never> {
  const { session, timers, outbox } = connection;
  for (let proven = provenAtFirst; ; ) {
    // With 3.1.1, a broker that drops the history would still acknowledge it.
    const mayReplay = proven || session.capabilities.version === 5;
    const pauseMs = proven ? ROUND_TRIP_INTERVAL_MS : ROUND_TRIP_RETRY_MS;
    await (mayReplay
      ? replayHistory(history, sender, session.capabilities.largestPacket, timers, pauseMs)
      : timers.sleep(pauseMs));
    // One probe may be lost in a flood.
    const returned: boolean = (await connection.testRoundTrip()) || (proven && (await connection.testRoundTrip()));
    if (returned && !proven) throw problems.accessRestored();
    // A link that stands still is no denied access, and the outbox reports it.
    proven = returned || (proven && outbox.overdueSinceMs !== undefined);
    problems.onRoundTrip(proven);
    onRoundTrip(proven);
  }
}
