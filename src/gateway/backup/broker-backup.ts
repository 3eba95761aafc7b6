import { ExplainedError, type Logger, type OwnProblems } from '../../common/index.ts';
import type { DeviceConfig, Point } from '../../devices/index.ts';
import type { DeviceState, OtherTotals, Saver } from '../../storage/index.ts';
import type { BrokerStatus } from '../broker-status.ts';
import { keptWith } from '../device-state.ts';
import type { Emit } from '../events.ts';
import type { Withheld } from '../snapshot.ts';
import type { Baselines } from './baselines.ts';
import { CopyWriter } from './copy-writer.ts';
import { FoundCopies } from './found-copies.ts';
import { describe, questionOn } from './question.ts';
import { followLaterCopy, noteRelaysOnInCopy } from './relays-in-copy.ts';
import { type Origin, putAside, stateAfterTaking, type Taking } from './taking.ts';

interface BackupInputs extends Pick<Taking, 'meterLimitsIn'> {
  name: string;
  config: DeviceConfig;
  stored: DeviceState;
  baselines: Baselines;
  broker: BrokerStatus;
  saver: Saver;
  problems: OwnProblems;
  log: Logger;
  emit: Emit;
  points(): readonly Point[];
  onRelaysChanged(): void;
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
  #isAsking = false;
  #mayPublish = false;

  constructor(inputs: BackupInputs) {
    const { name, config, stored, broker, log } = inputs;
    this.#inputs = inputs;
    this.#found = new FoundCopies(name, config, stored, broker, log);
    this.#writer = new CopyWriter(stored, broker.runId);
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
    this.#noteCopy();
    const copy = stored.otherTotals;
    const decision = copy && this.#decisionOn(copy);
    if (copy && decision === 'take') {
      void this.#take(copy);
      return;
    }
    const hasWaited = broker.findings !== undefined && (stored.published || otherGateway !== 'unknown');
    const mayYetTake =
      decision === 'wait' ? !broker.inThisRun(stored).published : decision === 'ask' && !stored.published;
    this.#isAsking = decision === 'ask';
    this.#setMayOverwrite(hasWaited && !copy && copies !== undefined);
    this.#mayPublish = hasWaited && !mayYetTake;
    this.#notePublished();
    if (this.#mayPublish) void this.#release();
    else this.#setWithheld(copy ? 'other_totals' : 'waiting');
    this.#showQuestion();
  }

  async answer(choice: 'take' | 'ignore'): Promise<undefined> {
    const { stored, saver, log, name } = this.#inputs;
    const copy = stored.otherTotals;
    if (!copy || !this.#isAsking) throw new ExplainedError(`There are no other totals for ${name}.`);
    if (choice === 'take' && !this.#isBoardThere)
      throw new ExplainedError(
        'The other totals can only be taken once the board has been read. Connect it, and send take again.',
      );
    if (choice === 'take') await this.#take(copy);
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
    if (this.#isAsking) this.#showQuestion();
    return this.mayOverwrite && this.#hasReadBoard ? this.#writer.next() : undefined;
  }

  /** The table in docs/totals.md. A copy that is to be overwritten does not get here. */
  #decisionOn(copy: OtherTotals): 'take' | 'ask' | 'wait' {
    const { stored, broker } = this.#inputs;
    const origin = this.#originOf(copy);
    const mayTake = { own: !broker.inThisRun(stored).published, other: !stored.published, former_key: true }[origin];
    if (!mayTake || copy.contested) return 'ask';
    if (!this.#isBoardThere || broker.findings?.otherGateway !== 'none') return 'wait';
    return origin !== 'other' || stateAfterTaking(this.#taking(copy)).fits ? 'take' : 'ask';
  }

  #originOf(copy: OtherTotals): Origin {
    const { stored, config } = this.#inputs;
    if (this.#found.isOwn(copy)) return 'own';
    // Once the device has its former key's totals, any further copy under that key is somebody else's.
    const hasInherited = stored.published && stored.identity === (copy.record.identity ?? copy.name);
    return copy.name === config.formerly && !hasInherited ? 'former_key' : 'other';
  }

  /** Brings `stored.otherTotals` up to date with the broker. */
  #noteCopy(): void {
    const { stored, broker, saver, config, onRelaysChanged } = this.#inputs;
    if (!broker.findings) return;
    const found = this.#found.unsettled;
    this.#dropCopyIfOutdated(found);
    const known = stored.otherTotals;
    const isNewer = found && known?.record.id === found.record.id && found.record.revision > known.record.revision;
    const copy = isNewer ? found : (known ?? found);
    const contested = known?.contested || broker.findings.otherGateway === 'alive';
    if (!copy || (copy === known && contested === known.contested)) return;
    stored.otherTotals = { ...copy, contested };
    saver.saveSoon();
    if (known || copy.type !== config.type) return;
    if (this.#found.isOwn(copy)) followLaterCopy(stored.relays, copy.record.relays, broker.inThisRun(stored).published);
    noteRelaysOnInCopy(stored.relays, copy.record.relays);
    onRelaysChanged();
  }

  /** A question ends with a new base topic, and where an old backup has brought it from before the folder's own copy. */
  #dropCopyIfOutdated(found: OtherTotals | undefined): void {
    const { stored, broker, onRelaysChanged } = this.#inputs;
    const known = stored.otherTotals;
    if (!known) return;
    const isOvertaken = found && this.#found.isOwn(found) && !this.#found.isOwn(known);
    if (known.place === broker.findings?.baseTopic && !isOvertaken) return;
    stored.kept = keptWith(stored, known.record, `the broker's copy under ${known.place}/`);
    stored.otherTotals = undefined;
    for (const relay of Object.values(stored.relays)) relay.onInCopy = undefined;
    onRelaysChanged();
  }

  async #take(copy: OtherTotals): Promise<void> {
    const { log, emit, goOnFrom, points } = this.#inputs;
    const { state } = stateAfterTaking(this.#taking(copy));
    log.warn(
      `The broker knows a later state than the state folder. The totals go on from ${describe(state, points())}.`,
    );
    emit({ kind: 'totals_replaced' });
    await goOnFrom(state).catch((error) => log.error(error, 'A fault in taking up the state.'));
  }

  #taking(copy: OtherTotals): Taking {
    const { stored, config, baselines, meterLimitsIn } = this.#inputs;
    return { stored, type: config.type, copy, origin: this.#originOf(copy), baselines, meterLimitsIn };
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

  /** A total counts as published once it may go to a broker that works: one that is lost on the way only costs a question. */
  #notePublished(): void {
    const { stored, broker, saver } = this.#inputs;
    if (!this.#hasShownTotal || !this.#mayPublish || !broker.connection.connected || !broker.findings?.copies) return;
    broker.inThisRun(stored).published = true;
    if (!stored.published) void saver.saveNow();
    stored.published = true;
  }

  /** A gateway that has never read this board has no totals to choose from. */
  #showQuestion(): void {
    const { stored, problems, name, config, points } = this.#inputs;
    const hasTotals = this.#hasReadBoard || Object.keys(stored.trail.tallies).length > 0;
    const copy = this.#isAsking && hasTotals ? stored.otherTotals : undefined;
    problems.set(
      'other totals',
      copy && questionOn(copy, { name, readOnly: config.read_only, points: points(), stored }),
    );
  }
}
