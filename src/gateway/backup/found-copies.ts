import type { Logger } from '../../common/index.ts';
import type { DeviceConfig } from '../../devices/index.ts';
import { type Backup, type DeviceState, decodeBackup, type OtherTotals } from '../../storage/index.ts';
import type { BrokerStatus } from '../broker-status.ts';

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
  get unsettled(): OtherTotals | undefined {
    return this.#names.flatMap((name) => this.#under(name) ?? []).find((copy) => this.#isUnsettled(copy));
  }

  isOwn({ record }: OtherTotals): boolean {
    return record.id === this.#stored.id || record.id === this.#stored.migratedId;
  }

  #isUnsettled(copy: OtherTotals): boolean {
    const { id, revision } = copy.record;
    if (this.#stored.settled.some((settled) => settled.id === id && settled.revision >= revision)) return false;
    // This run counts on from the folder's revision, so its present one says nothing of who is ahead.
    return !this.isOwn(copy) || revision > this.#broker.inThisRun(this.#stored).revisionAtStart;
  }

  /** The copy of the device's type, or else the latest of another type. None if this run has sent it. */
  #under(name: string): OtherTotals | undefined {
    const { baseTopic: place = '', copies = [] } = this.#broker.findings ?? {};
    const found = [...copies].flatMap(([key, text]) => {
      const [owner, type = ''] = key.split('/');
      const backup = owner === name ? this.#decode(key, text, name) : undefined;
      return backup ? [{ ...backup, type }] : [];
    });
    found.sort((a, b) => b.record.revision - a.record.revision);
    const copy = found.find(({ type }) => type === this.#type) ?? found[0];
    return copy && copy.writer !== this.#broker.runId
      ? { record: copy.record, place, name, type: copy.type }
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
