import { monotonicMs } from '../../common/index.ts';
import { refuseIfLate } from '../contract/index.ts';
import type { BoardSettings } from './board-settings.ts';
import type { Conversation } from './conversation.ts';
import type { AndinoLink } from './model.ts';
import type { Statuses } from './statuses.ts';

const QUICK_SEND_MS = 1000;
const WORTH_WAITING_MS = 2000;
const LONGEST_WAIT_MS = 6000;

/** A restart zeroes the counters, which cannot be read on demand. So RESET is sent just after a status message. */
export async function restartBoard(
  link: AndinoLink,
  conversation: Conversation,
  settings: BoardSettings,
  statuses: Statuses,
  deadlineMs: number,
): Promise<void> {
  const { sendIntervalMs = 0 } = link.memory;
  const dueInMs = (statuses.lastAtMs ?? monotonicMs()) + sendIntervalMs - monotonicMs();
  const shortensInterval = conversation.answers && dueInMs > WORTH_WAITING_MS;
  const nextStatus = link.timers.waitFor<void>(LONGEST_WAIT_MS, (done) => {
    statuses.onAccepted = done;
  });
  await Promise.all([nextStatus, shortensInterval && settings.change({ send_interval_ms: QUICK_SEND_MS })]);
  if (shortensInterval) await settings.change({ send_interval_ms: sendIntervalMs });
  await conversation.order('RESET', ({ kind }) => kind === 'ok', { onSending: () => refuseIfLate(deadlineMs) });
}
