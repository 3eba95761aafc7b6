import { type Logger, monotonicMs, type Timers } from '../../common/index.ts';
import type { BrokerStatus } from '../broker-status.ts';
import type { Relays } from './relays.ts';

const CHECK_INTERVAL_MS = 500;
const NEVER = Number.POSITIVE_INFINITY;

/**
 * `off_after_broker_lost_s`: notes in a relay's record that an OFF is owed, that long after the broker has gone.
 * A command can come while the broker still counts as away, and one after that OFF starts the time anew.
 */
export function guardAgainstBrokerLoss(
  { configs, records, commandedAtMs }: Pick<Relays, 'configs' | 'records' | 'commandedAtMs'>,
  broker: Pick<BrokerStatus, 'connection'>,
  timers: Timers,
  log: Logger,
  onOffOwed: () => void,
): void {
  const guarded = Object.entries(configs).flatMap(([id, { off_after_broker_lost_s: limitS }]) =>
    limitS ? [{ id, limitS, cutOffAtMs: -NEVER }] : [],
  );
  const cutOff = (id: string, limitS: number): void => {
    const record = records[id] ?? { on: null, latched: false };
    if (record.on !== false || record.latched)
      log.warn(`The broker has been away for ${limitS} s, so relay ${id} is switched off.`);
    records[id] = { ...record, latched: false, owes: 'off' };
    onOffOwed();
  };
  const check = (): void => {
    const { awaySinceMs = NEVER } = broker.connection;
    for (const relay of guarded) {
      const commandMs = commandedAtMs.get(relay.id) ?? -NEVER;
      const isCutOff = relay.cutOffAtMs >= awaySinceMs;
      const sinceMs = !isCutOff ? awaySinceMs : commandMs >= relay.cutOffAtMs ? commandMs : NEVER;
      if (monotonicMs() - sinceMs < relay.limitS * 1000) continue;
      relay.cutOffAtMs = monotonicMs();
      cutOff(relay.id, relay.limitS);
    }
    timers.afterInput(CHECK_INTERVAL_MS, check);
  };
  if (guarded.length > 0) timers.afterInput(0, check);
}
