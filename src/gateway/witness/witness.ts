import { isRecord, mapValues, monotonicMs } from '../../common/index.ts';
import { afterBoardRestart, type RelayConfig } from '../../devices/index.ts';
import { mergeWithBackup } from '../../metering/index.ts';
import {
  type DeviceRecord,
  type DeviceState,
  type History,
  openSealed,
  type RelayRecord,
} from '../../storage/index.ts';
import type { Device } from '../device.ts';
import type { Services } from '../surroundings.ts';

const RESTORE_WAITS_MS = 3000;
const MOST_COPIES = 256;

/** The broker as a second witness: where it knows a later state than the disk, the gateway takes that up. */
export class Witness {
  compared = false;
  readonly #startedAtMs = monotonicMs();
  readonly #history: History;
  /** What the broker has sent, by topic, until a device of that name is compared with it. */
  readonly #copies = new Map<string, string>();

  constructor(history: History) {
    this.#history = history;
  }

  get mayRestore(): boolean {
    return this.compared || monotonicMs() - this.#startedAtMs > RESTORE_WAITS_MS;
  }

  listen(services: Services): void {
    const { uplink, devices, store } = services;
    uplink.on('message', (topic, payload) => {
      if (!uplink.connected && uplink.topics.isBackup(topic) && payload.length > 0 && this.#copies.size < MOST_COPIES)
        this.#copies.set(topic, payload.toString());
    });
    uplink.on('subscribed', (couldRead) => {
      if (!couldRead) return;
      for (const device of devices.values()) this.compare(device, services);
      this.compared = true;
      void store.saveNow();
    });
  }

  compare(device: Device, services: Services): void {
    const { topics, retained } = services.uplink;
    const { name, config, stored, log } = device;
    const [topic, formerTopic] = [topics.backup(name, config.type), topics.backup(config.formerly ?? '', config.type)];
    const sealed = this.#copies.get(topic) ?? this.#copies.get(formerTopic);
    this.#copies.delete(topic);
    // Only a topic that is known can be cleared.
    if (this.#copies.delete(formerTopic)) retained.set(formerTopic, '');
    retained.forget((each) => each === formerTopic);
    if (sealed === undefined) return;
    const later = openSealed(sealed);
    if (typeof later === 'string') log.warn(`The broker's copy of its state is not used, because ${later}.`);
    if (typeof later === 'string' || later.revision <= stored.revision) return;

    log.warn(
      'The broker knows a later state than the state folder, and the gateway goes on from that: totals, settings and relays.',
    );
    this.#history.correct((entry) => {
      const { name: owner, path = [] } = topics.split(entry.topic) ?? {};
      if (owner !== name || !isRecord(entry.payload)) return entry;
      if (path[0] === 'counter') return undefined;
      return path[0] === 'measurement'
        ? { ...entry, payload: { ...entry.payload, energy: null, energy_reverse: null, charge: null } }
        : entry;
    });
    services
      .replace(device, joined(device, later))
      .catch((error) => log.error(error, 'A fault in taking up the state.'));
  }
}

/** The broker's state, with all that has happened since this start. */
function joined({ stored, totals, config }: Device, later: DeviceRecord): DeviceState {
  const { ledger, restarted } = mergeWithBackup(stored, totals.firstReports, later);
  const { relays: configs = {} } = config as { relays?: Record<string, RelayConfig> };
  const relays = mapValues({ ...stored.relays, ...later.relays }, (told, id): RelayRecord => {
    const own = stored.relays[id];
    // The broker came too late, and an old backup has switched on what was last told to be off.
    if (own?.owes === 'off' || (own?.restored && !told.latched)) return { on: own.on, latched: false, owes: 'off' };
    if (own?.restored) return own;
    return restarted ? afterBoardRestart(told, configs[id] ?? {}) : told;
  });
  const { revision, identity = stored.identity, firstUnits, overrides, lights } = later;
  return { ...ledger, revision, identity, firstUnits, overrides, lights, relays, memory: stored.memory };
}
