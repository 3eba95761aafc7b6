import type { DeviceConfig } from '../../devices/index.ts';
import type { DeviceState, OtherTotals, Saver } from '../../storage/index.ts';
import type { BrokerStatus } from '../broker-status.ts';
import { keptWith } from '../device-state.ts';
import type { FoundCopies } from './found-copies.ts';
import { isLaterState } from './lineage.ts';
import { followLaterCopy, noteRelaysOnInCopy } from './relays-in-copy.ts';

export interface PendingInputs {
  config: DeviceConfig;
  stored: DeviceState;
  broker: BrokerStatus;
  saver: Saver;
  onRelaysChanged(): void;
}

/** Brings the copy that awaits a decision, `stored.otherTotals`, up to date with the broker. */
export function updatePendingCopy(copies: FoundCopies, inputs: PendingInputs): void {
  const { config, stored, broker, saver, onRelaysChanged } = inputs;
  if (!broker.findings) return;
  const found = copies.unanswered;
  dropIfOutdated(found, inputs);
  const known = stored.otherTotals;
  const isNewer = found && known?.record.id === found.record.id && found.record.revision > known.record.revision;
  const copy = isNewer ? found : (known ?? found);
  const contested = known?.contested || broker.findings.otherGateway === 'alive';
  if (!copy || (copy === known && contested === known.contested)) return;
  stored.otherTotals = { ...copy, contested };
  saver.saveSoon();
  if (known || copy.type !== config.type) return;

  const { record } = copy;
  if (isLaterState(record, stored)) followLaterCopy(stored.relays, record.relays, broker.inThisRun(stored).published);
  noteRelaysOnInCopy(stored.relays, record.relays);
  onRelaysChanged();
}

/** Drops a stored question if the base topic has changed, or the broker now has a later state of this folder. */
function dropIfOutdated(found: OtherTotals | undefined, { stored, broker, onRelaysChanged }: PendingInputs): void {
  const known = stored.otherTotals;
  if (!known) return;
  const isOvertaken = found && found.record.id !== known.record.id && isLaterState(found.record, stored);
  if (known.baseTopic === broker.findings?.baseTopic && !isOvertaken) return;
  stored.kept = keptWith(stored, known.record, `the broker's copy under ${known.baseTopic}/`);
  stored.otherTotals = undefined;
  for (const relay of Object.values(stored.relays)) relay.onInCopy = undefined;
  onRelaysChanged();
}
