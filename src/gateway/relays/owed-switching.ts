import { messageOf, type Timers } from '../../common/index.ts';
import type { BrokerStatus } from '../broker-status.ts';
import { NO_DEADLINE } from '../commands/driver-queue.ts';
import type { Interlocks } from './interlocks.ts';
import type { Relays } from './relays.ts';

const RETRY_MS = 2000;
const LOOK_AGAIN_MS = 250;
const PROBLEM_MS = 60_000;

/** Makes each switching that a relay's record `owes`, such as the ON of `restore`, until the board confirms it. */
export class OwedSwitching {
  readonly #relays: Relays;
  readonly #interlocks: Interlocks;
  readonly #broker: Pick<BrokerStatus, 'mayRestoreRelays'>;
  readonly #timers: Timers;
  readonly #underWay = new Set<string>();

  constructor(relays: Relays, interlocks: Interlocks, broker: Pick<BrokerStatus, 'mayRestoreRelays'>, timers: Timers) {
    this.#relays = relays;
    this.#interlocks = interlocks;
    this.#broker = broker;
    this.#timers = timers;
    // Only `restore` may switch a relay on after a start or a reload, and it may have left the config.
    for (const [id, record] of Object.entries(relays.records))
      if (record.owes === 'on' && !relays.configs[id]?.restore)
        relays.records[id] = { ...record, owes: undefined, latched: false };
  }

  /** Called when a record has changed, and when the device has connected. */
  check(): void {
    for (const [id, { owes }] of Object.entries(this.#relays.records)) {
      if (!owes || this.#underWay.has(id)) continue;
      this.#underWay.add(id);
      // Not at once: the driver is still in the call that has changed the record.
      queueMicrotask(() => void this.#switch(id).finally(() => this.#underWay.delete(id)));
    }
  }

  async #switch(id: string): Promise<void> {
    const relays = this.#relays;
    const pause = (ms: number): Promise<void> => this.#timers.sleep(ms).catch(() => {});
    while (relays.connected && relays.has(id) && relays.records[id]?.owes) {
      const { owes } = relays.records[id];
      if (!relays.isRightBoard || (owes === 'on' && !this.#broker.mayRestoreRelays(relays.deviceName))) {
        await pause(LOOK_AGAIN_MS);
        continue;
      }
      const failure = await this.#interlocks
        .submit(relays, { kind: 'make_owed_switch', id }, NO_DEADLINE)
        .then(() => undefined, messageOf);
      const message = `Relay ${id} could not be switched ${owes}. ${failure}`;
      // A relay that is still on needs no ON, so it is no problem if the other board of its interlock is away.
      const isProblem = failure && !(owes === 'on' && relays.stateOf(id));
      relays.problems.set(`relay ${id}`, isProblem ? { code: 'relay_failed', message } : undefined, PROBLEM_MS);
      if (failure) await pause(RETRY_MS);
    }
  }
}
