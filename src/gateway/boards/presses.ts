import { HOUR_MS, monotonicMs } from '../../common/index.ts';
import { findPoint, type Point, type Settings } from '../../devices/index.ts';
import type { Context } from '../context.ts';
import type { Judged } from './counts.ts';

/** Within this time of a boot or a change of `edge`, an X2 counts each input that is already at the counted level. */
const SETTLE_MS = 1000;
const DAMAGE_REMEMBERED_MS = HOUR_MS;
/** A report that is overdue by this much ends a gap, though the connection has lasted. */
const OVERDUE_MS = 3000;
/** After a gap, reports that follow each other this closely have waited in a buffer. */
const BACKLOG_MS = 80;

/** Emits a `press` when an input has counted. People switch things with these, so an old or doubtful one is left out. */
export class Presses {
  readonly #context: Context;
  /** By input: the lifetime count up to which presses have been emitted or left out. */
  readonly #handled = new Map<string, number>();
  /** By input: whether the present connection has last shown its contact closed. */
  readonly #contacts = new Map<string, boolean>();
  /** The inputs whose contacts have gone to the level that counts, since the last report. */
  readonly #withEdge = new Set<string>();
  /** Undefined until the present connection has brought a report. */
  #reportAtMs: number | undefined;
  #wereNew = false;
  #edge: Settings[string] = 'rising';
  #intervalMs = Number.POSITIVE_INFINITY;
  #settledAtMs = 0;
  #isBacklog = false;
  #badFrames = 0;
  #damagedAtMs = Number.NEGATIVE_INFINITY;

  constructor(context: Context) {
    this.#context = context;
  }

  connect(): void {
    this.#reportAtMs = undefined;
    this.#contacts.clear();
  }

  isClosed(id: string): boolean {
    return this.#contacts.get(id) === true;
  }

  onSettings({ edge = this.#edge, send_interval_ms: intervalMs }: Settings): void {
    if (edge !== this.#edge) this.#settledAtMs = monotonicMs() + SETTLE_MS;
    this.#edge = edge;
    this.#intervalMs = Number(intervalMs) || Number.POSITIVE_INFINITY;
  }

  onContact(id: string, isClosed: boolean): void {
    if (this.#contacts.get(id) === !isClosed && isClosed === (this.#edge === 'rising')) this.#withEdge.add(id);
    this.#contacts.set(id, isClosed);
  }

  /** `judged` is undefined for a garbled report. */
  onReport(judged: Judged | undefined, points: readonly Point[], badFrames: number): void {
    // A port that has just been opened often gives half a line, which is no damage.
    if (this.#reportAtMs !== undefined && (!judged?.accepted || badFrames > this.#badFrames))
      this.#damagedAtMs = monotonicMs();
    this.#badFrames = badFrames;
    if (judged) this.#emitPresses(judged, points);
    this.#withEdge.clear();
  }

  #emitPresses({ verdict, report }: Judged, points: readonly Point[]): void {
    const { clock, emit } = this.#context;
    const { conclusion, lastAccepted, steps } = verdict;
    const nowMs = monotonicMs();
    const beforeMs = this.#reportAtMs;
    if (conclusion === 'restarted') this.#settledAtMs = nowMs + SETTLE_MS;
    const endsGap = beforeMs === undefined || nowMs - beforeMs > this.#intervalMs + OVERDUE_MS;
    this.#isBacklog = endsGap || (this.#isBacklog && nowMs - beforeMs < BACKLOG_MS);
    const isOld = this.#isBacklog || clock.stoodStill;
    // Only counts between two settled reports are presses. Others may be old, or may come from a boot.
    const areNew = conclusion === 'ran_on' && beforeMs !== undefined && beforeMs >= this.#settledAtMs && !isOld;
    const wereNew = this.#wereNew;
    this.#wereNew = areNew;
    this.#reportAtMs = nowMs;

    for (const [id, counts] of Object.entries(lastAccepted.tallies)) {
      // An input that an extension brings back has counted unseen, so it begins anew.
      if (!(id in report.counts)) this.#handled.delete(id);
      if (!steps[id] && !this.#handled.has(id)) continue;
      const input = findPoint(points, 'input', id);
      const latest = counts.latest.count;
      const confirmed = counts.confirmed.count;
      const handled = this.#handled.get(id) ?? (steps[id]?.kind === 'first' ? confirmed : latest);
      // A damaged digit looks like a press. One that runs a command needs a second sign: its contact, or the next report.
      // Without the contact's sign, the previous report must also have been a settled one.
      const hasCommand = input?.config.on_press !== undefined;
      const hasEdge = hasCommand && this.#withEdge.has(id);
      const isNew = areNew && (!hasCommand || hasEdge || wereNew);
      // Other presses wait for the next report only if they are several, or come after recent damage.
      const needsSign = hasCommand || latest > handled + 1 || nowMs - this.#damagedAtMs < DAMAGE_REMEMBERED_MS;
      const count = isNew && needsSign ? Math.min(latest, Math.max(confirmed, handled + Number(hasEdge))) : latest;
      this.#handled.set(id, count);
      if (isNew && count > handled && input)
        emit({ kind: 'press', id, count: count - handled, seenAtMs: confirmed > handled ? beforeMs : nowMs });
    }
  }
}
