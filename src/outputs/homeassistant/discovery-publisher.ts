import { type Changes, mapValues, type Problems, sameJson, type Timers } from '../../common/index.ts';
import type { Config } from '../../config/index.ts';
import type { Announced, StateStore } from '../../storage/index.ts';
import type { BrokerClient } from '../mqtt/index.ts';
import { type DescribedDevice, type DiscoveryPayload, discoveryMessages, revived } from './discovery.ts';

/** Home Assistant skips the rest of a config that arrives while it still sets up the one before. */
const PAUSE_MS = 1000;
const RETRY_MS = 30_000;
const MOST_REMOVED_DEVICES = 32;

export interface Sources {
  uplink: BrokerClient;
  store: StateStore;
  changes: Changes;
  problems: Problems;
  devices: ReadonlyMap<string, DescribedDevice>;
}

/** The present connection, and what it has carried. */
interface Session {
  timers: Timers;
  sent: Map<string, string>;
  due: boolean;
  busy: boolean;
  /** Home Assistant has just started. */
  born: boolean;
}

/** Tells Home Assistant what there is, and what is gone: leaving an entity out removes nothing. */
export class DiscoveryPublisher {
  readonly #sources: Sources;
  readonly #config: Config['homeassistant'];
  #session: Session | undefined;

  constructor(sources: Sources, config: Config['homeassistant']) {
    const { uplink, changes } = sources;
    this.#sources = sources;
    this.#config = config;
    if (config.enabled) uplink.subscribe(config.status_topic);
    changes.watch(() => this.#update());
    uplink.on('connected', (timers) => {
      this.#session = { timers, sent: new Map(), due: false, busy: false, born: false };
      this.#update(true);
    });
    uplink.on('message', (topic, payload, isOld) => {
      if (topic !== config.status_topic || isOld || payload.toString() !== 'online' || !this.#session) return;
      this.#session.sent.clear();
      this.#session.born = true;
      this.#update();
    });
  }

  /** Announces whatever has changed, after a pause that also gathers changes that come together. */
  #update(knownOnesAtOnce = false): void {
    const session = this.#session;
    if (!session) return;
    session.due = true;
    if (session.busy) return;
    session.busy = true;
    const pause = (): Promise<void> => session.timers.sleep(PAUSE_MS * (1 + Math.random() / 4));
    const run = async (): Promise<void> => {
      // What Home Assistant knows from an earlier run must be put right before anything says `online`.
      if (knownOnesAtOnce) await this.#announce(session, true);
      while (session.due) {
        await pause();
        session.due = false;
        const { born } = session;
        session.born = false;
        if (born && (await this.#revive())) await session.timers.sleep(3 * PAUSE_MS);
        await this.#announce(session, false, born);
        if (!born) continue;
        await pause();
        this.#sources.uplink.repeatStates();
      }
    };
    // A lost connection ends it, and the next one starts afresh.
    run()
      .catch(() => {})
      .finally(() => {
        session.busy = false;
      });
  }

  #wanted(): Map<string, DiscoveryPayload> {
    const { uplink, devices, problems, store } = this.#sources;
    if (!this.#config.enabled) return new Map();
    const known = Object.keys(store.state.announced);
    const isDue = (name: string): boolean =>
      problems.list.some(({ device }) => device === name) ||
      known.some((topic) => topic.endsWith(`/${devices.get(name)?.identity}/config`));
    return discoveryMessages(this.#config.discovery_prefix, uplink.topics, [...devices.values()], isDue);
  }

  /** Shows Home Assistant what was removed, which then counts as announced again. Tells whether there was any. */
  async #revive(): Promise<boolean> {
    const { uplink, store } = this.#sources;
    const { announced, removed } = store.state;
    const wanted = this.#wanted();
    const topics = Object.keys(removed);
    for (const [topic, components] of Object.entries(removed)) {
      announced[topic] = { ...components, ...announced[topic] };
      delete removed[topic];
      await uplink.deliver(
        topic,
        revived(topic, components, wanted.get(topic), `${uplink.topics.base}/bridge/removed`),
        false,
      );
    }
    return topics.length > 0;
  }

  /** `isHeard` says that Home Assistant is known to run, so that it cannot miss a removal. */
  async #announce(session: Session, onlyKnown: boolean, isHeard = false): Promise<void> {
    const { uplink, store } = this.#sources;
    const { announced, removed } = store.state;
    const before = structuredClone({ announced, removed });
    const wanted = this.#wanted();
    const noteRemoved = (topic: string, gone: Record<string, Announced>): void => {
      const isWanted = (key: string): boolean => key in (wanted.get(topic)?.components ?? {});
      const all = Object.entries({ ...removed[topic], ...(isHeard ? {} : gone) }).filter(([key]) => !isWanted(key));
      delete removed[topic];
      if (all.length > 0 && Object.keys(removed).length < MOST_REMOVED_DEVICES)
        removed[topic] = Object.fromEntries(all);
    };

    for (const [topic, components] of Object.entries(announced).filter(([each]) => !wanted.has(each))) {
      if (!(await uplink.deliver(topic, '', true))) continue;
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
      // An entity keeps its last number through a change of its unit, unless it is made unknown first. So its old topic is
      // cleared, be it one that the broker still retains or one that was announced.
      uplink.retained.repair(isTiedToAUnit);
      const abandoned = Object.entries(announced[topic] ?? {}).flatMap(([key, old]) =>
        old.topic && old.topic !== components[key]?.topic ? old.topic : [],
      );
      for (const source of new Set(abandoned))
        if (!Object.values(components).some((each) => each.topic === source)) await uplink.deliver(source, '{}', false);
      if (!(await uplink.deliver(topic, text, true))) {
        session.timers.after(RETRY_MS, () => this.#update());
        continue;
      }
      session.sent.set(topic, text);
      announced[topic] = components;
      noteRemoved(topic, gone);
      // It must follow once more, without the stubs.
      session.due ||= Object.keys(gone).length > 0;
    }
    if (!sameJson({ announced, removed }, before)) void store.saveNow();
  }
}

function isTiedToAUnit(topic: string): boolean {
  return topic.includes('/calm/counter_');
}
