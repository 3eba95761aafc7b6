import { atMost, type Cancel, messageOf, monotonicMs, Refusal, refusalCodeOf, sameJson } from '../../common/index.ts';
import {
  COMMAND_LIFE_MS,
  type CoverConfig,
  type CoverOrder,
  DIRECTIONS,
  type Direction,
  type RelayReading,
  relayOf,
  relaysOf,
  travelMsOf,
} from '../../devices/index.ts';
import type { Judged } from '../boards/counts.ts';
import type { Context } from '../context.ts';
import type { CoverValues } from '../snapshot.ts';
import { LONGEST_SAVE_MS } from '../switches/relay-state.ts';
import type { Switch } from '../switches/switch.ts';
import { type Leg, legTowards, type Move, positionAt, pulseSecondsFor, runMsOf } from './travel.ts';

const SHOW_EVERY_MS = 1000;
/** A confirmation that takes longer than this does not tell when the relay switched. */
const TIMELY_MS = 1000;
const PROBLEM_MS = 60_000;

/** One cover. It moves by pulses of its two switches, and knows its position only from what the board confirms. */
export class Cover {
  /** A reload may replace it, but not change its relays. */
  config: CoverConfig;
  readonly #key: string;
  readonly #relays: Record<Direction, Switch>;
  readonly #context: Context;
  /** Where the cover rests. During a move, where that began. */
  #position: number | null;
  #lastDirection: Direction | undefined;
  #move: Move | undefined;
  /** The leg whose pulse is on its way to the board. */
  #starting: Leg | undefined;
  /** The target that waits for the running leg to find an end. */
  #thenTo: number | undefined;
  /** `card`: the position is from an earlier run. `move`: no report has shown yet that the board ran on during the last move. */
  #restsOn: 'card' | 'move' | undefined = 'card';
  #shown: CoverValues | undefined;
  #cancelShowing: Cancel | undefined;
  #cancelStop: Cancel | undefined;
  #isClosed = false;

  constructor(key: string, config: CoverConfig, switchOf: (id: string) => Switch) {
    this.#key = key;
    this.config = config;
    this.#relays = { open: switchOf(relayOf(config, 'open')), close: switchOf(relayOf(config, 'close')) };
    this.#context = this.#relays.open.board.context;
    const stored = this.#context.stored.covers?.[key];
    this.#position = stored?.position ?? null;
    this.#lastDirection = stored?.lastDirection;
  }

  get values(): CoverValues {
    const exact = this.#positionNow;
    const position = exact === null ? null : Math.round(exact);
    if (this.#move) return { state: this.#move.direction === 'open' ? 'opening' : 'closing', position };
    return { state: position === null ? null : position === 0 ? 'closed' : 'open', position };
  }

  /** Resolves once the motor runs. */
  async run(order: CoverOrder, deadlineMs: number): Promise<undefined> {
    if (order === 'stop' || (order === 'step' && this.#isDriven)) return this.stop();
    const target = order === 'step' ? (this.#lastDirection === 'open' ? 0 : 100) : order;
    const leg = legTowards(target, this.#positionNow);
    if (!leg) return this.#isDriven ? this.stop() : undefined;
    const lacking = DIRECTIONS.map((direction) => this.#relays[direction]).find(({ point }) => !point);
    if (lacking) throw new Refusal('refused', `The board has no relay ${lacking.id}. Check its shield setting.`);

    this.#overrule();
    this.#starting = leg;
    this.#context.problems.set(`cover ${this.#key}`, undefined);
    try {
      await this.#start(leg, deadlineMs);
      if (this.#starting === leg && this.#move && leg.to !== target) this.#thenTo = target;
    } catch (error) {
      if (refusalCodeOf(error) === 'unconfirmed') this.#losePosition();
      throw error;
    } finally {
      if (this.#starting === leg) this.#starting = undefined;
      void this.#update();
    }
  }

  async stop(): Promise<undefined> {
    const { open, close } = this.#relays;
    const runningFirst = close.pulse.isRunning ? [close, open] : [open, close];
    this.#overrule();
    await Promise.all(runningFirst.map((relay) => relay.switchOff()));
  }

  /** The cover leaves the config, or gets other relays. Its interlock ends, so its motor must not run on. */
  close(): void {
    this.#isClosed = true;
    this.#cancelShowing?.();
    this.#context.problems.set(`cover ${this.#key}`, undefined);
    if (this.#isDriven) this.stop().catch(() => {});
  }

  /** Emits the values, even if they are unchanged. */
  show(): void {
    this.#shown = undefined;
    this.#showIfChanged();
  }

  /** The relay's switch has had this reading already. */
  onReading(direction: Direction, { on, cause }: RelayReading): void {
    const { sentAtMs } = this.#relays[direction].state;
    const nowMs = monotonicMs();
    const isTimely = nowMs - sentAtMs < TIMELY_MS;
    const move = this.#move;
    if (move?.direction !== direction) {
      if (!on) return;
      const from = isTimely && !move ? this.#position : null;
      this.#move = { direction, from, sinceMs: nowMs, travelMs: travelMsOf(this.config, direction) };
      this.#lastDirection = direction;
      void this.#update();
    } else if (on === null || cause === 'restart') this.#losePosition();
    // With a late confirmation, the motor is only known to have run until the OFF was sent. That may be enough for an end.
    else if (on === false)
      this.#rest(isTimely ? positionAt(move, nowMs) : positionAt({ ...move, from: null }, sentAtMs));
  }

  /** A restart whose boot text was lost shows only in a later report, and may have cut the last move short. */
  onReport({ restarted, report, verdict }: Judged): void {
    if (restarted && (this.#move || (this.#restsOn === 'move' && !report.booted))) this.#losePosition();
    if (this.#restsOn === 'move' && (restarted || verdict.conclusion === 'ran_on')) this.#restsOn = undefined;
  }

  onOffline(): void {
    if (this.#move) this.#losePosition();
    if (this.#restsOn === 'move') this.#restsOn = undefined;
  }

  /** A card that cannot be written may lack the last moves. */
  onWriteFailed(): void {
    if (this.#restsOn === 'card' && this.#position !== null && !this.#move) this.#losePosition();
  }

  get #isDriven(): boolean {
    return this.#starting !== undefined || DIRECTIONS.some((direction) => this.#relays[direction].pulse.isRunning);
  }

  get #positionNow(): number | null {
    return this.#move ? positionAt(this.#move, monotonicMs()) : this.#position;
  }

  #overrule(): void {
    this.#starting = undefined;
    this.#thenTo = undefined;
    for (const direction of DIRECTIONS) this.#relays[direction].orders.overrule();
  }

  async #start(leg: Leg, deadlineMs: number): Promise<void> {
    const relay = this.#relays[leg.direction];
    // The position leaves the card before the motor starts, so that no crash leaves an old one there.
    await atMost(LONGEST_SAVE_MS, this.#update());
    if (this.#starting !== leg) throw new Refusal('replaced', 'A later command has taken its place.');
    const runMs = (): number => runMsOf(leg, this.#positionNow, this.config);
    await relay.submit({ to: 'pulse', seconds: pulseSecondsFor(runMs()) }, deadlineMs);
    // The run is timed from the board's confirmation, which has just come.
    if (relay.pulse.isRunning) this.#stopAfter(runMs(), relay);
  }

  /** The pulse outlasts the run, so that the board's timer never comes first: only an OFF tells when the motor stopped. */
  #stopAfter(runMs: number, { pulse }: Switch): void {
    const endsAtMs = monotonicMs() + 1000 * pulseSecondsFor(runMs);
    pulse.runUntil(endsAtMs);
    this.#cancelStop?.();
    this.#cancelStop = this.#context.timers.after(runMs, () => pulse.endsAtMs === endsAtMs && pulse.end());
  }

  #rest(position: number | null): void {
    const target = this.#thenTo;
    this.#move = undefined;
    this.#thenTo = undefined;
    this.#position = position;
    this.#restsOn = 'move';
    if (target !== undefined) this.#goOnTo(target);
    void this.#update();
  }

  #losePosition(): void {
    this.#rest(null);
  }

  /** The second leg, once the first has found an end. */
  #goOnTo(target: number): void {
    const { name, problems } = this.#context;
    const showFailure = (reason: string): void => {
      const message = `The cover ${this.#key} has not gone on to ${target} %. ${reason} Send the position to ${name}/cover/${this.#key}/set again.`;
      problems.set(`cover ${this.#key}`, { code: 'command_failed', message }, PROBLEM_MS);
    };
    if (this.#position === null) showFailure('Its run to the end was cut short.');
    else
      this.run(target, monotonicMs() + COMMAND_LIFE_MS).catch(
        (error) => refusalCodeOf(error) === 'replaced' || showFailure(messageOf(error)),
      );
  }

  /** Shows and stores the present state. Resolves when that is on the card. */
  async #update(): Promise<void> {
    if (this.#isClosed) return;
    const { stored, store } = this.#context;
    stored.covers ??= {};
    stored.covers[this.#key] = {
      relays: relaysOf(this.config),
      position: this.#starting || this.#move ? null : this.#position,
      lastDirection: this.#starting?.direction ?? this.#lastDirection,
    };
    this.#showIfChanged();
    await store.saveNow();
  }

  #showIfChanged(): void {
    const { timers, emit } = this.#context;
    const { values } = this;
    if (!sameJson(values, this.#shown)) emit({ kind: 'cover', id: this.#key, values });
    this.#shown = values;
    this.#cancelShowing?.();
    if (this.#move) this.#cancelShowing = timers.after(SHOW_EVERY_MS, () => this.#showIfChanged());
  }
}
