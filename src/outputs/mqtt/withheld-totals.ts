import { isRecord } from '../../common/index.ts';
import { type Gateway, UNKNOWN_ENERGY } from '../../gateway/index.ts';
import type { History, HistoryEntry } from '../../storage/index.ts';
import type { Topics } from './topics.ts';

/**
 * The gateway emits no total while it withholds them. But totals from a time without a broker may still wait here, as
 * retained states and in the history. They stay back too, and the broker's retained totals are left as they are.
 */
export class WithheldTotals {
  readonly #gateway: Pick<Gateway, 'snapshot' | 'subscribe'>;
  readonly #topics: Topics;
  readonly #names = new Set<string>();

  constructor(gateway: Pick<Gateway, 'snapshot' | 'subscribe'>, topics: Topics) {
    this.#gateway = gateway;
    this.#topics = topics;
  }

  /** True while a device waits for its copy, which takes seconds, and not for the user's answer. */
  get awaitsCopies(): boolean {
    return (
      this.#names.size > 0 &&
      this.#gateway.snapshot().devices.some((each) => each.totalsWithheld && !each.hasOtherTotals)
    );
  }

  /** `onRelease` gets a test for the topics that may go out from now on. */
  start(history: History, onRelease: (isReleased: (topic: string) => boolean) => void): void {
    this.#gateway.subscribe((event) => {
      if (!('device' in event)) return;
      const { kind, device } = event;
      const isThisDevice = (name: string): boolean => name === device;
      if (kind === 'totals_replaced') history.correct((entry) => this.#withoutTotals(entry, isThisDevice), 'all');
      else if (kind === 'totals_withheld' && event.withheld) this.#names.add(device);
      else if (kind === 'removed') this.#names.delete(device);
      else if (kind === 'totals_withheld' && this.#names.delete(device))
        onRelease((topic) => this.#isCounterOf(topic, isThisDevice));
    });
  }

  isWithheldTopic(topic: string): boolean {
    return this.#names.size > 0 && this.#isCounterOf(topic, (name) => this.#names.has(name));
  }

  /** Leaves out withheld totals, and those under a key that has left the config, as no copy is compared with those. */
  screenHistory(entries: HistoryEntry[]): HistoryEntry[] {
    const { devices } = this.#gateway.snapshot();
    const isInDoubt = (name: string): boolean => devices.find((each) => each.name === name)?.totalsWithheld ?? true;
    return entries.flatMap((entry) => this.#withoutTotals(entry, isInDoubt) ?? []);
  }

  #withoutTotals(entry: HistoryEntry, which: (name: string) => boolean): HistoryEntry | undefined {
    const { name = '', path = [] } = this.#topics.split(entry.topic) ?? {};
    if (path[0] === 'measurement' && which(name) && isRecord(entry.payload))
      return { ...entry, payload: { ...entry.payload, ...UNKNOWN_ENERGY } };
    return this.#isCounterOf(entry.topic, which) ? undefined : entry;
  }

  #isCounterOf(topic: string, which: (name: string) => boolean): boolean {
    const { name = '', path = [] } = this.#topics.split(topic) ?? {};
    return /^(counter\/|calm\/counter_)/.test(path.join('/')) && which(name);
  }
}
