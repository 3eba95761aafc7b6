import { ExplainedError } from '../../common/index.ts';
import { findPoint, type Point } from '../../devices/index.ts';
import { addHeld, bookVerdict, ENERGY, type Held, judgeOpenGaps, type Moment, release } from '../../metering/index.ts';
import type { Judged } from '../boards/counts.ts';
import type { Context } from '../context.ts';
import type { DeviceValues } from '../snapshot.ts';
import { Counter } from './counter.ts';
import { Energy } from './energy.ts';
import type { Meter } from './meter.ts';
import type { Recorder } from './recorder.ts';

/** The meters of one device. They share a ledger, because a board's counts are judged and stored together. */
export class Meters {
  readonly #context: Context;
  /** By the id of its count. */
  readonly #meters = new Map<string, Meter>();
  #mayAskAboutHeld = false;

  constructor(context: Context) {
    this.#context = context;
  }

  get all(): Meter[] {
    return [...this.#meters.values()];
  }

  get recorders(): Recorder[] {
    return this.all.flatMap(({ recorders }) => recorders);
  }

  get values(): Pick<DeviceValues, 'counters' | 'energy'> {
    const values: Meters['values'] = { counters: {}, energy: null };
    for (const { event } of this.#meters.values()) {
      if (event?.kind === 'counter') values.counters[event.id] = event.values;
      if (event?.kind === 'energy') values.energy = event.values;
    }
    return values;
  }

  counter(id: string): Counter | undefined {
    const meter = this.#meters.get(id);
    return meter instanceof Counter ? meter : undefined;
  }

  configure(points: readonly Point[]): void {
    for (const [id, meter] of this.#meters) {
      if (!(meter instanceof Counter) || findPoint(points, 'counter', id)) continue;
      meter.close();
      this.#meters.delete(id);
    }
    for (const point of points) {
      if (point.kind === 'measurement' && point.lifetimeTotal && !this.#meters.has(ENERGY))
        this.#meters.set(ENERGY, new Energy(this.#context));
      if (point.kind !== 'counter') continue;
      const counter = this.counter(point.id) ?? new Counter(this.#context, point);
      this.#meters.set(point.id, counter);
      counter.configure(point);
    }
    this.showHeld();
  }

  book(judged: Judged): void {
    const { verdict, report, rules, before } = judged;
    if (bookVerdict(this.#context.stored, verdict, report, rules)) this.#tellOfMark();
    for (const [id, step] of Object.entries(verdict.steps)) {
      const held = this.#context.stored.counters[id]?.held;
      this.#meters.get(id)?.onStep(step, before.tallies[id], judged);
      const hasChanged = step.held || step.dropsHeldSince || held !== this.#context.stored.counters[id]?.held;
      if (hasChanged) this.counter(id)?.showHeld(this.#mayAskAboutHeld);
    }
    this.#showClockProblem();
  }

  onOffline(failed: boolean, now: Moment): void {
    for (const id of this.#meters.keys()) this.counter(id)?.onSilence(failed, now);
  }

  /** The clock was set or synchronised. It may know by now when the use came, and how long the last gap was. */
  onClockCorrected(wasSet: boolean): void {
    const { stored, store, clock } = this.#context;
    const now = clock.stamp();
    // A clock that was set while the gateway was stopped proves the earlier one wrong only if it is synchronised.
    if (wasSet || now.synced) for (const recorder of this.recorders) recorder.onClockSet(now);
    const { toBook, hasMarked } = judgeOpenGaps(stored, now);
    for (const { id, step } of toBook) this.#bookHeld(id, step);
    if (hasMarked) this.#tellOfMark();
    this.showHeld();
    void store.saveNow();
  }

  settleHeld(id: string, choice: 'book' | 'discard'): void {
    const { stored, log } = this.#context;
    if (!stored.counters[id]?.held.length) throw new ExplainedError('This counter holds no pulses.');
    for (const step of release(stored, id)) {
      if (choice === 'book') this.#bookHeld(id, step);
      else log.info(`${step.pulses} held pulses of counter ${id} are discarded.`);
    }
    this.showHeld();
  }

  /** `mayAsk` is false while a copy may replace these totals, and their held pulses with them. */
  showHeld(mayAsk = this.#mayAskAboutHeld): void {
    this.#mayAskAboutHeld = mayAsk;
    for (const id of this.#meters.keys()) this.counter(id)?.showHeld(mayAsk);
  }

  #bookHeld(id: string, step: Held): void {
    const { stored, log } = this.#context;
    log.info(`${step.pulses} held pulses of counter ${id} are booked.`);
    if (stored.counters[id]) addHeld(stored.counters[id], step);
    this.counter(id)?.recorders[0].onHeldBooked(step);
  }

  #tellOfMark(): void {
    const { log, store } = this.#context;
    log.warn(
      'Pulses may be missing, as when the board had no power. The use of that time is marked as an estimate. ' +
        "Compare each reading with the meter's dial, and set the dial if they differ.",
    );
    void store.saveNow();
  }

  #showClockProblem(): void {
    const endMs = this.recorders.find((recorder) => recorder.endMsIfClockBehind !== undefined)?.endMsIfClockBehind;
    const message =
      endMs !== undefined &&
      `The system's clock is behind the record of use, which reaches to ${new Date(endMs).toISOString()}. Counting goes ` +
        'on, but the use gets no date. Check the clock with "timedatectl". If it is right, this ends by itself.';
    this.#context.problems.set('clock', message ? { code: 'clock_behind', message } : undefined);
  }
}
