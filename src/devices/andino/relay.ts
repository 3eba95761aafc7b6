import { type Cancel, monotonicMs, ProblemError } from '../../common/index.ts';
import type { CounterReport } from '../../metering/index.ts';
import { NO_DEADLINE, type RelayCommand } from '../contract/index.ts';
import { type AskOptions, withRetries } from '../text/index.ts';
import { type Conversation, isGlitch, isUnknownCommand, mayHaveRun, RefusedError } from './conversation.ts';
import type { AndinoLink, Model } from './model.ts';
import { type Message, relayCommand } from './protocol.ts';
import {
  apply,
  type Goal,
  initialState,
  type Line,
  type MachineState,
  nextStep,
  type RelayEvent,
  type Step,
} from './relay-machine.ts';

/** The board's tick runs slow, and waits for a temperature reading. */
const overdueAfterMs = (timerS: number): number => timerS * 30 + 2000;

/** Carries out what the relay's state machine says: lines on the wire, timers, and reports. It lasts for one connection. */
export class Relay {
  readonly id: string;
  state: Readonly<MachineState>;
  readonly #model: Model;
  readonly #link: AndinoLink;
  readonly #conversation: Conversation;
  #cancelOverdue: Cancel | undefined;
  #onTimerOver: (() => void) | undefined;

  constructor(id: string, model: Model, link: AndinoLink, conversation: Conversation) {
    this.id = id;
    this.#model = model;
    this.#link = link;
    this.#conversation = conversation;
    // A read_only device has had no ON that a restart could have missed.
    this.state = initialState({ ...link.knownRelay(id), ...(link.config.read_only && { on: false }) }, monotonicMs());
    this.#watchTimer();
  }

  get needsReading(): boolean {
    return typeof this.state.on !== 'boolean' && this.#model.readableRelays.includes(this.id);
  }

  /** Whether the relay has held or dropped, if an earlier connection left it on. */
  get restartEvidence(): CounterReport['relays'] {
    const { on, timerS, sentAtMs } = this.state;
    if (!this.#link.knownRelay(this.id).wasSwitchedOn || timerS !== undefined || sentAtMs !== undefined)
      return undefined;
    if (typeof on !== 'boolean') return this.needsReading ? 'unread' : undefined;
    return on ? 'held' : 'dropped';
  }

  handle(event: RelayEvent): void {
    const before = this.state;
    this.state = apply(before, event, monotonicMs());
    const { on, timerS, heldUntilMs, cause, timerEndsAtMs } = this.state;
    if (timerEndsAtMs !== before.timerEndsAtMs) this.#watchTimer();
    if (cause || on !== before.on || timerS !== before.timerS || heldUntilMs !== before.heldUntilMs)
      this.#link.report({ kind: 'relay', id: this.id, on, timerS, heldUntilMs, cause });
  }

  async run(command: RelayCommand, deadlineMs: number): Promise<undefined> {
    const goal: Goal = command.kind === 'pulse' ? command : { kind: command.on ? 'on' : 'off' };
    const cancelsTimer = ['2', '4', 'power'].includes(this.id) && this.#conversation.confirms;
    const taken: Step['kind'][] = [];
    const next = (): Step | undefined =>
      nextStep(this.state, goal, taken, { tickS: this.#model.tickS, cancelsTimer }, monotonicMs());
    for (let step = next(); step; step = next()) {
      const { kind } = step;
      taken.push(kind);
      const onSending = (): void => {
        if (kind === 'shorten' && !this.#mayShorten) throw new Error('The timer is left as it is.');
        command.onSending();
      };
      try {
        await this.#runStep(step, deadlineMs, { onSending, urgent: goal.kind === 'off' });
      } catch (error) {
        // Shortening and cancelling the timer are optional, so the goal can be reached without them.
        const mayIgnore = kind === 'shorten' || (kind === 'cancel' && error instanceof RefusedError);
        if (!mayIgnore) throw error;
      }
    }
  }

  /** Writes the line once, and throws unless the board confirms it. */
  async send(line: Line, deadlineMs: number, options: AskOptions): Promise<void> {
    const { memory, timers, port, fail } = this.#link;
    const { confirms: boardConfirms } = this.#conversation;
    const confirms = (message: Message): boolean =>
      message.kind === 'relay' &&
      message.id === (this.id === '4' ? 'power' : this.id) &&
      message.on === (line.kind !== 'off');
    let sent = false;
    let cancelDisconnect: Cancel | undefined;
    const onSending = (): void => {
      options.onSending?.();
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
      const isUnconfirmed = mayHaveRun(error) || timers.signal.aborted;
      const outcome = !isUnconfirmed ? 'refused' : boardConfirms ? 'unanswered' : 'unheard';
      if (sent) this.handle({ kind: 'failed', line, outcome });
      if (sent && port.remote && outcome === 'unanswered') fail(stalledLinkError());
      throw error;
    } finally {
      cancelDisconnect?.();
    }
  }

  /** Shortening the timer switches on as well, so the relay must be on for certain. If each ON is timed, none has to outlast it. */
  get #mayShorten(): boolean {
    const { isAlwaysTimed } = this.#link.knownRelay(this.id);
    return this.state.on === true && this.#conversation.damagedAtMs === undefined && !isAlwaysTimed;
  }

  async #runStep(step: Step, deadlineMs: number, options: AskOptions): Promise<void> {
    if (step.kind === 'wait') {
      await this.#link.timers.waitFor<void>(step.atMostMs, (done) => {
        this.#onTimerOver = done;
      });
      return;
    }
    const mayRunTwice = step.kind !== 'pulse' && step.kind !== 'shorten';
    await withRetries(mayRunTwice ? 2 : 1, () => this.send(step, deadlineMs, options), isGlitch);
  }

  /** The board says when its timer runs out, but that line can be missed. */
  #watchTimer(): void {
    const { timerS = 0, timerEndsAtMs } = this.state;
    this.#cancelOverdue?.();
    if (timerEndsAtMs === undefined) {
      this.#onTimerOver?.();
      return;
    }
    const onOverdue = (): void => {
      const { wasSwitchedOn } = this.#link.knownRelay(this.id);
      this.handle({ kind: 'timer_overdue', wasSwitchedOn });
    };
    const overdueMs = timerEndsAtMs + overdueAfterMs(timerS) - monotonicMs();
    this.#cancelOverdue = this.#link.timers.afterInput(overdueMs, onOverdue);
  }
}

function stalledLinkError(): Error {
  return new ProblemError(
    'port_lost',
    'The link to the board stood still during a relay command, and was cut so that the command cannot run late. Check the network.',
  );
}
