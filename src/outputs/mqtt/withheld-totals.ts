import { isRecord, tryJson } from '../../common/index.ts';
import type { Gateway, Withheld } from '../../gateway/index.ts';
import type { HistoryEntry } from '../../storage/index.ts';
import type { Topics } from './topics.ts';

const COUNTER = /^(counter\/|calm\/counter_)/;
const MEASUREMENT = /^(calm\/)?measurement$/;
const NO_TOTALS = { energy: null, energy_reverse: null, charge: null };

/** Keeps a device's totals from the broker while the gateway withholds them. Its other values go out. */
export class WithheldTotals {
  readonly #topics: Topics;
  readonly #names = new Map<string, Withheld>();

  constructor(topics: Topics) {
    this.#topics = topics;
  }

  /** It will soon be known whether some totals may go out. */
  get anyWaiting(): boolean {
    return [...this.#names.values()].includes('waiting');
  }

  /** `onRelease` gets a test for the topics that may go out from now on. */
  follow(
    gateway: Pick<Gateway, 'snapshot' | 'subscribe'>,
    onRelease: (isReleased: (topic: string) => boolean) => void,
  ): void {
    const set = (name: string, withheld: Withheld): void => {
      if (withheld) this.#names.set(name, withheld);
      else if (this.#names.delete(name))
        onRelease((topic) => this.#kindOf(topic, (each) => each === name) !== undefined);
    };
    for (const { name, totalsWithheld } of gateway.snapshot().devices) set(name, totalsWithheld);
    gateway.subscribe((event) => {
      if (event.kind === 'added') set(event.device, event.snapshot.totalsWithheld);
      else if (event.kind === 'removed') this.#names.delete(event.device);
      else if (event.kind === 'totals_withheld') set(event.device, event.withheld);
    });
  }

  /** The payload that may go out on the topic, if any. */
  screen(topic: string, payload: string): string | undefined {
    const kind = this.#names.size > 0 ? this.#kindOf(topic, (name) => this.#names.has(name)) : undefined;
    if (kind !== 'measurement') return kind ? undefined : payload;
    const values = tryJson(payload);
    return isRecord(values) ? JSON.stringify({ ...values, ...NO_TOTALS }) : payload;
  }

  /** The entry without the totals of the devices that `which` picks: by default, those that are withheld. */
  screenEntry(entry: HistoryEntry, which = (name: string): boolean => this.#names.has(name)): HistoryEntry | undefined {
    const kind = this.#kindOf(entry.topic, which);
    if (kind !== 'measurement') return kind ? undefined : entry;
    return isRecord(entry.payload) ? { ...entry, payload: { ...entry.payload, ...NO_TOTALS } } : entry;
  }

  #kindOf(topic: string, which: (name: string) => boolean): 'counter' | 'measurement' | undefined {
    const { name = '', path = [] } = this.#topics.split(topic) ?? {};
    if (!which(name)) return undefined;
    return COUNTER.test(path.join('/')) ? 'counter' : MEASUREMENT.test(path.join('/')) ? 'measurement' : undefined;
  }
}
