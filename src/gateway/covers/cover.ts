import {
  atMost,
  type Cancel,
  messageOf,
  monotonicMs,
  Refusal,
  refusalCodeOf,
  replacedRefusal,
  sameJson,
} from '../../common/index.ts';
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
import {
  type Leg,
  legTowards,
  type Move,
  positionAt,
  pulseSecondsFor,
  runMsOf,
  TOLERANCE,
  timelyMsOf,
} from './travel.ts';

const SHOW_EVERY_MS = 1000;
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
  /** The running leg only finds an end, and the leg to the target follows. */
  #hasSecondLeg = false;
  /** The last position that was asked for. */
  #target: number | undefined;
  #isFromCard = true;
  /** Set until a report shows that the board ran on during the last move. It names that move's connection. */
  #unprovenMove: 'present' | 'earlier' | undefined;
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
    this.#unprovenMove = stored?.isUnproven ? 'earlier' : undefined;
  }

  get values(): CoverValues {
    const exact = this.#positionNow;
    const position = exact === null ? null : Math.round(exact);
    if (this.#move) return { state: this.#move.direction === 'open' ? 'opening' : 'closing', position };
    return { state: position === null ? null : position === 0 ? 'closed' : 'open', position };
  }

  get isUnderWay(): boolean {
    return !this.#isClosed && (this.#starting ?? this.#move) !== undefined;
  }

  get hasArrived(): boolean {
    return this.#position !== null && Math.abs(this.#position - (this.#target ?? this.#position)) <= TOLERANCE;
  }

  /** Resolves once the motor runs. */
  async run(order: CoverOrder, deadlineMs: number): Promise<undefined> {
    if (order === 'stop' || (order === 'step' && this.#isDriven)) return this.stop();
    const target = order === 'step' ? (this.#lastDirection === 'open' ? 0 : 100) : order;
    const leg = legTowards(target, this.#positionNow);
    this.#target = target;
    if (!leg) return this.#isDriven ? this.stop() : undefined;
    const lacking = DIRECTIONS.map((direction) => this.#relays[direction]).find(({ point }) => !point);
    if (lacking) throw new Refusal('refused', `The board has no relay ${lacking.id}. Check its shield setting.`);

    this.#overrule();
    this.#starting = leg;
    this.#context.problems.set(`cover ${this.#key}`, undefined);
    try {
      await this.#start(leg, deadlineMs);
      if (this.#starting === leg && this.#move) this.#hasSecondLeg = leg.to !== target;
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
    const isTimely = nowMs - sentAtMs < timelyMsOf(this.config, direction);
    const move = this.#move;
    if (move?.direction !== direction) {
      if (!on) return;
      const from = isTimely && !move ? this.#position : null;
      this.#move = { direction, from, sinceMs: nowMs, travelMs: travelMsOf(this.config, direction) };
      this.#lastDirection = direction;
      void this.#update();
    } else if (on === null || cause === 'restart') this.#losePosition();
    // If the confirmation is late, the position is known only if the motor had reached an end when the OFF was sent.
    else if (on === false)
      this.#rest(isTimely ? positionAt(move, nowMs) : positionAt({ ...move, from: null }, sentAtMs));
  }

  /**
   * A restart whose boot text was lost shows only in a later report, and may have cut the last move short.
   * A connection's first report may also tell of a restart from before that connection's moves.
   */
  onReport({ restarted, report, verdict }: Judged, isFirst: boolean): void {
    const mayBeCutShort = this.#move !== undefined || (this.#unprovenMove === 'present' && !report.booted);
    if (restarted && (this.#unprovenMove === 'earlier' || (mayBeCutShort && !isFirst))) this.#losePosition();
    if (!this.#unprovenMove || !(restarted || verdict.conclusion === 'ran_on')) return;
    this.#unprovenMove = undefined;
    void this.#update();
  }

  onOffline(): void {
    if (this.#move) this.#losePosition();
    this.#unprovenMove &&= 'earlier';
  }

  /** A card that cannot be written may lack the last moves. */
  onWriteFailed(): void {
    if (this.#isFromCard && this.#position !== null && !this.#move) this.#losePosition();
  }

  get #isDriven(): boolean {
    return this.#starting !== undefined || DIRECTIONS.some((direction) => this.#relays[direction].pulse.isRunning);
  }

  get #positionNow(): number | null {
    return this.#move ? positionAt(this.#move, monotonicMs()) : this.#position;
  }

  #overrule(): void {
    this.#starting = undefined;
    this.#hasSecondLeg = false;
    for (const direction of DIRECTIONS) this.#relays[direction].orders.overrule();
  }

  async #start(leg: Leg, deadlineMs: number): Promise<void> {
    const relay = this.#relays[leg.direction];
    // The stored position is erased before the motor starts, so that a crash cannot leave an old one behind.
    await atMost(LONGEST_SAVE_MS, this.#update());
    if (this.#starting !== leg) throw replacedRefusal();
    // A late confirmation loses the position, and the motor is still to run as planned.
    const from = this.#positionNow;
    const runMs = (): number => runMsOf(leg, this.#positionNow ?? from, this.config);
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
    const target = this.#hasSecondLeg ? this.#target : undefined;
    this.#move = undefined;
    this.#hasSecondLeg = false;
    this.#position = position;
    this.#isFromCard = false;
    this.#unprovenMove = position === null ? undefined : (this.#unprovenMove ?? 'present');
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
      isUnproven: this.#unprovenMove && true,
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
