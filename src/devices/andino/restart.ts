import { monotonicMs, ProblemError } from '../../common/index.ts';
import { refuseIfLate } from '../contract/index.ts';
import type { BoardSettings } from './board-settings.ts';
import { type Conversation, mayHaveRun } from './conversation.ts';
import type { AndinoLink } from './model.ts';
import type { Statuses } from './statuses.ts';

const QUICK_SEND_MS = 1000;
const WORTH_WAITING_MS = 2000;
const LONGEST_WAIT_MS = 6000;
/** A boot loader waits for up to 2 s before it starts the firmware. */
const LONGEST_BOOT_MS = 3000;
/** The time that a board takes to finish its boot output. */
export const BOOT_MS = 300;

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
  let hasBooted = false;
  let onBoot = (): void => {};
  statuses.onBooted = () => {
    hasBooted = true;
    onBoot();
  };
  await conversation.order('RESET', ({ kind }) => kind === 'ok', { onSending: () => refuseIfLate(deadlineMs) });
  await link.timers.waitFor<void>(LONGEST_BOOT_MS, (done) => {
    onBoot = done;
    if (hasBooted) done();
  });
  // A boot loop ends the connection within this time. A board with no banner is asked, as that may have been damaged.
  if (hasBooted) await link.timers.sleep(BOOT_MS);
  else await settings.read().catch((error) => giveUp(link, error));
}

function giveUp(link: AndinoLink, cause: unknown): never {
  if (!mayHaveRun(cause)) throw cause;
  const error = new ProblemError(
    'device_silent',
    'The board has not come back from its restart, which happens with the old boot loader of an X1. Cut its power for a moment, and do not use action/restart on it.',
  );
  link.fail(error);
  throw error;
}
