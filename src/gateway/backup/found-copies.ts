import type { Logger } from '../../common/index.ts';
import type { DeviceConfig } from '../../devices/index.ts';
import { type Backup, type DeviceState, decodeBackup, type OtherTotals, splitStateKey } from '../../storage/index.ts';
import type { BrokerStatus } from '../broker-status.ts';
import { descendsFrom, isOwn } from './lineage.ts';

/** Picks, from the copies on the broker, one that holds something which a device's state lacks. */
export class FoundCopies {
  readonly #names: string[];
  readonly #type: string;
  readonly #stored: DeviceState;
  readonly #broker: BrokerStatus;
  readonly #log: Logger;
  /** By key, so that each text is read, and logged, once. */
  readonly #decoded = new Map<string, { text: string; backup: Backup | undefined }>();

  constructor(name: string, { type, formerly }: DeviceConfig, stored: DeviceState, broker: BrokerStatus, log: Logger) {
    this.#names = formerly ? [name, formerly] : [name];
    this.#type = type;
    this.#stored = stored;
    this.#broker = broker;
    this.#log = log;
  }

  /** The copy under the device's own key comes before the one under its former key. */
  get unanswered(): OtherTotals | undefined {
    return this.#names.flatMap((name) => this.#under(name) ?? []).find((copy) => this.#isUnanswered(copy));
  }

  #isUnanswered(copy: OtherTotals): boolean {
    const { id, revision } = copy.record;
    if (this.#stored.answeredCopies.some((answered) => answered.id === id && answered.revision >= revision))
      return false;
    // This run counts on from the folder's revision, so its present one says nothing of who is ahead.
    return !isOwn(copy.record, this.#stored) || revision > this.#broker.inThisRun(this.#stored).revisionAtStart;
  }

  /** Of the copies that no other has gone on from: the one of the device's type, or else the latest. None if this run's. */
  #under(name: string): OtherTotals | undefined {
    const { baseTopic = '', copies = [] } = this.#broker.findings ?? {};
    const found = [...copies].flatMap(([key, text]) => {
      const { name: owner, type } = splitStateKey(key);
      const backup = owner === name ? this.#decode(key, text, name) : undefined;
      return backup ? [{ ...backup, type }] : [];
    });
    const current = found.filter((older) => !found.some((newer) => goesOnFrom(newer, older)));
    current.sort((a, b) => b.record.revision - a.record.revision);
    const copy = current.find(({ type }) => type === this.#type) ?? current[0];
    return copy && copy.writer !== this.#broker.runId
      ? { record: copy.record, baseTopic, name, type: copy.type }
      : undefined;
  }

  #decode(key: string, text: string, name: string): Backup | undefined {
    const known = this.#decoded.get(key);
    if (known?.text === text) return known.backup;
    const result = decodeBackup(text, name);
    if (typeof result === 'string') this.#log.warn(`The broker's copy of its state is not used, because ${result}.`);
    const backup = typeof result === 'string' ? undefined : result;
    this.#decoded.set(key, { text, backup });
    return backup;
  }
}

/** A copy of format 2 has no writer, and its revision counts only within its type. */
function goesOnFrom(newer: Backup, older: Backup): boolean {
  const isRelated = newer.record.id === older.record.id || descendsFrom(newer.record, older.record.id);
  return isRelated && !!newer.writer && (!older.writer || newer.record.revision > older.record.revision);
}
