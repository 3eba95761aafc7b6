import { type Cancel, ExplainedError, messageOf, monotonicMs, ProblemError } from '../../common/index.ts';
import type { CounterReport } from '../../metering/index.ts';
import { NO_DEADLINE, refuseIfLate } from '../contract/index.ts';
import { withRetries } from '../text/index.ts';
import {
  type Conversation,
  isGlitch,
  isUnknownCommand,
  mayHaveRun,
  type OrderOptions,
  RefusedError,
} from './conversation.ts';
import type { AndinoLink, Model } from './model.ts';
import { type Message, relayCommand } from './protocol.ts';
import {
  apply,
  type Goal,
  initialState,
  type Line,
  nextStep,
  type RelayEvent,
  type RelayState,
  type Step,
} from './relay-machine.ts';

/** The board's tick runs slow, and waits for a temperature reading. */
const overdueAfterMs = (timerS: number): number => timerS * 30 + 2000;
const PROBLEM_MS = 60_000;

/** A newer goal has come while this one waited for its turn on the wire. */
class SupersededError extends Error {}

/** Carries out what the relay's state machine says: lines on the wire, timers, and reports. It lasts for one connection. */
export class Relay {
  readonly id: string;
  readonly #model: Model;
  readonly #link: AndinoLink;
  readonly #conversation: Conversation;
  #state: RelayState;
  #goal: Goal | undefined;
  /** The last goal for which a line went out and was not answered. */
  #unconfirmedGoal: Goal | undefined;
  #cancelTimers: Cancel[] = [];
  #onTimerOver: (() => void) | undefined;

  constructor(id: string, model: Model, link: AndinoLink, conversation: Conversation) {
    this.id = id;
    this.#model = model;
    this.#link = link;
    this.#conversation = conversation;
    this.#state = initialState(link.knownRelay(id).timerS, monotonicMs());
    this.#setTimers();
  }

  get pulsing(): boolean {
    return this.#state.pulseEndsAtMs !== undefined;
  }

  get needsReading(): boolean {
    return typeof this.#state.on !== 'boolean' && this.#model.readableRelays.includes(this.id);
  }

  /** Whether the relay has held or dropped, if an earlier connection left it on. */
  get restartEvidence(): CounterReport['relays'] {
    const { on, timerS, toldAtMs } = this.#state;
    if (!this.#link.knownRelay(this.id).wasSwitchedOn || timerS !== undefined || toldAtMs !== undefined)
      return undefined;
    if (typeof on !== 'boolean') return this.needsReading ? 'unread' : undefined;
    return on ? 'held' : 'dropped';
  }

  handle(event: RelayEvent): void {
    const before = this.#state;
    this.#state = apply(before, event, monotonicMs());
    const { on, timerS, cause, pulseEndsAtMs, timerEndsAtMs } = this.#state;
    if (cause || on !== before.on || timerS !== before.timerS)
      this.#link.report({ kind: 'relay', id: this.id, on, timerS, cause });
    if (pulseEndsAtMs !== before.pulseEndsAtMs || timerEndsAtMs !== before.timerEndsAtMs) this.#setTimers();
  }

  async endPulse(): Promise<void> {
    if (!this.pulsing) return;
    await this.#driveTo({ kind: 'off' }, NO_DEADLINE, { urgent: true }).catch((error) => {
      if (this.#link.timers.signal.aborted || !this.#conversation.answers) return;
      const message = `The end of relay ${this.id}'s pulse was not confirmed, so the board's own timer ends it. ${messageOf(error)}`;
      this.#link.problems.set(`pulse ${this.id}`, { code: 'relay_failed', message }, PROBLEM_MS);
    });
  }

  /** If a line has gone out and is not confirmed, the error says that the relay may have switched. */
  async run(goal: Goal, deadlineMs: number, options?: OrderOptions): Promise<undefined> {
    await this.#driveTo(goal, deadlineMs, options).catch((error) => {
      if (this.#unconfirmedGoal !== goal || !(error instanceof ExplainedError)) throw error;
      throw new ExplainedError(
        `${error.message} The command was sent, so the relay may have switched, or may yet switch.`,
      );
    });
  }

  async #driveTo(goal: Goal, deadlineMs: number, options?: OrderOptions): Promise<void> {
    const taken: Step['kind'][] = [];
    const next = (): Step | undefined => {
      const cancelsTimer = ['2', '4', 'power'].includes(this.id) && this.#conversation.answers;
      return nextStep(this.#state, goal, taken, { tickS: this.#model.tickS, cancelsTimer }, monotonicMs());
    };
    for (let step = next(); step; step = next()) {
      if (taken.length === 0) {
        this.#goal = goal;
        this.handle({ kind: 'told', goal });
      }
      taken.push(step.kind);
      try {
        await this.#runStep(step, goal, deadlineMs, options);
      } catch (error) {
        if (error instanceof SupersededError) return;
        // Shortening and cancelling the timer are optional, so the goal can be reached without them.
        const mayIgnore =
          step.kind === 'shorten'
            ? mayHaveRun(error) || error instanceof RefusedError
            : step.kind === 'cancel' && error instanceof RefusedError;
        if (!mayIgnore) throw error;
      }
    }
  }

  async #runStep(step: Step, goal: Goal, deadlineMs: number, options?: OrderOptions): Promise<void> {
    if (step.kind === 'wait') {
      await this.#link.timers.waitFor<void>(step.atMostMs, (done) => {
        this.#onTimerOver = done;
      });
      return;
    }
    const mayRunTwice = step.kind !== 'pulse' && step.kind !== 'shorten';
    await withRetries(mayRunTwice ? 2 : 1, () => this.#send(step, goal, deadlineMs, options), isGlitch);
  }

  async #send(line: Line, goal: Goal, deadlineMs: number, options?: OrderOptions): Promise<void> {
    const { memory, timers, port, fail } = this.#link;
    const confirms = (message: Message): boolean =>
      message.kind === 'relay' &&
      message.id === (this.id === '4' ? 'power' : this.id) &&
      message.on === (line.kind !== 'off');
    let sent = false;
    let cancelDisconnect: Cancel | undefined;
    const onSending = (): void => {
      if (this.#goal !== goal) throw new SupersededError();
      refuseIfLate(deadlineMs);
      sent = true;
      this.handle({ kind: 'sending', line });
      // Only ending the connection stops a line that is still in the network from running late.
      if (port.remote && deadlineMs !== NO_DEADLINE)
        cancelDisconnect ??= timers.afterInput(deadlineMs - monotonicMs(), () => fail(stalledLinkError()));
    };
    const [action, value] =
      'ticks' in line ? (['pulse', line.ticks] as const) : (['switch', Number(line.kind === 'on')] as const);
    const order = (): Promise<void> =>
      this.#conversation.order(relayCommand(this.id, action, value, memory.powerIsRelay4 ?? false), confirms, {
        ...options,
        onSending,
      });
    try {
      await order().catch((error) => {
        if (this.id !== 'power' || !isUnknownCommand(error)) throw error;
        memory.powerIsRelay4 = !memory.powerIsRelay4;
        return order();
      });
    } catch (error) {
      const isUnconfirmed = sent && (mayHaveRun(error) || timers.signal.aborted);
      if (isUnconfirmed) this.#unconfirmedGoal = goal;
      if (sent) this.handle({ kind: 'failed', line, mayHaveRun: isUnconfirmed });
      if (sent && port.remote && this.#conversation.answers && mayHaveRun(error)) fail(stalledLinkError());
      throw error;
    } finally {
      cancelDisconnect?.();
    }
  }

  #setTimers(): void {
    const { timers } = this.#link;
    const { timerS = 0, pulseEndsAtMs, timerEndsAtMs } = this.#state;
    for (const cancel of this.#cancelTimers.splice(0)) cancel();
    if (pulseEndsAtMs !== undefined)
      this.#cancelTimers.push(timers.after(pulseEndsAtMs - monotonicMs(), () => void this.endPulse()));
    if (timerEndsAtMs === undefined) {
      this.#onTimerOver?.();
      return;
    }
    // The board says when its timer runs out, but that line can be missed.
    const overdueMs = timerEndsAtMs + overdueAfterMs(timerS) - monotonicMs();
    const onOverdue = (): void => {
      const { wasSwitchedOn } = this.#link.knownRelay(this.id);
      this.handle({ kind: 'timer_overdue', boardAnswers: this.#conversation.answers, wasSwitchedOn });
    };
    this.#cancelTimers.push(timers.afterInput(overdueMs, onOverdue));
  }
}

function stalledLinkError(): Error {
  return new ProblemError(
    'port_lost',
    'The link to the board stood still during a relay command, and was cut so that the command cannot run late. Check the network.',
  );
}
