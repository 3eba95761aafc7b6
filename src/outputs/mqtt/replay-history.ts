import { monotonicMs, type Timers } from '../../common/index.ts';
import type { History, HistoryEntry } from '../../storage/index.ts';
import { packetBytes } from './outbox.ts';
import type { Topics } from './topics.ts';
import type { WithheldTotals } from './withheld-totals.ts';

const PAUSE_MS = 100;
/** On a slow link, a relay's state waits for the message before it. */
const LARGEST_BATCH_BYTES = 16 * 1024;

export interface Sender {
  topics: Topics;
  withheld: WithheldTotals;
  deliver(topic: string, value: object, retain: boolean): Promise<boolean>;
}

class NotTakenError extends Error {}

/** Sends the messages that the broker has missed. Returns after about `forMs`, whether all are sent or not. */
export async function replayHistory(
  history: History,
  sender: Sender,
  largestPacket: number,
  timers: Timers,
  forMs: number,
): Promise<void> {
  const { topics } = sender;
  const untilMs = monotonicMs() + forMs;
  const sendSome = async (topic: string, entries: HistoryEntry[]): Promise<void> => {
    const bytes = packetBytes(topic, JSON.stringify(entries));
    const fits = bytes <= largestPacket;
    if (entries.length === 1) {
      if (!(await sender.deliver(topic, entries, false)) && fits) throw new NotTakenError();
      return;
    }
    // A broker may refuse a large message without having announced its limit.
    if (fits && bytes <= LARGEST_BATCH_BYTES && (await sender.deliver(topic, entries, false))) return;
    const half = entries.length >> 1;
    await sendSome(topic, entries.slice(0, half));
    await sendSome(topic, entries.slice(half));
  };
  const send = async (all: HistoryEntry[]): Promise<void> => {
    const entries = sender.withheld.screenHistory(all);
    // Entries from under an earlier base topic belong to no device.
    const nameOf = ({ topic }: HistoryEntry): string => topics.split(topic)?.name ?? 'bridge';
    for (const name of new Set(entries.map(nameOf)))
      await sendSome(
        topics.device(name, 'history'),
        entries.filter((entry) => nameOf(entry) === name),
      );
  };
  try {
    while (sender.withheld.awaitsCopies) await timers.sleep(PAUSE_MS);
    while (monotonicMs() < untilMs && (await history.deliverNext(send))) await timers.sleep(PAUSE_MS);
  } catch (error) {
    if (!(error instanceof NotTakenError)) throw error;
  }
  await timers.sleepAtMost(Math.max(0, untilMs - monotonicMs()));
}
