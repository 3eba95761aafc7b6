import { HOUR_MS, monotonicMs } from '../../common/index.ts';
import { findPoint, type Point, type Settings } from '../../devices/index.ts';
import type { Context } from '../context.ts';
import type { Judged } from './counts.ts';

/** Within this time of a boot or a change of `edge`, an X2 counts each input that is already at the counted level. */
const SETTLE_MS = 1000;
const DAMAGE_REMEMBERED_MS = HOUR_MS;

/** An input with a counter shows even a press that begins and ends between two reports. */
export function showsPresses(point: Point, points: readonly Point[]): boolean {
  return point.kind === 'input' && findPoint(points, 'counter', point.id) !== undefined;
}

/** Emits a `press` when an input has counted. People switch things with these, so an old or doubtful one is left out. */
export class Presses {
  readonly #context: Context;
  /** By input: the lifetime count up to which presses have been emitted or left out. */
  readonly #handled = new Map<string, number>();
  /** Undefined until the present connection has brought a report. */
  #reportAtMs: number | undefined;
  #edge: Settings[string] = 'rising';
  #settledAtMs = 0;
  #badFrames = 0;
  #damagedAtMs = Number.NEGATIVE_INFINITY;

  constructor(context: Context) {
    this.#context = context;
  }

  connect(): void {
    this.#reportAtMs = undefined;
  }

  onSettings({ edge = this.#edge }: Settings): void {
    if (edge !== this.#edge) this.#settledAtMs = monotonicMs() + SETTLE_MS;
    this.#edge = edge;
  }

  /** `judged` is undefined for a garbled report. */
  onReport(judged: Judged | undefined, points: readonly Point[], badFrames: number): void {
    const { clock, emit } = this.#context;
    const nowMs = monotonicMs();
    const beforeMs = this.#reportAtMs;
    // A port that has just been opened often gives half a line, which is no damage.
    if (beforeMs !== undefined && (!judged?.accepted || badFrames > this.#badFrames)) this.#damagedAtMs = nowMs;
    this.#badFrames = badFrames;
    if (!judged) return;
    const { conclusion, lastAccepted, steps } = judged.verdict;
    // Only counts between two settled reports are presses. Others may be old, or may come from a boot.
    const areNew =
      conclusion === 'ran_on' && beforeMs !== undefined && beforeMs >= this.#settledAtMs && !clock.stoodStill;
    if (conclusion === 'restarted') this.#settledAtMs = nowMs + SETTLE_MS;
    this.#reportAtMs = nowMs;

    for (const [id, counts] of Object.entries(lastAccepted.tallies)) {
      // An input that an extension brings back has counted unseen, so it begins anew.
      if (!(id in judged.report.counts)) this.#handled.delete(id);
      if (!steps[id] && !this.#handled.has(id)) continue;
      const latest = counts.latest.count;
      const confirmed = counts.confirmed.count;
      const handled = this.#handled.get(id) ?? (steps[id]?.kind === 'first' ? confirmed : latest);
      // A damaged digit looks like presses. So several presses, or any after recent damage, wait for a second report.
      const isDoubtful = latest > handled + 1 || nowMs - this.#damagedAtMs < DAMAGE_REMEMBERED_MS;
      const count = areNew && isDoubtful ? Math.min(latest, Math.max(confirmed, handled)) : latest;
      this.#handled.set(id, count);
      if (areNew && count > handled && findPoint(points, 'input', id))
        emit({ kind: 'press', id, count: count - handled, seenAtMs: confirmed > handled ? beforeMs : nowMs });
    }
  }
}
