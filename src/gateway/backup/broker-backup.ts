import { ExplainedError, type Logger, type OwnProblems } from '../../common/index.ts';
import type { Point } from '../../devices/index.ts';
import type { DeviceState, OtherTotals } from '../../storage/index.ts';
import type { Emit } from '../events.ts';
import type { Withheld } from '../snapshot.ts';
import type { SwapCheck } from '../totals/swap-check.ts';
import { CopyWriter, type OutlineOf } from './copy-writer.ts';
import { FoundCopies } from './found-copies.ts';
import { isBehind, isLaterState, originOf } from './lineage.ts';
import { type PendingInputs, updatePendingCopy } from './pending-copy.ts';
import { type Doubt, describe, questionOn } from './question.ts';
import { putAside, stateAfterTaking, type Taking } from './taking.ts';

interface BackupInputs extends PendingInputs, Pick<Taking, 'baselines' | 'meterLimitsIn'> {
  name: string;
  swap: Pick<SwapCheck, 'fitsOthersCopy'>;
  problems: Pick<OwnProblems, 'set'>;
  log: Logger;
  emit: Emit;
  points(): readonly Point[];
  outlineOf: OutlineOf;
  /** Builds the device anew. */
  goOnFrom(state: DeviceState): Promise<void>;
}

/** Compares one device's state with the broker's copy, and then overwrites the copy, takes it, or asks. */
export class BrokerBackup {
  withheld: Withheld = 'waiting';
  /** The broker has no copy that holds more than this folder. */
  mayOverwrite = false;
  readonly #inputs: BackupInputs;
  readonly #found: FoundCopies;
  readonly #writer: CopyWriter;
  #hasReadBoard = false;
  #isBoardThere = false;
  #hasShownTotal = false;
  #doubt: Doubt | undefined;
  #mayPublish = false;

  constructor(inputs: BackupInputs) {
    const { name, config, stored, broker, log } = inputs;
    this.#inputs = inputs;
    this.#found = new FoundCopies(name, config, stored, broker, log);
    this.#writer = new CopyWriter(stored, broker.runId, inputs.outlineOf);
    broker.inThisRun(stored);
  }

  onBoardRead(): void {
    this.#hasReadBoard = true;
    this.#isBoardThere = true;
    this.review();
    if (this.mayOverwrite) void this.#inputs.saver.saveNow();
  }

  disconnect(): void {
    this.#isBoardThere = false;
  }

  onTotalShown(): void {
    if (this.#hasShownTotal) return;
    this.#hasShownTotal = true;
    this.#notePublished();
  }

  /** Called whenever a fact changes that the decision rests on. */
  review(): void {
    const { stored, broker } = this.#inputs;
    const { copies, otherGateway = 'unknown' } = broker.findings ?? {};
    updatePendingCopy(this.#found, this.#inputs);
    const copy = stored.otherTotals;
    const decision = copy && this.#decisionOn(copy);
    if (copy && decision === 'take') {
      void this.#take(copy, 'gateway');
      return;
    }
    const hasWaited = broker.findings !== undefined && (stored.published || otherGateway !== 'unknown');
    this.#doubt = decision === 'wait' || decision === 'take' ? undefined : decision;
    this.#setMayOverwrite(hasWaited && !copy && copies !== undefined);
    this.#mayPublish = hasWaited && !(copy && this.#mustWaitFor(copy));
    this.#notePublished();
    if (this.#mayPublish) void this.#release();
    else this.#setWithheld(copy ? 'other_totals' : 'waiting');
    this.#showQuestion();
  }

  async answer(choice: 'take' | 'ignore'): Promise<undefined> {
    const { stored, saver, log, name } = this.#inputs;
    const copy = stored.otherTotals;
    if (!copy) throw new ExplainedError(`There are no other totals for ${name}.`);
    if (choice === 'take' && !this.#isBoardThere)
      throw new ExplainedError(
        'The other totals can only be taken once the board has been read. Connect it, and send take again.',
      );
    if (choice === 'take') await this.#take(copy, 'user');
    else {
      log.warn(
        `The broker's copy is ignored, and kept in the state folder: ${describe(copy.record, this.#inputs.points())}.`,
      );
      putAside(stored, copy);
      this.review();
    }
    await saver.saveNow();
  }

  /** Called before each write. Gives a new copy for the broker, if one is due. */
  commit(): string | undefined {
    if (this.#doubt) this.#showQuestion();
    return this.mayOverwrite && this.#hasReadBoard ? this.#writer.next() : undefined;
  }

  /**
   * The gateway takes a copy by itself only while no other gateway runs, and before the folder has published totals of
   * its own: in this run for the folder's own copy (a restored backup), and ever for another folder's (a new card). The
   * board's counts must also follow from another folder's copy. A copy that is to be overwritten does not get here.
   */
  #decisionOn(copy: OtherTotals): 'take' | 'wait' | Doubt {
    const { stored, broker, config, swap } = this.#inputs;
    const origin = originOf(copy, stored, config.formerly);
    const hasPublished = { own: broker.inThisRun(stored).published, other: stored.published, former_key: false }[
      origin
    ];
    if (copy.contested) return 'other_gateway';
    if (hasPublished) return 'published';
    if (!this.#isBoardThere || broker.findings?.otherGateway !== 'none') return 'wait';
    const isKnownToBelong =
      copy.record.id === stored.id ||
      copy.record.id === stored.migratedId ||
      (origin === 'former_key' && stored.published);
    return isKnownToBelong || (this.#ifTaken(copy, 'gateway').fits && !swap.fitsOthersCopy) ? 'take' : 'misfit';
  }

  /** Whether the totals wait for the decision. Those of a folder that a later card has overtaken would be a fall. */
  #mustWaitFor({ record }: OtherTotals): boolean {
    const { stored, broker } = this.#inputs;
    if (broker.inThisRun(stored).published) return false;
    return !this.#doubt || !stored.published || (isLaterState(record, stored) && isBehind(stored, record));
  }

  async #take(copy: OtherTotals, by: 'gateway' | 'user'): Promise<void> {
    const { stored, log, emit, goOnFrom, points } = this.#inputs;
    const { state } = this.#ifTaken(copy, by);
    stored.otherTotals = undefined;
    log.warn(`The broker's copy is taken. The totals go on from ${describe(state, points())}.`);
    emit({ kind: 'totals_replaced' });
    await goOnFrom(state).catch((error) => log.error(error, 'A fault in taking up the state.'));
  }

  #ifTaken(copy: OtherTotals, by: 'gateway' | 'user'): ReturnType<typeof stateAfterTaking> {
    const { stored, config, baselines, meterLimitsIn } = this.#inputs;
    const origin = originOf(copy, stored, config.formerly);
    const onlyIfLarger = origin === 'former_key' && by === 'gateway';
    return stateAfterTaking({ stored, type: config.type, copy, origin, onlyIfLarger, baselines, meterLimitsIn });
  }

  #setMayOverwrite(mayOverwrite: boolean): void {
    const { baselines, saver, emit } = this.#inputs;
    if (mayOverwrite === this.mayOverwrite) return;
    this.mayOverwrite = mayOverwrite;
    this.#writer.forgetLast();
    baselines.setCompared(mayOverwrite);
    if (!mayOverwrite) emit({ kind: 'backup_suspended' });
    void saver.saveNow();
  }

  /** The copy goes first, with the next write, so that no total on the broker is ahead of it. */
  async #release(): Promise<void> {
    if (this.withheld && this.mayOverwrite && this.#hasReadBoard) {
      this.#setWithheld('waiting');
      await this.#inputs.saver.saveNow();
    }
    if (this.#mayPublish) this.#setWithheld(undefined);
  }

  #setWithheld(withheld: Withheld): void {
    if (withheld === this.withheld) return;
    this.withheld = withheld;
    this.#inputs.emit({ kind: 'totals_withheld', withheld });
  }

  /** A total counts as published once it may go to a broker. If it never arrives, that costs only a question. */
  #notePublished(): void {
    const { stored, broker, saver } = this.#inputs;
    if (!this.#hasShownTotal || !this.#mayPublish || !broker.connection.connected || !broker.findings?.copies) return;
    broker.inThisRun(stored).published = true;
    if (!stored.published) void saver.saveNow();
    stored.published = true;
  }

  /** A gateway that has never read this board has no totals to choose from. */
  #showQuestion(): void {
    const { stored, problems, name, points } = this.#inputs;
    const [copy, doubt] = [stored.otherTotals, this.#doubt];
    const hasTotals = this.#hasReadBoard || Object.keys(stored.trail.tallies).length > 0;
    if (!copy || !doubt || !hasTotals) return void problems.set('other totals', undefined);
    const ifTaken = this.#isBoardThere ? this.#ifTaken(copy, 'user').state : undefined;
    const sides = { copy: copy.record, own: stored, ifTaken };
    problems.set(
      'other totals',
      questionOn({ name, points: points(), doubt, ...sides, isWithheld: !this.#mayPublish }),
    );
  }
}
