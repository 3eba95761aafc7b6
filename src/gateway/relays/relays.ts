import { ExplainedError, monotonicMs, type OwnProblems } from '../../common/index.ts';
import type { Command, Point, RelayConfig } from '../../devices/index.ts';
import type { RelayRecord } from '../../storage/index.ts';
import type { Outcome } from '../commands/command-queue.ts';
import type { DriverQueue } from '../commands/driver-queue.ts';
import type { SwapCheck } from '../totals/swap-check.ts';

export type RelayCommand = Extract<Command, { kind: 'switch' | 'pulse' | 'make_owed_switch' }>;

type Swap = Pick<SwapCheck, 'boardOwner' | 'isRightBoard'>;

/** The relays of one device. Each map is by the relay's id. */
export class Relays {
  readonly deviceName: string;
  readonly configs: Record<string, RelayConfig>;
  /** What each relay was last told. The driver keeps these up to date, and they are stored. */
  readonly records: Record<string, RelayRecord>;
  readonly problems: Pick<OwnProblems, 'set'>;
  /** As the board has confirmed them. Null is unknown. */
  readonly #states = new Map<string, { on: boolean | null; sinceMs: number }>();
  readonly #queue: DriverQueue;
  readonly #swap: Swap;
  #ids: string[] = [];

  constructor(
    deviceName: string,
    configs: Record<string, RelayConfig>,
    records: Record<string, RelayRecord>,
    queue: DriverQueue,
    swap: Swap,
    problems: Pick<OwnProblems, 'set'>,
  ) {
    this.deviceName = deviceName;
    this.configs = configs;
    this.records = records;
    this.#queue = queue;
    this.#swap = swap;
    this.problems = problems;
  }

  get connected(): boolean {
    return this.#queue.connected;
  }

  get isRightBoard(): boolean {
    return this.#swap.isRightBoard;
  }

  /** The board is connected, and has yet to show whose it is. */
  get isAwaitingBoard(): boolean {
    return this.connected && this.#swap.boardOwner === 'unseen' && !this.isRightBoard;
  }

  setState(id: string, on: boolean | null): void {
    if (this.stateOf(id) !== on) this.#states.set(id, { on, sinceMs: monotonicMs() });
  }

  stateOf(id: string): boolean | null {
    return this.#states.get(id)?.on ?? null;
  }

  /** For how long the relay has been known to be off. */
  offForMs(id: string): number {
    const state = this.#states.get(id);
    return state?.on === false ? monotonicMs() - state.sinceMs : 0;
  }

  setPoints(points: readonly Point[]): void {
    this.#ids = points.filter(({ kind }) => kind === 'relay').map(({ id }) => id);
  }

  /** Whether the board has this relay, as far as is known. */
  has(id: string): boolean {
    return this.#ids.includes(id);
  }

  refuseUnlessReady(): void {
    this.#queue.refuseIfOffline();
    if (this.#swap.boardOwner === 'suspect')
      throw new ExplainedError(
        `The board on ${this.deviceName}'s port may be another device's, so no relay is switched. See "tty2mqtt status".`,
      );
  }

  /** Only `Interlocks` calls this, so that no command gets past an interlock. */
  async send(command: RelayCommand, deadlineMs: number): Promise<Outcome> {
    this.refuseUnlessReady();
    return this.#queue.submit({ relay: command.id, supersedes: isOnOrOff(command), deadlineMs }, (send) =>
      send(command),
    );
  }
}

export function isOnOrOff(command: RelayCommand): boolean {
  return command.kind === 'switch' && command.to !== 'toggle';
}
