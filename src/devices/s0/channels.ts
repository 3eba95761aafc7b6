import { ExplainedError, flatten, monotonicMs, nest } from '../../common/index.ts';
import type { Link, Settings } from '../contract/index.ts';
import type { Conversation } from './conversation.ts';
import { Counts } from './counts.ts';
import { hasFactoryLimits, type S0Memory, type S0Options, WIDE_LIMITS, whyNothingCounts } from './description.ts';
import { type ChannelSettings, setChannelCommand } from './protocol.ts';

/** A board without FRAM loses its limits at a silent restart, and may then never report a pulse again. */
const QUIET_CHECK_MS = 30_000;

type WantedChannels = Record<string, Partial<ChannelSettings> | undefined>;

/** Keeps the channels' limits right, with as few commands as possible: bytes during a pulse can hang the firmware. */
export class Channels {
  readonly counts: Counts;
  readonly #link: Link<S0Options, S0Memory>;
  readonly #conversation: Conversation;
  readonly #due = new Set<string>();
  /** Channels that were set over this connection, and so show in `config` whether in use or not. */
  readonly #changed = new Set<string>();
  readonly #warned = new Set<string>();
  #checking = false;
  #queue: Promise<unknown> = Promise.resolve();

  constructor(link: Link<S0Options, S0Memory>, conversation: Conversation) {
    this.#link = link;
    this.#conversation = conversation;
    this.counts = new Counts(link, conversation);
  }

  async setUp(ids: string[]): Promise<void> {
    await this.#enqueue(async () => {
      if (ids.length > 0) await this.counts.readAll(ids);
      for (const id of ids) await this.#correctSettings(id);
    });
    this.#reportSettings();
  }

  onPulse(id: string, count: number): void {
    if (!this.counts.onPulse(id, count)) this.#due.add(id);
    // Just after a pulse is the safest moment to ask.
    this.checkDue();
  }

  markQuietOnesDue(): void {
    for (const id of this.counts.inUse) {
      if (monotonicMs() - (this.counts.heardAtMs.get(id) ?? 0) >= QUIET_CHECK_MS) this.#due.add(id);
    }
  }

  checkDue(): void {
    if (this.#checking || (this.#due.size === 0 && !this.counts.unconfirmed) || !this.#link.memory.hasChannels) return;
    this.#checking = true;
    this.#enqueue(async () => {
      if (this.counts.unconfirmed) await this.counts.readAll();
      for (const id of this.#due) {
        await this.counts.read(id);
        // Limits that have turned wrong mean a restart, which has reset the other channels too.
        if (await this.#correctSettings(id)) for (const other of this.counts.inUse) this.#due.add(other);
        this.#due.delete(id);
      }
      this.#checking = false;
      this.#reportSettings();
    }).catch(this.#link.fail);
  }

  change(changes: Settings): Promise<void> {
    return this.#enqueue(async () => {
      const targets = Object.entries(channelsIn(changes)).map(([id, change]) => {
        const present = this.counts.settings[id];
        const why = present ? whyNothingCounts({ ...present, ...change }) : 'this board has no such channel';
        if (why) throw new ExplainedError(`channels.${id}: ${why}`);
        return { id, target: { ...present, ...change } };
      });
      try {
        for (const { id, target } of targets) {
          this.#changed.add(id);
          await this.#write(id, target);
          this.#link.problems.set(`channel ${id}`, undefined);
        }
      } finally {
        this.#reportSettings();
      }
    });
  }

  #enqueue(work: () => Promise<void>): Promise<void> {
    const result = this.#queue.then(work);
    this.#queue = result.catch(() => {});
    return result;
  }

  /** Corrects the channel's settings, and returns whether they seemed wrong. */
  async #correctSettings(id: string): Promise<boolean> {
    const seemsWrong = this.#differences(id, this.#target(id)).length > 0;
    if (seemsWrong) {
      // What is written depends on what was read, so one damaged reply must not decide it.
      await this.counts.read(id);
      await this.#write(id, this.#target(id));
    }
    if (id in this.#link.config.counters && hasFactoryLimits(this.counts.settings[id]) && !this.#warned.has(id)) {
      this.#warned.add(id);
      this.#link.log.warn(
        `Channel ${id} is at its factory limits, which count only pulses of about 27 to 34 ms. ${adviceFor(id)}`,
      );
    }
    return seemsWrong;
  }

  #target(id: string): Partial<ChannelSettings> {
    const present = this.counts.settings[id];
    const wanted = channelsIn(this.#link.wanted())[id];
    const widen = id in this.#link.config.counters && hasFactoryLimits(present);
    const target = { ...present, ...(widen ? WIDE_LIMITS : {}), ...wanted };
    const why = whyNothingCounts(target);
    const matters = why && (wanted !== undefined || this.counts.inUse.includes(id));
    const message = `Channel ${id}: ${why}. It keeps the limits that it has. ${adviceFor(id)}`;
    this.#link.problems.set(`channel ${id}`, matters ? { code: 'nothing_counts', message } : undefined);
    return why ? { ...present, enabled: target.enabled } : target;
  }

  #differences(id: string, target: Partial<ChannelSettings>): [keyof ChannelSettings, number | boolean][] {
    const entries = Object.entries(target) as [keyof ChannelSettings, number | boolean][];
    return entries.filter(([key, value]) => this.counts.settings[id]?.[key] !== value);
  }

  /** Writes the settings and reads them back, because the firmware says OK to any number. */
  async #write(id: string, target: Partial<ChannelSettings>): Promise<void> {
    for (let round = 0; this.#differences(id, target).length > 0; round++) {
      if (round === 3)
        throw new ExplainedError(`Channel ${id} does not keep the settings written to it. Check the wiring.`);
      for (const [key, value] of this.#differences(id, target)) {
        await this.#conversation.require(setChannelCommand(id, key, value), 'ok');
      }
      await this.counts.read(id);
      this.#link.log.info(this.counts.settings[id], `Channel ${id} has new settings.`);
    }
  }

  #reportSettings(): void {
    const wanted = channelsIn(this.#link.wanted());
    const isShown = (id: string): boolean => this.counts.inUse.includes(id) || id in wanted || this.#changed.has(id);
    const shown = Object.entries(this.counts.settings).filter(([id]) => isShown(id));
    this.#link.report({ kind: 'settings', inForce: flatten({ channels: Object.fromEntries(shown) }) });
  }
}

function adviceFor(id: string): string {
  return `Set settings.channels.${id}.min_pulse_ms and max_pulse_ms.`;
}

function channelsIn(settings: Settings): WantedChannels {
  return (nest(settings).channels ?? {}) as WantedChannels;
}
