import { mapValues, sameJson, type Timers } from '../../common/index.ts';
import type { Config } from '../../config/index.ts';
import type { DeviceSnapshot, Gateway } from '../../gateway/index.ts';
import type { Announced, StateStore } from '../../storage/index.ts';
import type { BrokerClient } from '../mqtt/index.ts';
import { isUnknownPosition } from './components.ts';
import { type DiscoveryPayload, discoveryMessages, withRemovedEntities } from './discovery.ts';

/** Home Assistant skips the rest of a config that arrives while it still sets up the one before. */
const PAUSE_MS = 1000;
const RETRY_MS = 30_000;
const MOST_REMOVED_DEVICES = 32;

type DiscoveryGateway = Pick<Gateway, 'snapshot' | 'subscribe'>;
type DiscoveryStore = Pick<StateStore, 'state' | 'saveNow'>;

/** The present connection to the broker, and the configs that were sent over it. */
interface Session {
  timers: Timers;
  sent: Map<string, string>;
  due: boolean;
  busy: boolean;
  /** Home Assistant has sent its birth message. */
  justStarted: boolean;
}

/** Publishes the discovery configs. Entities that are gone are removed by name, as leaving one out removes nothing. */
export class DiscoveryPublisher {
  readonly #gateway: DiscoveryGateway;
  readonly #client: BrokerClient;
  readonly #store: DiscoveryStore;
  readonly #config: Config['homeassistant'];
  #session: Session | undefined;

  constructor(gateway: DiscoveryGateway, client: BrokerClient, store: DiscoveryStore, config: Config['homeassistant']) {
    this.#gateway = gateway;
    this.#client = client;
    this.#store = store;
    this.#config = config;
  }

  start(): void {
    const config = this.#config;
    if (config.enabled) this.#client.subscribe(config.status_topic);
    if (config.enabled) this.#client.repeatsAfterOnline = isUnknownPosition;
    this.#gateway.subscribe(({ kind }) => kind === 'changed' && this.#update());
    this.#client.on('connected', (timers, beforeOnline) => {
      this.#session = { timers, sent: new Map(), due: false, busy: false, justStarted: false };
      // Configs from an earlier run must be corrected before any topic says `online`.
      const corrected = this.#announce(this.#session, true).catch(() => {});
      beforeOnline(corrected);
      this.#update(corrected);
    });
    this.#client.on('message', (topic, payload, isOld) => {
      if (topic !== config.status_topic || isOld || payload.toString() !== 'online' || !this.#session) return;
      this.#session.sent.clear();
      this.#session.justStarted = true;
      this.#update();
    });
  }

  /** Announces whatever has changed, after a pause that also gathers changes that come together. */
  #update(after?: Promise<void>): void {
    const session = this.#session;
    if (!session) return;
    session.due = true;
    if (session.busy) return;
    session.busy = true;
    const pause = (): Promise<void> => session.timers.sleep(PAUSE_MS * (1 + Math.random() / 4));
    const run = async (): Promise<void> => {
      await after;
      while (session.due) {
        await pause();
        session.due = false;
        const { justStarted } = session;
        session.justStarted = false;
        if (justStarted && (await this.#announceRemovedAgain())) await session.timers.sleep(3 * PAUSE_MS);
        await this.#announce(session, false, justStarted);
        if (!justStarted) continue;
        await pause();
        this.#client.repeatStates();
      }
    };
    // A lost connection ends the run, and the next connection starts a new one.
    run()
      .catch(() => {})
      .finally(() => {
        session.busy = false;
      });
  }

  #wanted(): Map<string, DiscoveryPayload> {
    if (!this.#config.enabled) return new Map();
    const { devices } = this.#gateway.snapshot();
    const known = Object.keys(this.#store.state.announced);
    const isDue = ({ health, identity }: DeviceSnapshot): boolean =>
      health.online || health.last_error !== null || known.some((topic) => topic.endsWith(`/${identity}/config`));
    return discoveryMessages(this.#config.discovery_prefix, this.#client.topics, devices, isDue);
  }

  /** Announces removed entities once more, so that Home Assistant can remove them. Tells whether there were any. */
  async #announceRemovedAgain(): Promise<boolean> {
    const { announced, removed } = this.#store.state;
    const wanted = this.#wanted();
    const topics = Object.keys(removed);
    for (const [topic, components] of Object.entries(removed)) {
      announced[topic] = { ...components, ...announced[topic] };
      delete removed[topic];
      await this.#client.deliver(
        topic,
        withRemovedEntities(topic, components, wanted.get(topic), `${this.#client.topics.base}/bridge/removed`),
        false,
      );
    }
    return topics.length > 0;
  }

  /** `isListening` says that Home Assistant is known to run, so that it cannot miss a removal. */
  async #announce(session: Session, onlyKnown: boolean, isListening = false): Promise<void> {
    const { announced, removed } = this.#store.state;
    const before = structuredClone({ announced, removed });
    const wanted = this.#wanted();
    const noteRemoved = (topic: string, gone: Record<string, Announced>): void => {
      const isWanted = (key: string): boolean => key in (wanted.get(topic)?.components ?? {});
      const all = Object.entries({ ...removed[topic], ...(isListening ? {} : gone) }).filter(([key]) => !isWanted(key));
      delete removed[topic];
      if (all.length > 0 && Object.keys(removed).length < MOST_REMOVED_DEVICES)
        removed[topic] = Object.fromEntries(all);
    };

    for (const [topic, components] of Object.entries(announced).filter(([each]) => !wanted.has(each))) {
      if (!(await this.#client.deliver(topic, '', true))) continue;
      noteRemoved(topic, components);
      session.sent.delete(topic);
      delete announced[topic];
    }
    for (const [topic, payload] of wanted) {
      if (onlyKnown && !announced[topic]) continue;
      const gone = Object.fromEntries(
        Object.entries(announced[topic] ?? {}).filter(([key]) => !(key in payload.components)),
      );
      const text = JSON.stringify({
        ...payload,
        components: { ...payload.components, ...mapValues(gone, ({ platform }) => ({ platform })) },
      });
      if (session.sent.get(topic) === text) continue;
      const components = mapValues(payload.components, ({ platform, state_topic: source }) => ({
        platform,
        topic: source && isTiedToAUnit(source) ? source : undefined,
      }));
      // Home Assistant would show an entity's last number in its new unit. Clearing the old unit's topic makes the entity
      // unknown first. That topic may be one that the broker still retains, or one that was announced.
      this.#client.retained.repair(isTiedToAUnit);
      const abandoned = Object.entries(announced[topic] ?? {}).flatMap(([key, old]) =>
        old.topic && old.topic !== components[key]?.topic ? old.topic : [],
      );
      for (const source of new Set(abandoned))
        if (!Object.values(components).some((each) => each.topic === source))
          await this.#client.deliver(source, '{}', false);
      if (!(await this.#client.deliver(topic, text, true))) {
        session.timers.after(RETRY_MS, () => this.#update());
        continue;
      }
      session.sent.set(topic, text);
      announced[topic] = components;
      noteRemoved(topic, gone);
      // A config that removes entities must be sent once more, without their stubs.
      session.due ||= Object.keys(gone).length > 0;
    }
    if (!sameJson({ announced, removed }, before)) void this.#store.saveNow();
  }
}

function isTiedToAUnit(topic: string): boolean {
  return topic.includes('/calm/counter_');
}
