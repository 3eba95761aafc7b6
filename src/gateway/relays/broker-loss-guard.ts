import { type Logger, monotonicMs, type Timers } from '../../common/index.ts';
import type { BrokerStatus } from '../broker-status.ts';
import type { Relays } from './relays.ts';

const CHECK_INTERVAL_MS = 500;

interface Guarded {
  id: string;
  limitS: number;
  /** The limit has run out in this absence of the broker. */
  wasCutOff?: boolean;
  /** Since when it has been on again after that. */
  onAgainSinceMs?: number;
}

/**
 * `off_after_broker_lost_s`: notes in a relay's record that an OFF is owed, that long after the broker has gone.
 * An ON can still come while the broker counts as away, and is then ended after the same time.
 */
export function guardAgainstBrokerLoss(
  { configs, records }: Pick<Relays, 'configs' | 'records'>,
  broker: Pick<BrokerStatus, 'connection'>,
  timers: Timers,
  log: Logger,
  onOffOwed: () => void,
): void {
  const guarded = Object.entries(configs).flatMap(([id, { off_after_broker_lost_s: limitS }]): Guarded[] =>
    limitS ? [{ id, limitS }] : [],
  );
  const check = (relay: Guarded): void => {
    const { id, limitS } = relay;
    const { awaySinceMs } = broker.connection;
    const record = records[id] ?? { on: null, latched: false };
    const mayBeOn = (record.on !== false || record.latched) && record.owes !== 'off';
    relay.wasCutOff &&= awaySinceMs !== undefined;
    relay.onAgainSinceMs = relay.wasCutOff && mayBeOn ? (relay.onAgainSinceMs ?? monotonicMs()) : undefined;
    const sinceMs = relay.wasCutOff ? relay.onAgainSinceMs : awaySinceMs;
    if (sinceMs === undefined || monotonicMs() - sinceMs < limitS * 1000) return;

    if (mayBeOn) log.warn(`The broker has been away for ${limitS} s, so relay ${id} is switched off.`);
    Object.assign(relay, { wasCutOff: true, onAgainSinceMs: undefined });
    records[id] = { ...record, latched: false, owes: 'off' };
    onOffOwed();
  };
  const checkAll = (): void => {
    for (const relay of guarded) check(relay);
    timers.checkWithin(CHECK_INTERVAL_MS, checkAll);
  };
  if (guarded.length > 0) timers.afterInput(0, checkAll);
}
