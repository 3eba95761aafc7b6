import { monotonicMs } from '../../common/index.ts';
import type { Rules } from '../../metering/index.ts';
import type { Link } from '../contract/index.ts';
import type { Conversation } from './conversation.ts';
import { channelsInUse, FACTORY_LIMITS, type S0Memory, type S0Options } from './description.ts';
import { type ChannelSettings, COUNT_MODULUS } from './protocol.ts';

const MAX_SWEEPS = 4;

/** Reads the channels, and reports their counts. One count may be a push; a surprise takes all of them together. */
export class Counts {
  /** As last read. */
  readonly settings: Record<string, ChannelSettings> = {};
  readonly heardAtMs = new Map<string, number>();
  /** The last sweep was not believed. */
  unsettled = false;
  readonly #link: Link<S0Options, S0Memory>;
  readonly #conversation: Conversation;
  /** The last count of each channel that is not in use. It takes two above 0 to bring one into use. */
  readonly #unusedCounts = new Map<string, number>();
  #sweeping: Record<string, number> | undefined;

  constructor(link: Link<S0Options, S0Memory>, conversation: Conversation) {
    this.#link = link;
    this.#conversation = conversation;
  }

  get inUse(): string[] {
    return channelsInUse(this.#link.config, this.#link.memory);
  }

  /** False while the count is in doubt. */
  onPush(id: string, count: number): boolean {
    if (!this.#sweeping || !this.inUse.includes(id)) return this.#report({ [id]: count }, true);
    if (id in this.#sweeping) this.#sweeping[id] = count;
    return true;
  }

  async read(id: string): Promise<void> {
    for (let reads = 0; reads < 2; reads++) if (this.#report({ [id]: await this.#ask(id) }, true)) return;
    await this.sweep([id]);
  }

  /** Reads these channels and all that are in use, until the judge believes them. */
  async sweep(ids: string[] = []): Promise<void> {
    const isThere = (id: string): boolean => ids.includes(id) || id in this.settings;
    let wanted = ids;
    for (let sweeps = 0; sweeps < MAX_SWEEPS; sweeps++) {
      const counts: Record<string, number> = {};
      this.#sweeping = counts;
      try {
        for (const id of new Set([...wanted, ...this.inUse.filter(isThere)])) counts[id] = await this.#ask(id);
      } finally {
        this.#sweeping = undefined;
      }
      this.unsettled = !this.#report(counts, false);
      if (!this.unsettled) return;
      wanted = wanted.filter((id) => counts[id] !== 0);
    }
  }

  reportFactoryReset(): void {
    this.#link.reportCounts({ counts: {}, booted: true }, this.#rules());
  }

  async #ask(id: string): Promise<number> {
    const { settings, count } = await this.#conversation.require(`channel ${id} info`, 'channel');
    this.settings[id] = settings;
    return count;
  }

  #report(all: Record<string, number>, partial: boolean): boolean {
    const used = Object.entries(all).filter(([id, count]) => this.#isUsed(id, count));
    for (const [id] of used) this.heardAtMs.set(id, monotonicMs());
    const accepted =
      used.length === 0 ||
      this.#link.reportCounts({ counts: Object.fromEntries(used), partial }, this.#rules()).accepted;
    return accepted && Object.entries(all).every(([id, count]) => count === 0 || this.inUse.includes(id));
  }

  #isUsed(id: string, count: number): boolean {
    if (this.inUse.includes(id)) return true;
    const countedBefore = (this.#unusedCounts.get(id) ?? 0) > 0;
    this.#unusedCounts.set(id, count);
    if (count === 0 || !countedBefore) return false;
    this.#link.memory.counted = [...(this.#link.memory.counted ?? []), id];
    this.#link.remember();
    return true;
  }

  #rules(): Rules {
    const shortestMs = Math.min(
      FACTORY_LIMITS.min_pulse_ms,
      ...this.inUse.map((id) => this.settings[id]?.min_pulse_ms ?? FACTORY_LIMITS.min_pulse_ms),
    );
    return { modulus: COUNT_MODULUS, maxPerSecond: 1000 / (shortestMs + 1), reportsEachPulse: true };
  }
}
