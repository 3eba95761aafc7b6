import { messageOf } from '../../common/index.ts';
import type { RelayConfig } from '../../devices/index.ts';
import type { Device } from '../device.ts';
import type { Surroundings } from '../surroundings.ts';

const RETRY_MS = 2000;
const LOOK_AGAIN_MS = 250;
const PROBLEM_MS = 60_000;

/** The switchings that the gateway makes by itself, because the config or an earlier command asks for them. */
export class RelayChores {
  readonly #device: Device;
  readonly #around: Surroundings;
  readonly #settle: (id: string) => Promise<unknown>;
  readonly #underWay = new Set<string>();
  /** Those that were switched off in this absence of the broker. */
  readonly #cutOff = new Set<string>();

  constructor(device: Device, around: Surroundings, settle: (id: string) => Promise<unknown>) {
    this.#device = device;
    this.#around = around;
    this.#settle = settle;
    const { relays = {} } = device.config as { relays?: Record<string, RelayConfig> };
    const guarded = Object.entries(relays).flatMap(([id, { off_after_broker_lost_s: limitS }]) =>
      limitS ? [{ id, limitS }] : [],
    );
    const watchBroker = (): void => {
      for (const { id, limitS } of guarded) this.#guard(id, limitS);
      around.life.afterInput(2 * LOOK_AGAIN_MS, watchBroker);
    };
    if (guarded.length > 0) around.life.afterInput(0, watchBroker);
  }

  /** Sets about whatever the relays' records say is owed. */
  check(): void {
    for (const [id, { owes }] of Object.entries(this.#around.stored.relays)) {
      if (!owes || this.#underWay.has(id)) continue;
      this.#underWay.add(id);
      // Not at once: the driver is in the middle of what has led to it.
      queueMicrotask(() => void this.#work(id).finally(() => this.#underWay.delete(id)));
    }
  }

  async #work(id: string): Promise<void> {
    const { stored, services, life } = this.#around;
    const isThere = (): boolean =>
      this.#device.commands.connected && this.#device.points.some((point) => point.kind === 'relay' && point.id === id);
    while (isThere() && stored.relays[id]?.owes) {
      const owes = stored.relays[id].owes;
      // The broker may know that it has been switched off since.
      const waits = owes === 'on' && !services.broker.mayRestoreRelays;
      const failure = waits ? undefined : await this.#settle(id).then(() => undefined, messageOf);
      const message = `Relay ${id} could not be switched ${owes}. ${failure}`;
      if (!waits)
        this.#around.problems.set(`relay ${id}`, failure ? { code: 'relay_failed', message } : undefined, PROBLEM_MS);
      if (waits || failure) await life.sleep(waits ? LOOK_AGAIN_MS : RETRY_MS).catch(() => {});
    }
  }

  #guard(id: string, limitS: number): void {
    const { stored, services, store, log } = this.#around;
    if (services.broker.awayMs < limitS * 1000) this.#cutOff.delete(id);
    else if (!this.#cutOff.has(id)) {
      this.#cutOff.add(id);
      const record = stored.relays[id] ?? { on: null, latched: false };
      if (record.on !== false || record.latched)
        log.warn(`The broker has been away for ${limitS} s, so relay ${id} is switched off.`);
      stored.relays[id] = { ...record, latched: false, owes: 'off' };
      void store.saveNow();
      this.check();
    }
  }
}
