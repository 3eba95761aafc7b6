import type { History } from '../../storage/index.ts';
import type { BrokerProblems } from './broker-problems.ts';
import type { Connection } from './connection.ts';
import { replayHistory, type Sender } from './replay-history.ts';

const PROOF_INTERVAL_MS = 30_000;
const PROOF_RETRY_MS = 2000;

export interface Upkeep {
  connection: Connection;
  history: History;
  sender: Sender;
  problems: BrokerProblems;
  onProof(proven: boolean): void;
}

/** For as long as a connection lasts: sends what the broker has missed, and proves the way there and back. */
export async function keepUp(
  { connection, history, sender, problems, onProof }: Upkeep,
  provenAtFirst: boolean,
): Promise<never> {
  const { session, timers, outbox } = connection;
  for (let proven = provenAtFirst; ; ) {
    // With 3.1.1, a broker that drops the history would still acknowledge it.
    const mayReplay = proven || session.abilities.version === 5;
    const pauseMs = proven ? PROOF_INTERVAL_MS : PROOF_RETRY_MS;
    await (mayReplay
      ? replayHistory(history, sender, session.abilities.largestPacket, timers, pauseMs)
      : timers.sleep(pauseMs));
    // One probe may be lost in a flood.
    const returned: boolean = (await connection.provesWayBack()) || (proven && (await connection.provesWayBack()));
    if (returned && !proven) throw problems.accessRestored();
    // Where the link stands still, the outbox says so.
    proven = returned || (proven && outbox.overdueMs > 0);
    problems.onProof(proven);
    onProof(proven);
  }
}
