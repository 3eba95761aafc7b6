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
      if (kind === 'totals_replaced') history.correct((entry) => this.withoutTotals(entry, new Set([device])), 'all');
      else if (kind === 'totals_withheld' && event.withheld) this.#names.add(device);
      else if (kind === 'removed') this.#names.delete(device);
      else if (kind === 'totals_withheld' && this.#names.delete(device))
        onRelease((topic) => this.isWithheldTopic(topic, new Set([device])));
    });
  }

  /** Whether the topic is that of a counter of one of these devices. */
  isWithheldTopic(topic: string, names = this.#names): boolean {
    const { name = '', path = [] } = (names.size > 0 && this.#topics.split(topic)) || {};
    return names.has(name) && /^(counter\/|calm\/counter_)/.test(path.join('/'));
  }

  /** The entry without the totals of these devices. */
  withoutTotals(entry: HistoryEntry, names = this.#names): HistoryEntry | undefined {
    const { name = '', path = [] } = this.#topics.split(entry.topic) ?? {};
    if (names.has(name) && path[0] === 'measurement' && isRecord(entry.payload))
      return { ...entry, payload: { ...entry.payload, ...UNKNOWN_ENERGY } };
    return this.isWithheldTopic(entry.topic, names) ? undefined : entry;
  }
}
