import type { KnownRelay, RelayReading } from '../contract/index.ts';

// One relay's state machine, as pure functions. The hard part is the board's pulse timer: switching does not stop it,
// and when it runs out it drops the relay, whatever has been asked since.

export const MOST_TICKS = 255;
/** A timer with no more than this to go is waited for, not shortened. */
const NEARLY_OVER_MS = 2100;
const LONGEST_WAIT_MS = 4000;
const LONG_AGO_MS = Number.MIN_SAFE_INTEGER;

export interface MachineState extends Pick<RelayReading, 'on' | 'timerS' | 'heldUntilMs' | 'cause'> {
  /** The line that has been written, and is not answered yet. */
  pending?: Line;
  /** When the last line was written. */
  sentAtMs?: number;
  /** The last sign that the relay may be on: a line that switches it on, or the board's word. */
  mayBeOnAtMs?: number;
  /** The latest end of the board's timer. */
  timerEndsAtMs?: number;
}

export type Goal = { kind: 'on' | 'off' } | { kind: 'pulse'; seconds: number };

/** `REL n 0` and `REL n 1`, and three uses of `RPU n ticks`, each of which switches on as well. */
export type Line = { kind: 'off' | 'on' } | TimerLine;
type TimerLine = { kind: 'pulse' | 'shorten' | 'cancel'; ticks: number; tickS: number };
export type Step = Line | { kind: 'wait'; atMostMs: number };

export interface Capabilities {
  tickS: number;
  /** `RPU n 0` switches this relay on for good, and stops its timer. */
  cancelsTimer: boolean;
}

/** Where a relay's state came from. `reading`: `INFO` or a status message. `out_of_turn`: while another reply was due. */
export type Source = 'reply' | 'reading' | 'unasked' | 'out_of_turn';

export type RelayEvent =
  | { kind: 'sending'; line: Line }
  /** `unheard`: the board never answers, so the line counts as obeyed, though the state is unknown. */
  | { kind: 'failed'; line: Line; outcome: 'refused' | 'unanswered' | 'unheard' }
  | { kind: 'reported'; on: boolean; source: Source }
  | { kind: 'timer_overdue'; wasSwitchedOn: boolean }
  /** The board's timer stands still for this long. */
  | { kind: 'blocked'; forMs: number }
  /** The board restarted between these two moments. */
  | { kind: 'restarted'; afterMs: number; byMs: number }
  | { kind: 'may_have_restarted' }
  | { kind: 'echoed' };

/** An earlier connection may have started the timer, and may have switched on after a restart that it did not see. */
export function initialState({ on, timerS, heldUntilMs }: KnownRelay, nowMs: number): MachineState {
  const mayBeOnAtMs = on === false ? undefined : LONG_AGO_MS;
  return { timerS, heldUntilMs, mayBeOnAtMs, timerEndsAtMs: timerS && nowMs + timerS * 1000 };
}

/** The board's tick is not aligned with the command, so n ticks may last only n - 1. A longer pulse needs renewals. */
export function pulseLine(seconds: number, tickS: number): Line {
  return { kind: 'pulse', ticks: Math.min(MOST_TICKS, Math.ceil(seconds / tickS - 1e-9) + 1), tickS };
}

/** The next step towards a goal, after the steps that were `taken`. Undefined once the goal is reached. */
export function nextStep(
  { on, timerS, timerEndsAtMs = Number.POSITIVE_INFINITY }: MachineState,
  goal: Goal,
  taken: Step['kind'][],
  { tickS, cancelsTimer }: Capabilities,
  nowMs: number,
): Step | undefined {
  const timer = timerS === undefined ? 'none' : timerEndsAtMs - nowMs > NEARLY_OVER_MS ? 'long' : 'nearly_over';
  if (taken.includes(goal.kind)) return undefined;

  if (goal.kind === 'pulse') return pulseLine(goal.seconds, tickS);
  if (goal.kind === 'off')
    return timer === 'long' && !taken.includes('shorten') ? { kind: 'shorten', ticks: 1, tickS } : { kind: 'off' };
  if (timer === 'none') return taken.includes('cancel') && on ? undefined : { kind: 'on' };
  if (cancelsTimer && !taken.includes('cancel')) return { kind: 'cancel', ticks: 0, tickS };
  if (timer === 'nearly_over' && (on === false || on === undefined) && !taken.includes('wait'))
    return { kind: 'wait', atMostMs: LONGEST_WAIT_MS };
  return { kind: 'on' };
}

/** The new state has a `cause` only if this event gives it one. */
export function apply(before: MachineState, event: RelayEvent, nowMs: number): MachineState {
  const state = { ...before, cause: undefined };
  const wasTold = state.sentAtMs !== undefined;
  switch (event.kind) {
    case 'sending':
      return sending(state, event.line, nowMs);
    case 'failed': {
      const settled = state.pending === event.line ? { ...state, pending: undefined } : state;
      if (event.outcome === 'refused') return settled;
      if (event.outcome === 'unheard') return { ...withTimerOf(event.line, settled), on: null };
      // A timer that may have been cancelled has no latest end.
      return { ...settled, on: null, timerEndsAtMs: event.line.kind === 'cancel' ? undefined : state.timerEndsAtMs };
    }
    case 'reported':
      return reported(event.on ? { ...state, mayBeOnAtMs: nowMs } : state, event.on, event.source);
    case 'timer_overdue': {
      // The line that ends the timer was missed, so an ON may have come before that end or after it.
      const on = state.on === false && !event.wasSwitchedOn ? false : null;
      // A timer that an earlier connection has started may have ended long ago, and is no cause to switch on now.
      const isCause = wasTold || !event.wasSwitchedOn;
      return withoutTimer({ ...state, on, cause: isCause ? 'timer' : undefined });
    }
    case 'blocked':
      return { ...state, timerEndsAtMs: state.timerEndsAtMs && state.timerEndsAtMs + event.forMs };
    case 'restarted': {
      const mayBeOnAtMs = (state.on !== false && state.mayBeOnAtMs) || Number.NEGATIVE_INFINITY;
      if (mayBeOnAtMs >= event.byMs) return state;
      if (mayBeOnAtMs > event.afterMs) return { ...state, on: null, cause: 'restart' };
      return withoutTimer({ ...state, on: false, cause: 'restart' });
    }
    case 'may_have_restarted':
      return state.on === true ? state : { ...state, heldUntilMs: undefined };
    case 'echoed':
      return wasTold ? { ...state, on: null, cause: 'echo' } : state;
  }
}

/** Until a pulse's line is confirmed, either its timer or the earlier one may be running. */
function sending(before: MachineState, line: Line, nowMs: number): MachineState {
  const mayBeOnAtMs = line.kind === 'off' ? before.mayBeOnAtMs : nowMs;
  const state = { ...before, pending: line, sentAtMs: nowMs, mayBeOnAtMs };
  if (line.kind !== 'pulse') return state;
  const { timerS = 0, timerEndsAtMs = 0, heldUntilMs = 0 } = withTimerOf(line, state);
  return {
    ...state,
    timerS: Math.max(timerS, state.timerS ?? 0),
    timerEndsAtMs: Math.max(timerEndsAtMs, state.timerEndsAtMs ?? 0),
    heldUntilMs: state.heldUntilMs && Math.min(heldUntilMs, state.heldUntilMs),
  };
}

function reported(state: MachineState, on: boolean, source: Source): MachineState {
  const { pending } = state;
  if (pending && source === 'reply') {
    const isSwitch = pending.kind !== 'pulse' && pending.kind !== 'shorten';
    return withTimerOf(pending, { ...state, on, pending: undefined, cause: isSwitch ? 'command' : undefined });
  }
  // The reading may be older than the pending command.
  if (pending && source === 'reading') return state;

  // A drop that only a reading shows may come from a restart, so the timer then counts until it is overdue.
  const timerRanOut = !on && state.timerS !== undefined && source !== 'reading';
  if (timerRanOut && pending?.kind === 'pulse') return { ...state, on, heldUntilMs: undefined };
  if (timerRanOut) return withoutTimer({ ...state, on, cause: pending ? undefined : 'timer' });
  // Another relay's command or its reply was damaged on the wire, and nothing tells which.
  return { ...state, on: source === 'out_of_turn' && on !== state.on ? null : on };
}

/** The timer once the board has run the line that was written last. */
function withTimerOf(line: Line, state: MachineState): MachineState {
  if (!('ticks' in line)) return state;
  if (line.ticks === 0) return withoutTimer(state);
  const timerS = line.ticks * line.tickS;
  const timerEndsAtMs = (state.sentAtMs as number) + timerS * 1000;
  return { ...state, timerS, timerEndsAtMs, heldUntilMs: timerEndsAtMs - line.tickS * 1000 };
}

function withoutTimer(state: MachineState): MachineState {
  return { ...state, timerS: undefined, timerEndsAtMs: undefined, heldUntilMs: undefined };
}
