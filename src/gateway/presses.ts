import { type ClockWatcher, HOUR_MS, monotonicMs } from '../common/index.ts';
import { findPoint, type Link, type Point, type Settings } from '../devices/index.ts';
import type { Ledger } from '../metering/index.ts';
import type { BrokerStatus } from './broker-status.ts';
import type { Emit } from './events.ts';
import type { DeviceHealth } from './snapshot.ts';

/** Within this time of a boot or a change of `edge`, an X2 counts each input that is already at the counted level. */
const SETTLE_MS = 1000;
const DAMAGE_REMEMBERED_MS = HOUR_MS;

/** An input with a counter shows even a press that begins and ends between two reports. */
export function showsPresses(point: Point, points: readonly Point[]): boolean {
  return point.kind === 'input' && findPoint(points, 'counter', point.id) !== undefined;
}

interface PressesInputs {
  ledger: Pick<Ledger, 'trail'>;
  figures: Pick<DeviceHealth, 'bad_frames'>;
  clock: Pick<ClockWatcher, 'stoodStill'>;
  broker: Pick<BrokerStatus, 'connection'>;
  emit: Emit;
}

/** Emits a `press` when an input has counted. People switch things with these, so an old or doubtful one is left out. */
export class Presses {
  readonly #inputs: PressesInputs;
  #ids: string[] = [];
  /** By input: the lifetime count up to which presses have been emitted or left out. */
  readonly #handled = new Map<string, number>();
  /** Undefined until the present connection has brought a report. */
  #reportAtMs: number | undefined;
  #edge: Settings[string] = 'rising';
  #settledAtMs = 0;
  #badFrames = 0;
  #damagedAtMs = Number.NEGATIVE_INFINITY;

  constructor(inputs: PressesInputs) {
    this.#inputs = inputs;
  }

  setPoints(points: readonly Point[]): void {
    this.#ids = points.filter((point) => showsPresses(point, points)).map(({ id }) => id);
  }

  connect(): void {
    this.#reportAtMs = undefined;
  }

  onSettings({ edge = this.#edge }: Settings): void {
    if (edge !== this.#edge) this.#settledAtMs = monotonicMs() + SETTLE_MS;
    this.#edge = edge;
  }

  /** The report is already in the ledger. */
  onReport({ conclusion, accepted }: ReturnType<Link['reportCounts']>): void {
    if (this.#ids.length === 0) return;
    const { ledger, figures, emit } = this.#inputs;
    const nowMs = monotonicMs();
    // A port that has just been opened often gives half a line, which is no damage.
    if (this.#reportAtMs !== undefined && (!accepted || figures.bad_frames > this.#badFrames))
      this.#damagedAtMs = nowMs;
    this.#badFrames = figures.bad_frames;
    if (conclusion === 'garbled') return;
    const showsNewPresses = conclusion === 'ran_on' && this.#canTrustNewCounts;
    if (conclusion === 'restarted') this.#settledAtMs = nowMs + SETTLE_MS;
    this.#reportAtMs = nowMs;

    for (const id of this.#ids) {
      const counts = ledger.trail.tallies[id];
      if (!counts) continue;
      const [latest, confirmed] = [counts.latest.count, counts.confirmed.count];
      const handled = this.#handled.get(id) ?? latest;
      // A damaged digit looks like presses. So several presses, or any after recent damage, wait for a second report.
      const isDoubtful = latest > handled + 1 || nowMs - this.#damagedAtMs < DAMAGE_REMEMBERED_MS;
      const count = showsNewPresses && isDoubtful ? Math.min(latest, Math.max(confirmed, handled)) : latest;
      this.#handled.set(id, count);
      if (showsNewPresses && count > handled) emit({ kind: 'press', id, count: count - handled });
    }
  }

  /** False if this report's new counts may be old, may come from a boot, or could only be sent late. */
  get #canTrustNewCounts(): boolean {
    const { clock, broker } = this.#inputs;
    if (this.#reportAtMs === undefined || clock.stoodStill || !broker.connection.connected) return false;
    return this.#reportAtMs >= this.#settledAtMs;
  }
}
