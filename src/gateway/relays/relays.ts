import { ExplainedError } from '../../common/index.ts';
import type { Command, Point, RelayConfig } from '../../devices/index.ts';
import type { RelayRecord } from '../../storage/index.ts';
import type { Outcome } from '../commands/command-queue.ts';
import type { DriverQueue } from '../commands/driver-queue.ts';
import type { SwapCheck } from '../totals/swap-check.ts';

export type RelayCommand = Extract<Command, { kind: 'switch' | 'pulse' | 'make_owed_switch' }>;

/** The relays of one device. Each map is by the relay's id. */
export class Relays {
  readonly deviceName: string;
  readonly configs: Record<string, RelayConfig>;
  /** What each relay was last told. The driver keeps these up to date, and they are stored. */
  readonly records: Record<string, RelayRecord>;
  /** As the board has confirmed them. Null is unknown. */
  readonly states = new Map<string, boolean | null>();
  readonly #queue: DriverQueue;
  readonly #swap: Pick<SwapCheck, 'boardOwner'>;
  #ids: string[] = [];

  constructor(
    deviceName: string,
    configs: Record<string, RelayConfig>,
    records: Record<string, RelayRecord>,
    queue: DriverQueue,
    swap: Pick<SwapCheck, 'boardOwner'>,
  ) {
    this.deviceName = deviceName;
    this.configs = configs;
    this.records = records;
    this.#queue = queue;
    this.#swap = swap;
  }

  get connected(): boolean {
    return this.#queue.connected;
  }

  setPoints(points: readonly Point[]): void {
    this.#ids = points.filter(({ kind }) => kind === 'relay').map(({ id }) => id);
  }

  /** Whether the board has this relay, as far as is known. */
  has(id: string): boolean {
    return this.#ids.includes(id);
  }

  /** Only `Interlocks` calls this, so that no command gets past an interlock. */
  async send(command: RelayCommand, deadlineMs: number): Promise<Outcome> {
    this.#queue.refuseIfOffline();
    if (this.#swap.boardOwner === 'suspect')
      throw new ExplainedError(
        `The board on ${this.deviceName}'s port may be another device's, so no relay is switched. See "tty2mqtt status".`,
      );
    return this.#queue.submit({ relay: command.id, supersedes: isOnOrOff(command), deadlineMs }, (send) =>
      send(command),
    );
  }
}

export function isOnOrOff(command: RelayCommand): boolean {
  return command.kind === 'switch' && command.to !== 'toggle';
}
