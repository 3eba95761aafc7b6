import type { Logger, Timers } from '../../common/index.ts';
import type { BrokerStatus } from '../broker-status.ts';
import type { Relays } from './relays.ts';

const CHECK_INTERVAL_MS = 500;

/** `off_after_broker_lost_s`: once in each absence of the broker, notes in a relay's record that an OFF is owed. */
export function guardAgainstBrokerLoss(
  { configs, records }: Pick<Relays, 'configs' | 'records'>,
  broker: Pick<BrokerStatus, 'awayMs'>,
  timers: Timers,
  log: Logger,
  onOffOwed: () => void,
): void {
  const guarded = Object.entries(configs).flatMap(([id, { off_after_broker_lost_s: limitS }]) =>
    limitS ? [{ id, limitS, isCutOff: false }] : [],
  );
  const cutOff = (id: string, limitS: number): void => {
    const record = records[id] ?? { on: null, latched: false };
    if (record.on !== false || record.latched)
      log.warn(`The broker has been away for ${limitS} s, so relay ${id} is switched off.`);
    records[id] = { ...record, latched: false, owes: 'off' };
    onOffOwed();
  };
  const check = (): void => {
    for (const relay of guarded) {
      const isOverLimit = broker.awayMs >= relay.limitS * 1000;
      if (isOverLimit && !relay.isCutOff) cutOff(relay.id, relay.limitS);
      relay.isCutOff = isOverLimit;
    }
    timers.afterInput(CHECK_INTERVAL_MS, check);
  };
  if (guarded.length > 0) timers.afterInput(0, check);
}
