import { randomBytes } from 'node:crypto';
import { type Logger, monotonicMs } from '../common/index.ts';
import { type DecodedCopy, decodeCopy, type State, splitStateKey } from '../storage/index.ts';
import { goesOnFrom } from './device-state.ts';

const RESTORE_WAITS_MS = 3000;

export interface BrokerConnection {
  connected: boolean;
  /** The first try to connect has not ended yet. */
  isFirstTry?: boolean;
  /** When the broker became unreachable or stalled, by `monotonicMs()`. Undefined while commands can come. */
  awaySinceMs: number | undefined;
}

/** What has been found under the base topic. */
export interface BrokerFindings {
  baseTopic: string;
  /** The texts of `copy` events, by `<name>/<type>`. Undefined if the broker does not let the gateway read them. */
  copies: ReadonlyMap<string, string> | undefined;
  /** `unknown` while a slow copy, or another gateway, may still show. */
  otherGateway: 'unknown' | 'none' | 'alive';
}

type FoundCopy = DecodedCopy & { name: string; type: string };

/** What the gateway has been told of the broker. */
export class Broker {
  /** Marks the copies that this run sends. */
  readonly runId = randomBytes(6).toString('hex');
  /** The ids of the states whose totals this run has sent in a copy. */
  readonly publishedInThisRun = new Set<string>();
  /** By the id of a state. Copies are compared with these, because this run raises the revisions itself. */
  readonly revisionsAtStart: ReadonlyMap<string, number>;
  /** `none`: no output speaks to a broker. `there`: it has answered, or is being tried for the first time. */
  presence: 'none' | 'away' | 'there' = 'none';
  connection: BrokerConnection = { connected: false, isFirstTry: true, awaySinceMs: monotonicMs() };
  findings: BrokerFindings | undefined;
  readonly #log: Logger;
  readonly #startedAtMs = monotonicMs();
  /** By key and text, so that each is decoded, and logged, once. */
  #copies = new Map<string, FoundCopy | undefined>();

  constructor({ devices }: State, log: Logger) {
    this.revisionsAtStart = new Map(Object.values(devices).map(({ id, revision }) => [id, revision]));
    this.#log = log;
  }

  setConnection(connection: BrokerConnection): void {
    this.connection = connection;
    this.presence = connection.connected || connection.isFirstTry ? 'there' : 'away';
  }

  setFindings(findings: BrokerFindings): void {
    this.findings = findings;
    this.presence = 'there';
    const known = this.#copies;
    this.#copies = new Map();
    for (const [key, text] of findings.copies ?? [])
      this.#copies.set(key + text, known.has(key + text) ? known.get(key + text) : this.#decode(key, text));
  }

  /**
   * The latest copy under a device's key. There is one for each type that the device has had. A copy is outdated if
   * another has gone on from it. Among the rest, the device's present type comes first.
   */
  latestCopy(name: string, type: string): FoundCopy | undefined {
    const found = [...this.#copies.values()].filter((copy): copy is FoundCopy => copy?.name === name);
    const isOutdated = (copy: FoundCopy): boolean =>
      found.some(({ state, rank }) => rank > copy.rank && goesOnFrom(state, copy.state.id));
    const current = found.filter((copy) => !isOutdated(copy)).sort((a, b) => b.state.revision - a.state.revision);
    return current.find((copy) => copy.type === type) ?? current[0];
  }

  /** A relay is switched on again only after a wait for the device's copy, which may hold a later OFF. */
  mayRestoreRelays(name: string): boolean {
    const { copies, otherGateway } = this.findings ?? {};
    const hasCome = [...this.#copies.values()].some((copy) => copy?.name === name);
    const noneCanCome = copies !== undefined && otherGateway === 'none';
    return hasCome || noneCanCome || monotonicMs() - this.#startedAtMs > RESTORE_WAITS_MS;
  }

  #decode(key: string, text: string): FoundCopy | undefined {
    const { name, type } = splitStateKey(key);
    const copy = decodeCopy(text, name);
    if (typeof copy !== 'string') return { ...copy, name, type };
    this.#log.warn({ device: name }, `The broker's copy of its state is not used, because ${copy}.`);
    return undefined;
  }
}
