import type { RelayRecord } from '../../storage/index.ts';
import { afterBoardRestart, type RelayConfig } from '../contract/index.ts';

// One relay's state machine, as pure functions. The hard part is the board's pulse timer: switching does not stop it,
// and when it runs out it drops the relay, whatever has been asked since.

/** A timer with no more than this to go is waited for, not shortened. */
const NEARLY_OVER_MS = 2100;
const LONGEST_WAIT_MS = 4000;

export interface RelayState {
  /** The part of the state that is stored. */
  record: RelayRecord;
  /** The published state. Unlike the record, it is null until this connection has evidence for it. */
  shown: boolean | null;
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
export type Step = Line | { kind: 'wait'; atMostMs: number } | { kind: 'refuse'; reason: string };

export interface Capabilities {
  tickS: number;
  /** `RPU n 0` switches this relay on for good, and stops its timer. */
  cancelsTimer: boolean;
}

/** Where a relay's state came from. `reading`: `INFO` or a status message. `suspect`: while another reply was due. */
export type Source = 'reply' | 'reading' | 'unasked' | 'suspect';

export type RelayEvent =
  | { kind: 'told'; goal: Goal; by: 'user' | 'gateway' }
  | { kind: 'sending'; line: Line }
  | { kind: 'failed'; line: Line; mayHaveRun: boolean }
  | { kind: 'reported'; on: boolean; source: Source }
  | { kind: 'timer_overdue'; boardAnswers: boolean }
  | { kind: 'online' }
  | { kind: 'ran_on'; certainly: boolean; config: RelayConfig }
  | { kind: 'restarted'; bootedByMs: number; config: RelayConfig }
  | { kind: 'echoed' };

export function initialState(record: RelayRecord, nowMs: number): RelayState {
  return { record, shown: null, timerEndsAtMs: record.timerS && nowMs + record.timerS * 1000 };
}

/** The next step towards a goal, after the steps that were `taken`. Undefined once the goal is reached. */
export function nextStep(
  state: RelayState,
  goal: Goal,
  taken: Step['kind'][],
  { tickS, cancelsTimer }: Capabilities,
  nowMs: number,
): Step | undefined {
  const { record, shown, timerEndsAtMs } = state;
  const timer = timerEndsAtMs === undefined ? 'none' : timerEndsAtMs - nowMs > NEARLY_OVER_MS ? 'long' : 'nearly_over';
  if (taken.includes(goal.kind)) return undefined;

  if (goal.kind === 'pulse') {
    if (record.latched ? shown !== false : shown && timer === 'none')
      return {
        kind: 'refuse',
        reason: 'The relay is switched on, and a pulse would switch it off. Turn its switch off, or send OFF first.',
      };
    // The board's tick is not aligned with the command, so n ticks may last only n - 1.
    const ticks = Math.ceil(goal.seconds / tickS - 1e-9) + 1;
    return { kind: 'pulse', ticks, timerS: ticks * tickS, pulseS: goal.seconds };
  }
  if (goal.kind === 'off') {
    const shortens = timer === 'long' && shown === true && !taken.includes('shorten');
    return shortens ? { kind: 'shorten', ticks: 1, timerS: tickS } : { kind: 'off' };
  }
  if (timer === 'none') return taken.includes('cancel') && shown ? undefined : { kind: 'on' };
  if (cancelsTimer && !taken.includes('cancel')) return { kind: 'cancel', ticks: 0, timerS: 0 };
  if (timer === 'nearly_over' && shown === false && !taken.includes('wait'))
    return { kind: 'wait', atMostMs: LONGEST_WAIT_MS };
  return { kind: 'on' };
}

export function apply(state: RelayState, event: RelayEvent, nowMs: number): RelayState {
  const { record, shown } = state;
  switch (event.kind) {
    case 'told':
      return told(state, event.goal, event.by, nowMs);
    case 'sending': {
      const { line } = event;
      if (line.kind !== 'pulse') return { ...state, pending: line };
      const pulseEndsAtMs = nowMs + (line.pulseS ?? 0) * 1000;
      return withTimer({ ...withRecord(state, { latched: false }), pending: line, pulseEndsAtMs }, line.timerS, nowMs);
    }
    case 'failed': {
      const settled = state.pending === event.line ? { ...state, pending: undefined } : state;
      return event.mayHaveRun ? withShown(settled, null) : settled;
    }
    case 'reported':
      return reported(state, event.on, event.source, nowMs);
    case 'timer_overdue': {
      const off = withTimer(withShown(state, record.latched || !event.boardAnswers ? null : false), 0, nowMs);
      // The line that ends the timer was missed, but the board has dropped the relay all the same. That may be long ago
      // if an earlier connection started the timer.
      const hasJustDropped = record.latched && event.boardAnswers && state.toldAtMs !== undefined;
      return hasJustDropped ? withRecord(off, { owes: 'on' }) : off;
    }
    case 'online':
      // Off stays off, whether or not the board has restarted.
      return shown === null && record.on === false ? { ...state, shown: false } : state;
    case 'ran_on':
      return state.toldAtMs === undefined ? ranOn(state, event.certainly, event.config) : state;
    case 'restarted':
      if (state.toldAtMs !== undefined && state.toldAtMs > event.bootedByMs) return state;
      return { record: afterBoardRestart(record, event.config), shown: false, pending: state.pending };
    case 'echoed':
      // The board has run its own replies as commands, in any order.
      if (state.toldAtMs === undefined) return state;
      return withRecord(withShown(state, null), { owes: record.latched ? 'on' : 'off' });
  }
}

function told(state: RelayState, goal: Goal, by: 'user' | 'gateway', nowMs: number): RelayState {
  // The gateway tries an ON once, and an OFF until the board confirms it.
  const owes = by === 'gateway' && goal.kind === 'off' ? state.record.owes : undefined;
  const restored = (by === 'gateway' && goal.kind === 'on') || undefined;
  // OFF is stored before the board confirms it, and ON after: no crash may leave an ON to restore that failed.
  const latched = goal.kind !== 'off' && state.record.latched;
  const pulseEndsAtMs = goal.kind === 'pulse' ? state.pulseEndsAtMs : undefined;
  const onInCopy = by === 'gateway' ? state.record.onInCopy : undefined;
  return { ...withRecord(state, { owes, restored, latched, onInCopy }), toldAtMs: nowMs, pulseEndsAtMs };
}

/** The first report of a connection has shown no restart. One can go unnoticed, so a `restore` relay gets its ON anyway. */
function ranOn(state: RelayState, certainly: boolean, { restore }: RelayConfig): RelayState {
  const { record, shown } = state;
  const wasLeftOn = shown === null && record.on && record.timerS === undefined;
  const known = wasLeftOn ? withShown(state, certainly || null) : state;
  if (restore && record.latched) return withRecord(known, { owes: record.owes ?? 'on' });
  return shown === false && record.owes !== 'on' ? withRecord(state, { latched: false }) : known;
}

function reported(state: RelayState, on: boolean, source: Source, nowMs: number): RelayState {
  const { record, shown, pending } = state;
  if (pending && source === 'reply') return confirmed(withShown({ ...state, pending: undefined }, on), pending, nowMs);
  // The reading may be older than the pending command.
  if (pending && source === 'reading') return state;

  const timerRanOut = !on && record.timerS !== undefined && (source !== 'reading' || shown === true);
  if (timerRanOut && pending?.kind === 'pulse') return withShown(state, false);
  if (timerRanOut) {
    const dropped = withTimer({ ...withShown(state, false), pulseEndsAtMs: undefined }, 0, nowMs);
    return record.latched && !pending ? withRecord(dropped, { owes: 'on' }) : dropped;
  }
  // Another relay's command or its reply was damaged on the wire, and nothing tells which.
  return withShown(state, source === 'suspect' && on !== shown ? null : on);
}

function confirmed(state: RelayState, line: Line, nowMs: number): RelayState {
  switch (line.kind) {
    case 'on':
      return withRecord(state, { latched: true });
    case 'cancel':
      return withTimer(withRecord(state, { latched: true }), 0, nowMs);
    case 'shorten':
      return withTimer(state, line.timerS, nowMs);
    case 'off':
      return state.record.owes === 'off' ? withRecord(state, { owes: undefined }) : state;
    case 'pulse':
      return state;
  }
}

function withRecord(state: RelayState, change: Partial<RelayRecord>): RelayState {
  return { ...state, record: { ...state.record, ...change } };
}

function withShown(state: RelayState, on: boolean | null): RelayState {
  return { ...withRecord(state, { on }), shown: on };
}

function withTimer(state: RelayState, timerS: number, nowMs: number): RelayState {
  return {
    ...withRecord(state, { timerS: timerS || undefined }),
    timerEndsAtMs: timerS ? nowMs + timerS * 1000 : undefined,
  };
}
