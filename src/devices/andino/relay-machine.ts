import type { RelayReading } from '../contract/index.ts';

// One relay's state machine, as pure functions. The hard part is the board's pulse timer: switching does not stop it,
// and when it runs out it drops the relay, whatever has been asked since.

/** A timer with no more than this to go is waited for, not shortened. */
const NEARLY_OVER_MS = 2100;
const LONGEST_WAIT_MS = 4000;

export interface RelayState extends Pick<RelayReading, 'on' | 'timerS' | 'cause'> {
  /** The line that has been written, and is not answered yet. */
  pending?: Line;
  toldAtMs?: number;
  /** When the gateway ends the running pulse. */
  pulseEndsAtMs?: number;
  timerEndsAtMs?: number;
}

export type Goal = { kind: 'on' | 'off' } | { kind: 'pulse'; seconds: number };

/** `REL n 0` and `REL n 1`, and three uses of `RPU n ticks`, each of which switches on as well. */
export type Line =
  { kind: 'off' | 'on' } | { kind: 'pulse' | 'shorten' | 'cancel'; ticks: number; timerS: number; pulseS?: number };
export type Step = Line | { kind: 'wait'; atMostMs: number };

export interface Capabilities {
  tickS: number;
  /** `RPU n 0` switches this relay on for good, and stops its timer. */
  cancelsTimer: boolean;
}

/** Where a relay's state came from. `reading`: `INFO` or a status message. `out_of_turn`: while another reply was due. */
export type Source = 'reply' | 'reading' | 'unasked' | 'out_of_turn';

export type RelayEvent =
  | { kind: 'told'; goal: Goal }
  | { kind: 'sending'; line: Line }
  | { kind: 'failed'; line: Line; mayHaveRun: boolean }
  | { kind: 'reported'; on: boolean; source: Source }
  | { kind: 'timer_overdue'; boardAnswers: boolean; wasSwitchedOn: boolean }
  | { kind: 'restarted'; bootedByMs: number }
  | { kind: 'echoed' };

/** `timerS` is that of a timer which an earlier connection has started. */
export function initialState(timerS: number | undefined, nowMs: number): RelayState {
  return withTimer({}, timerS ?? 0, nowMs);
}

/** The next step towards a goal, after the steps that were `taken`. Undefined once the goal is reached. */
export function nextStep(
  { on, timerEndsAtMs }: RelayState,
  goal: Goal,
  taken: Step['kind'][],
  { tickS, cancelsTimer }: Capabilities,
  nowMs: number,
): Step | undefined {
  const timer = timerEndsAtMs === undefined ? 'none' : timerEndsAtMs - nowMs > NEARLY_OVER_MS ? 'long' : 'nearly_over';
  if (taken.includes(goal.kind)) return undefined;

  if (goal.kind === 'pulse') {
    // The board's tick is not aligned with the command, so n ticks may last only n - 1.
    const ticks = Math.ceil(goal.seconds / tickS - 1e-9) + 1;
    return { kind: 'pulse', ticks, timerS: ticks * tickS, pulseS: goal.seconds };
  }
  if (goal.kind === 'off') {
    const shortens = timer === 'long' && on === true && !taken.includes('shorten');
    return shortens ? { kind: 'shorten', ticks: 1, timerS: tickS } : { kind: 'off' };
  }
  if (timer === 'none') return taken.includes('cancel') && on ? undefined : { kind: 'on' };
  if (cancelsTimer && !taken.includes('cancel')) return { kind: 'cancel', ticks: 0, timerS: 0 };
  if (timer === 'nearly_over' && (on === false || on === undefined) && !taken.includes('wait'))
    return { kind: 'wait', atMostMs: LONGEST_WAIT_MS };
  return { kind: 'on' };
}

/** The new state has a `cause` only if this event gives it one. */
export function apply(before: RelayState, event: RelayEvent, nowMs: number): RelayState {
  const state = { ...before, cause: undefined };
  const wasTold = state.toldAtMs !== undefined;
  switch (event.kind) {
    case 'told':
      return {
        ...state,
        toldAtMs: nowMs,
        pulseEndsAtMs: event.goal.kind === 'pulse' ? state.pulseEndsAtMs : undefined,
      };
    case 'sending': {
      const { line } = event;
      if (line.kind !== 'pulse') return { ...state, pending: line };
      const pulseEndsAtMs = nowMs + (line.pulseS ?? 0) * 1000;
      return withTimer({ ...state, pending: line, pulseEndsAtMs }, line.timerS, nowMs);
    }
    case 'failed': {
      const settled = state.pending === event.line ? { ...state, pending: undefined } : state;
      return event.mayHaveRun ? { ...settled, on: null } : settled;
    }
    case 'reported':
      return reported(state, event.on, event.source, nowMs);
    case 'timer_overdue': {
      // The line that ends the timer was missed, so an ON may have come before that end or after it.
      const on = event.wasSwitchedOn || !event.boardAnswers ? null : false;
      // A timer that an earlier connection has started may have ended long ago, and is no cause to act on now.
      return withTimer({ ...state, on, cause: event.boardAnswers && wasTold ? 'timer' : undefined }, 0, nowMs);
    }
    case 'restarted':
      if (state.toldAtMs !== undefined && state.toldAtMs > event.bootedByMs) return state;
      return { on: false, cause: 'restart', pending: state.pending };
    case 'echoed':
      return wasTold ? { ...state, on: null, cause: 'echo' } : state;
  }
}

function reported(state: RelayState, on: boolean, source: Source, nowMs: number): RelayState {
  const { pending } = state;
  if (pending && source === 'reply') return confirmed({ ...state, on, pending: undefined }, pending, nowMs);
  // The reading may be older than the pending command.
  if (pending && source === 'reading') return state;

  const timerRanOut = !on && state.timerS !== undefined && (source !== 'reading' || state.on === true);
  if (timerRanOut && pending?.kind === 'pulse') return { ...state, on };
  if (timerRanOut)
    return withTimer({ ...state, on, cause: pending ? undefined : 'timer', pulseEndsAtMs: undefined }, 0, nowMs);
  // Another relay's command or its reply was damaged on the wire, and nothing tells which.
  return { ...state, on: source === 'out_of_turn' && on !== state.on ? null : on };
}

function confirmed(state: RelayState, line: Line, nowMs: number): RelayState {
  switch (line.kind) {
    case 'on':
    case 'off':
      return { ...state, cause: 'command' };
    case 'cancel':
      return withTimer({ ...state, cause: 'command' }, 0, nowMs);
    case 'shorten':
      return withTimer(state, line.timerS, nowMs);
    case 'pulse':
      return state;
  }
}

function withTimer(state: RelayState, timerS: number, nowMs: number): RelayState {
  return { ...state, timerS: timerS || undefined, timerEndsAtMs: timerS ? nowMs + timerS * 1000 : undefined };
}
