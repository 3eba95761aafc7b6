import { randomBytes } from 'node:crypto';
import { EventEmitter } from 'node:events';
import { monotonicMs } from '../common/index.ts';
import { type DeviceRecord, splitStateKey } from '../storage/index.ts';

const RESTORE_WAITS_MS = 3000;

export interface BrokerConnection {
  connected: boolean;
  /** When the broker became unreachable or stalled, by `monotonicMs()`. Undefined while commands can come. */
  awaySinceMs: number | undefined;
}

/** What has been found under the base topic. */
export interface BrokerFindings {
  baseTopic: string;
  /** The texts of `backup` events, by `<name>/<type>`. Undefined if the broker does not let the gateway read them. */
  copies: ReadonlyMap<string, string> | undefined;
  /** `unknown` while a slow copy, or another gateway, may still show. */
  otherGateway: 'unknown' | 'none' | 'alive';
}

/** What this run has done with the totals of one id. It outlasts a device that is built anew. */
export interface TotalsInThisRun {
  revisionAtStart: number;
  published: boolean;
}

/** What the gateway has been told of the broker. Until it is told, the broker is away. */
export class BrokerStatus extends EventEmitter<{ change: [] }> {
  /** Marks the copies that this run sends. */
  readonly runId = randomBytes(6).toString('hex');
  connection: BrokerConnection = { connected: false, awaySinceMs: monotonicMs() };
  findings: BrokerFindings | undefined;
  readonly #totals = new Map<string, TotalsInThisRun>();
  readonly #startedAtMs = monotonicMs();

  constructor() {
    super();
    this.setMaxListeners(0); // each device listens
  }

  /** A relay is switched on again only after a wait for the broker's copy, which may hold a later OFF. */
  mayRestoreRelays(deviceName: string): boolean {
    const { copies, otherGateway } = this.findings ?? {};
    const hasCome = [...(copies?.keys() ?? [])].some((key) => splitStateKey(key).name === deviceName);
    const cannotCome = copies !== undefined && otherGateway === 'none';
    return hasCome || cannotCome || monotonicMs() - this.#startedAtMs > RESTORE_WAITS_MS;
  }

  inThisRun({ id, revision }: DeviceRecord): TotalsInThisRun {
    const totals = this.#totals.get(id) ?? { revisionAtStart: revision, published: false };
    this.#totals.set(id, totals);
    return totals;
  }
}
