import { answersOn, type Cause, messageOf, monotonicMs, Refusal, refusalCodeOf } from '../../common/index.ts';
import type { Conclusion } from '../../metering/index.ts';
import type { StoredRelay } from '../../storage/index.ts';
import type { Broker } from '../broker.ts';
import type { SwitchParts } from './parts.ts';

const RETRY_MS = 2000;
const LOOK_AGAIN_MS = 250;
const PROBLEM_MS = 60_000;
const MOST_RESTORES_IN_A_ROW = 3;
/** A board that runs on for this long after a restore has not been reset by the load. */
const SETTLED_AFTER_MS = 30_000;

/** The ONs that the gateway gives by itself: for `restore`, and when a timer has dropped a relay that is to stay on. */
export class Restore {
  readonly #relay: SwitchParts;
  readonly #broker: Broker;
  readonly #switchOn: () => Promise<unknown>;
  #isRestoring = false;
  #hasFailed = false;
  /** When this run last started the load. */
  #restoredAtMs: number | undefined;
  /** The board may have restarted since the last restore. Undefined until this run has judged the board. */
  #mayHaveRestarted: boolean | undefined;
  /** The relay's last command is known from this run, and not only from the card. */
  #isUpToDate = false;

  constructor(relay: SwitchParts, broker: Broker, switchOn: () => Promise<unknown>) {
    this.#relay = relay;
    this.#broker = broker;
    this.#switchOn = switchOn;
  }

  get #stored(): Readonly<StoredRelay> {
    return this.#relay.state.stored;
  }

  /** An ON of `restore` is no mere repeat. */
  get #mayStartLoad(): boolean {
    return this.#relay.config.restore === true && this.#relay.state.shown !== true;
  }

  /** Each restart counts once, however many tries its ON takes. */
  get #countsAsRestore(): boolean {
    return this.#mayStartLoad && this.#mayHaveRestarted !== false;
  }

  /** Called at each change of the relay's state or config, and when its board has come online. */
  review(): void {
    const { id, config, board } = this.#relay;
    board.context.problems.set(`unrestored ${id}`, config.restore ? this.#whyUnrestored() : undefined);
    if (this.#stored.owes !== 'on' || this.#isRestoring) return;
    this.#isRestoring = true;
    void this.#switchOnUntilDone();
  }

  /** A user's command answers whatever `restore` or a lost pulse has left open. */
  onCommand(): void {
    this.#relay.pulse.endProblem();
    this.#isUpToDate = true;
    this.#mayHaveRestarted = false;
    this.#relay.state.change({ restores: undefined, gaveUp: undefined, onInCopy: undefined });
  }

  onVerdict(conclusion: Conclusion): void {
    this.#mayHaveRestarted ||= conclusion !== 'ran_on';
    const hasSettled = conclusion === 'ran_on' && monotonicMs() - (this.#restoredAtMs ?? 0) > SETTLED_AFTER_MS;
    if (hasSettled && this.#stored.restores && !this.#stored.owes) this.forgetRestarts();
  }

  onRestart(): void {
    this.#mayHaveRestarted = true;
    if (!this.#relay.config.restore) this.cancel();
    else if (this.#stored.latched) this.#relay.state.change({ owes: 'on' });
  }

  /** The load is not what restarts the board. */
  forgetRestarts(): void {
    this.#relay.state.change({ restores: undefined });
  }

  /** Forgets the last ON, without switching. */
  cancel(): void {
    const { owes } = this.#stored;
    this.#relay.state.change({ latched: false, owes: owes === 'on' ? undefined : owes });
  }

  /** An OFF that the broker has stored may be weeks old. It overrules only `restore`. */
  onStoredOff(): void {
    this.onCommand();
    if (this.#stored.restored && this.#restoredAtMs !== undefined) this.#relay.off.owe();
    else this.cancel();
  }

  /**
   * `later` is from a later state of this folder. If it says OFF, cancels a `restore` that is due, and undoes one that was made.
   * With `folderMayBeNewer`, a user's ON may be newer than the copy, so only the gateway's own ON is undone.
   */
  followLaterCopy(later: StoredRelay, folderMayBeNewer: boolean): void {
    const { state } = this.#relay;
    const { on, latched, owes, restored } = this.#stored;
    if (folderMayBeNewer && !restored && owes !== 'on') return;
    if ((restored && !later.latched) || later.owes === 'off') this.#relay.off.owe();
    else if (latched && !later.latched)
      state.change({ on: later.on === false ? false : null, latched: false, owes: undefined });
    else if (on === false && later.on !== false) state.change({ on: null });
  }

  /** On a new card, the copy is all that is left of an OFF that the old card owed. */
  takeOverOwedOff(): void {
    if (!this.#isUpToDate) this.#relay.off.owe();
  }

  /** A copy never switches a relay on, as it may come from a trial on a desk. Its ON is only shown as a problem. */
  noteOnInCopy(inCopy: StoredRelay | undefined): void {
    const isOnInCopy = (inCopy?.latched || inCopy?.onInCopy) && !this.#stored.latched;
    if (isOnInCopy || !inCopy) this.#relay.state.change({ onInCopy: isOnInCopy || undefined });
  }

  /** Called just before the ON is sent. The count is saved first, as the load may take the machine down too. */
  async beforeOn(): Promise<void> {
    const { id, state, board } = this.#relay;
    const { restores } = this.#stored;
    if (this.#mayStartLoad) {
      if (this.#countsAsRestore) state.change({ restores: (restores ?? 0) + 1 });
      this.#mayHaveRestarted = false;
      await state.save();
      this.#isUpToDate ||= !board.context.store.error;
      if (!this.#isUpToDate) {
        state.change({ restores });
        throw new Refusal(
          'not_saved',
          'The state cannot be written, so it may lack a later OFF. Send ON if it is to be on.',
        );
      }
      this.#restoredAtMs = monotonicMs();
      state.change({ restored: true });
    }
    if (!this.#hasFailed) board.context.log.info(`Relay ${id} is switched on again, as it was last told.`);
  }

  async #switchOnUntilDone(): Promise<void> {
    const { id, board, state } = this.#relay;
    const { name, timers, problems } = board.context;
    const pause = (ms: number): Promise<void> => timers.sleep(ms).catch(() => {});
    const show = (reason: string | undefined): void => {
      // A relay that is still on needs no ON, so it is no problem if the other board of its interlock is away.
      const message = reason && !state.shown && `Relay ${id} could not be switched on again. ${reason}`;
      problems.set(`relay ${id}`, message ? { code: 'relay_failed', message } : undefined, PROBLEM_MS);
    };
    // A command that takes the ON's place is no failure, nor is the silence of a board that never answers.
    const reasonOf = (error: unknown): string | undefined =>
      refusalCodeOf(error) === 'replaced' || (refusalCodeOf(error) === 'unconfirmed' && !board.confirmsCommands)
        ? undefined
        : messageOf(error);
    while (this.#stored.owes === 'on' && board.takesCommands && this.#relay.point) {
      if (this.#countsAsRestore && (this.#stored.restores ?? 0) >= MOST_RESTORES_IN_A_ROW)
        state.change({ latched: false, owes: undefined, gaveUp: true });
      else if (board.ownBoard !== board || !this.#broker.mayRestoreRelays(name)) await pause(LOOK_AGAIN_MS);
      else {
        const failure = await this.#switchOn().then(() => undefined, reasonOf);
        this.#hasFailed = failure !== undefined;
        show(failure);
        if (this.#stored.owes === 'on') await pause(failure ? RETRY_MS : LOOK_AGAIN_MS);
      }
    }
    this.#isRestoring = false;
  }

  #whyUnrestored(): Cause | undefined {
    const { id, board } = this.#relay;
    const { gaveUp, onInCopy } = this.#stored;
    if (!gaveUp && !onInCopy) return undefined;
    const topic = `${board.context.name}/relay/${id}/set`;
    const reason = gaveUp
      ? `The board has restarted each of the ${MOST_RESTORES_IN_A_ROW} times that restore switched relay ${id} on, so restore has given up. ` +
        "The load may reset the board: check the power supply, and fit a snubber across the relay's contacts."
      : `The broker's copy says that relay ${id} was last told ON, and the state folder does not. A copy never ` +
        'switches a relay on, so restore leaves it alone.';
    const message = `${reason} Send ON or OFF to ${topic}.`;
    return { code: 'relay_not_restored', message, answers: answersOn(topic, 'ON', 'OFF') };
  }
}
