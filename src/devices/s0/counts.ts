import { monotonicMs, sameJson } from '../../common/index.ts';
import type { Rules } from '../../metering/index.ts';
import type { Link } from '../contract/index.ts';
import type { Conversation } from './conversation.ts';
import { channelsInUse, FACTORY_LIMITS, hasFactoryLimits, type S0Memory, type S0Options } from './description.ts';
import { type ChannelSettings, COUNT_MODULUS } from './protocol.ts';

const MAX_READ_ROUNDS = 4;

/** Reads the channels and reports their counts: singly as a rule, and all together after a surprising count. */
export class Counts {
  /** Each channel's settings, as last read. */
  readonly settings: Record<string, ChannelSettings> = {};
  readonly heardAtMs = new Map<string, number>();
  /** The counts from the last `readAll` were not accepted. */
  unconfirmed = false;
  readonly #link: Link<S0Options, S0Memory>;
  readonly #conversation: Conversation;
  /** The last count of each channel that is not in use. Two readings above 0 in a row bring a channel into use. */
  readonly #unusedCounts = new Map<string, number>();
  #roundCounts: Record<string, number> | undefined;
  /** All channels have been read and accepted over this connection. */
  #hasBeenRead = false;

  constructor(link: Link<S0Options, S0Memory>, conversation: Conversation) {
    this.#link = link;
    this.#conversation = conversation;
  }

  get inUse(): string[] {
    return channelsInUse(this.#link.config, this.#link.memory);
  }

  /** Takes the count that the board sends with a pulse. False while that count is unconfirmed. */
  onPulse(id: string, count: number): boolean {
    if (!this.#roundCounts || !this.inUse.includes(id)) return this.#report({ [id]: count }, true);
    if (id in this.#roundCounts) this.#roundCounts[id] = count;
    return true;
  }

  async read(id: string): Promise<void> {
    for (let reads = 0; reads < 2; reads++) if (this.#report({ [id]: await this.#ask(id) }, true)) return;
    await this.readAll([id]);
  }

  /** Reads these channels and all that are in use, until the judge accepts their counts. */
  async readAll(ids: string[] = []): Promise<void> {
    const isThere = (id: string): boolean => ids.includes(id) || id in this.settings;
    let wanted = ids;
    for (let rounds = 0; rounds < MAX_READ_ROUNDS; rounds++) {
      const counts: Record<string, number> = {};
      this.#roundCounts = counts;
      try {
        for (const id of new Set([...wanted, ...this.inUse.filter(isThere)])) counts[id] = await this.#ask(id);
      } finally {
        this.#roundCounts = undefined;
      }
      this.unconfirmed = !this.#report(counts, false);
      if (!this.unconfirmed) {
        this.#hasBeenRead = true;
        this.#rememberLimits();
        return;
      }
      wanted = wanted.filter((id) => counts[id] !== 0);
    }
  }

  reportFactoryReset(): void {
    this.#link.reportCounts({ counts: {}, booted: true }, this.#rules());
  }

  async #ask(id: string): Promise<number> {
    const { settings, count } = await this.#conversation.require(`channel ${id} info`, 'channel');
    this.settings[id] = settings;
    if (this.#hasBeenRead) this.#rememberLimits();
    return count;
  }

  #report(all: Record<string, number>, partial: boolean): boolean {
    const used = Object.entries(all).filter(([id, count]) => this.#isUsed(id, count));
    for (const [id] of used) this.heardAtMs.set(id, monotonicMs());
    const accepted =
      used.length === 0 ||
      this.#link.reportCounts(
        { counts: Object.fromEntries(used), partial, lostSettings: this.#lostSettings },
        this.#rules(),
      ).accepted;
    return accepted && Object.entries(all).every(([id, count]) => count === 0 || this.inUse.includes(id));
  }

  get #lostSettings(): boolean {
    if (this.#hasBeenRead) return false;
    const adjusted = this.inUse.filter((id) => this.#link.memory.adjusted?.includes(id));
    return adjusted.length > 0 && adjusted.every((id) => hasFactoryLimits(this.settings[id]));
  }

  #rememberLimits(): void {
    const adjusted = this.inUse.filter((id) => id in this.settings && !hasFactoryLimits(this.settings[id]));
    if (sameJson(adjusted, this.#link.memory.adjusted ?? [])) return;
    this.#link.memory.adjusted = adjusted;
    this.#link.remember();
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
    return {
      modulus: COUNT_MODULUS,
      maxPerSecond: 1000 / (shortestMs + 1),
      reportsEachPulse: true,
      savesCounts: 'always',
    };
  }
}
