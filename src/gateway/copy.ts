import { ExplainedError, isRecord, redated } from '../common/index.ts';
import { meterFactsOf } from '../devices/index.ts';
import {
  type Baseline,
  baselineOf,
  type CounterReport,
  isBehind,
  joinRecords,
  largerOf,
  lastOf,
  onAnotherBoard,
  quarterHourOf,
  takeTotals,
  type UseRecord,
  withRecords,
} from '../metering/index.ts';
import { type CopiedState, type DeviceState, encodeCopy, type OtherTotals } from '../storage/index.ts';
import type { Board } from './boards/board.ts';
import type { Judged } from './boards/counts.ts';
import type { Broker } from './broker.ts';
import type { Context } from './context.ts';
import { type Doubt, describeTotals, questionOn } from './copy-question.ts';
import { afterTaking, answered, goesOnFrom, keep } from './device-state.ts';
import type { Recorder } from './meters/recorder.ts';
import type { Restore } from './switches/restore.ts';

/**
 * Compares a device's state with the broker's copy. If the copy holds nothing more, the state overwrites it. Else the
 * copy waits in `stored.otherTotals` until it is taken or ignored. To take it is to load it in place of the folder's state.
 */
export class Copy {
  readonly #context: Context;
  readonly #board: Board;
  readonly #broker: Broker;
  readonly #restoreOf: (id: string) => Restore;
  /** The first reading of this run, and that of an earlier run which never reached the broker. */
  readonly #baselines: { earlier?: Baseline; thisRun?: Baseline };
  #restartSigns: Pick<CounterReport, 'booted' | 'clockSet'> = {};
  /** The last report of the present connection that was booked whole. */
  #lastReport: Judged | undefined;
  #doubt: Doubt | undefined;
  #mayOverwrite = false;
  #mayPublish = false;
  /** True once a write has ended with `#mayPublish` set. That write sends the copy before the totals. */
  #isReleased = false;
  #lastContent: string | undefined;
  #beingWritten: { text?: string; mayPublish: boolean } = { mayPublish: false };

  constructor(board: Board, broker: Broker, restoreOf: (id: string) => Restore) {
    this.#context = board.context;
    this.#board = board;
    this.#broker = broker;
    this.#restoreOf = restoreOf;
    this.#baselines = { earlier: board.context.stored.baselines.firstUncompared };
    board.on('offline', () => {
      this.#lastReport = undefined;
    });
  }

  /** Whether the totals are withheld, as a copy may replace them. While no copy is known and no broker is there, they are shown. */
  get withholdsTotals(): boolean {
    const { presence } = this.#broker;
    const mayBeReplaced =
      presence === 'there' || (presence === 'away' && this.#context.stored.otherTotals !== undefined);
    return mayBeReplaced && !this.#isReleased;
  }

  /** The folder has never met its broker, so its totals may be only the board's own counts. */
  get hasProvisionalTotals(): boolean {
    return this.#broker.presence !== 'none' && !this.#context.stored.published && !this.#isReleased;
  }

  /** Called whenever a fact changes that the decision rests on. Tells whether the gateway is to take the copy now. */
  review(): boolean {
    const { stored, store, emit } = this.#context;
    const { findings } = this.#broker;
    this.#updateOtherTotals();
    const other = stored.otherTotals;
    const decision = other && this.#decisionOn(other);
    if (decision === 'take') return true;
    this.#doubt = decision === 'wait' ? undefined : decision;

    // A new card waits for a slow copy. A folder that has published before need not.
    const hasHeardEnough = findings !== undefined && (stored.published || findings.otherGateway !== 'unknown');
    const mayOverwrite = hasHeardEnough && !other && findings.copies !== undefined;
    const mayPublish = hasHeardEnough && !(other && this.#mustWaitFor(other.record));
    if (!mayOverwrite && this.#mayOverwrite) emit({ kind: 'copy_withdrawn' });
    if (!mayOverwrite) this.#lastContent = undefined;
    const isCopyDue = mayOverwrite && this.#hasReadBoard && !this.#lastContent;
    if (isCopyDue || mayOverwrite !== this.#mayOverwrite || mayPublish !== this.#mayPublish) void store.saveNow();
    this.#mayOverwrite = mayOverwrite;
    this.#mayPublish = mayPublish;
    this.#isReleased &&= mayPublish;
    this.#notePublished();
    this.#showQuestion();
    return false;
  }

  /** Notes the baseline. Tells whether this is the connection's first report with all counts, which calls for a review. */
  onCounts(judged: Judged): boolean {
    const { report, rules, accepted } = judged;
    const isFirst = !this.#lastReport;
    if (Object.keys(report.counts).length === 0)
      this.#restartSigns = { booted: report.booted, clockSet: report.clockSet };
    if (Object.keys(report.counts).length === 0 || !accepted || (isFirst && report.partial)) return false;
    this.#lastReport = judged;
    this.#baselines.thisRun ??= baselineOf(this.#context.stored, report, rules, this.#restartSigns);
    return isFirst;
  }

  onClockCorrected(): void {
    const { stored, clock } = this.#context;
    for (const baseline of [stored.baselines.first, ...Object.values(this.#baselines)])
      if (baseline) baseline.report.at = redated(baseline.report.at, clock.stamp());
  }

  /** Gives the state to load. */
  take(by: 'gateway' | 'user'): DeviceState {
    const { stored, store, log } = this.#context;
    const other = this.#otherTotalsOrThrow();
    if (!this.#isBoardThere)
      throw new ExplainedError(
        'The other totals can only be taken once the board has been read. Connect it, and send take again.',
      );
    const { state } = this.#ifTaken(other, by);
    joinRecords(stored, state, store.recordFiles);
    log.warn(`The broker's copy is taken. The totals go on from ${describeTotals(state, this.#board.points)}.`);
    return state;
  }

  ignore(): void {
    const { stored, log } = this.#context;
    const { record, baseTopic } = this.#otherTotalsOrThrow();
    const totals = describeTotals(record, this.#board.points);
    log.warn(`The broker's copy is ignored, and kept in the state folder: ${totals}.`);
    keep(stored, record, `the broker's copy under ${baseTopic}/`);
    Object.assign(stored, answered(stored, [record]), { otherTotals: undefined });
  }

  beforeWrite(recorders: Recorder[]): void {
    const { baselines } = this.#context.stored;
    const { earlier, thisRun } = this.#baselines;
    baselines.first ??= thisRun;
    baselines.firstUncompared = this.#mayOverwrite ? undefined : (earlier ?? thisRun);
    if (this.#doubt) this.#showQuestion();
    const text = this.#mayOverwrite && this.#hasReadBoard ? this.#nextText(recorders) : undefined;
    this.#beingWritten = { text, mayPublish: this.#mayPublish };
  }

  /** Gives the new copy for the broker, if one is due. It goes out even if the write has failed. */
  afterWrite(): string | undefined {
    this.#isReleased = this.#mayPublish && this.#beingWritten.mayPublish;
    return this.#mayOverwrite ? this.#beingWritten.text : undefined;
  }

  get #countsNothing(): boolean {
    return !this.#board.points.some(({ kind }) => kind === 'counter' || kind === 'measurement');
  }

  get #isBoardThere(): boolean {
    return this.#countsNothing ? this.#board.takesCommands : this.#lastReport !== undefined;
  }

  get #hasReadBoard(): boolean {
    return this.#baselines.thisRun !== undefined || this.#isBoardThere;
  }

  get #hasPublishedInThisRun(): boolean {
    return this.#broker.publishedInThisRun.has(this.#context.stored.id);
  }

  /** The ids of the states that this folder has taken, and not yet overwritten on the broker. Their copies count as its own. */
  get #inheritedIds(): string[] {
    const { answeredCopies, revision } = this.#context.stored;
    return answeredCopies.filter((each) => each.taken && each.revision === revision).map(({ id }) => id);
  }

  #isOwn(copy: CopiedState): boolean {
    return copy.id === this.#context.stored.id || this.#inheritedIds.some((id) => goesOnFrom(copy, id));
  }

  /** The copy has gone on from this folder's totals, here or on a later card. */
  #isLaterState(copy: CopiedState): boolean {
    return this.#isOwn(copy) || goesOnFrom(copy, this.#context.stored.id);
  }

  /** Once the device has its former key's totals, any further copy under that key is somebody else's. */
  #isOfFormerKey({ record, name }: OtherTotals): boolean {
    const { published, identity } = this.#context.stored;
    const hasInherited = published && identity === (record.identity ?? name);
    return name === this.#board.config.formerly && !hasInherited && !this.#isOwn(record);
  }

  /** The copy under this key, if it holds something that the folder lacks and has not answered. */
  #otherTotalsUnder(name: string | undefined, baseTopic: string): OtherTotals | undefined {
    const { stored } = this.#context;
    const copy = name && this.#broker.latestCopy(name, this.#board.config.type);
    if (!copy || copy.writer === this.#broker.runId) return undefined;
    const { id, revision } = copy.state;
    const isAnswered = stored.answeredCopies.some((each) => each.id === id && each.revision >= revision);
    const isOld = this.#isOwn(copy.state) && revision <= (this.#broker.revisionsAtStart.get(stored.id) ?? 0);
    return isAnswered || isOld ? undefined : { record: copy.state, baseTopic, name, type: copy.type };
  }

  #updateOtherTotals(): void {
    const { name, stored, store } = this.#context;
    if (!this.#broker.findings) return;
    const { baseTopic, otherGateway } = this.#broker.findings;
    const found =
      this.#otherTotalsUnder(name, baseTopic) ?? this.#otherTotalsUnder(this.#board.config.formerly, baseTopic);
    let known = stored.otherTotals;
    const isSameId = found?.record.id === known?.record.id;
    // A stored question ends if the base topic has changed, or if the broker now has a later state of this folder.
    if (known && (known.baseTopic !== baseTopic || (found && !isSameId && this.#isLaterState(found.record)))) {
      keep(stored, known.record, `the broker's copy under ${known.baseTopic}/`);
      for (const id of Object.keys(stored.relays)) this.#restoreOf(id).noteOnInCopy(undefined);
      known = undefined;
    }
    const other = found && (!known || (isSameId && found.record.revision > known.record.revision)) ? found : known;
    const contested = known?.contested || otherGateway === 'alive';
    if (other === stored.otherTotals && (!other || contested === other.contested)) return;
    stored.otherTotals = other && { ...other, contested };
    store.saveSoon();
    if (known || other?.type !== this.#board.config.type) return;

    for (const [id, relay] of Object.entries(other.record.relays)) {
      if (this.#isLaterState(other.record)) this.#restoreOf(id).followLaterCopy(relay, this.#hasPublishedInThisRun);
      else if (relay.owes === 'off' && !stored.published && !contested) this.#restoreOf(id).takeOverOwedOff();
      this.#restoreOf(id).noteOnInCopy(relay);
    }
  }

  /** The gateway takes a copy by itself only if no other gateway runs, nothing else is published, and the board fits. */
  #decisionOn(other: OtherTotals): 'take' | 'wait' | Doubt {
    const { stored } = this.#context;
    const isOfFormerKey = this.#isOfFormerKey(other);
    // A restored backup, or a renamed device, may take the copy even if it has published in an earlier run.
    const hasPublished = this.#isOwn(other.record) ? this.#hasPublishedInThisRun : stored.published;
    if (other.contested) return 'other_gateway';
    if (hasPublished && !isOfFormerKey) return 'published';
    if (!this.#isBoardThere || this.#broker.findings?.otherGateway !== 'none') return 'wait';
    if ([stored.id, ...this.#inheritedIds].includes(other.record.id) || (isOfFormerKey && stored.published))
      return 'take';
    return this.#ifTaken(other, 'gateway').fits && !this.#board.swap.fitsOthersCopy ? 'take' : 'misfit';
  }

  /** Totals wait while the gateway is undecided, on a new card, and where they are below a later copy of this folder. */
  #mustWaitFor(copy: CopiedState): boolean {
    const { stored } = this.#context;
    if (this.#hasPublishedInThisRun) return false;
    return !this.#doubt || !stored.published || (this.#isLaterState(copy) && isBehind(stored, copy));
  }

  /** The state once it has taken the copy, and whether the board's counts fit that. */
  #ifTaken(other: OtherTotals, by: 'gateway' | 'user'): { state: DeviceState; fits: boolean } {
    const { stored, store } = this.#context;
    const { config, points } = this.#board;
    const { record, name, type, contested } = other;
    const isOfFormerKey = this.#isOfFormerKey(other);
    const isSameType = type === config.type;
    const theirs = isSameType
      ? record
      : { ...record, ...onAnotherBoard(record, type, config.type), overrides: {}, lights: {} };
    const { earlier, thisRun } = this.#baselines;
    const last = this.#lastReport;
    const { ledger, fits } = takeTotals(stored, theirs, meterFactsOf(points, theirs, store.recordFiles), {
      // After a renaming, all that the new key has ever counted is added.
      baselines: [isOfFormerKey ? stored.baselines.first : undefined, earlier, thisRun].filter((each) => !!each),
      needsProof: stored.published || this.#isLaterState(record) ? earlier : undefined,
      // Only a gateway that runs beside this one can have read the board since this run first did.
      presumedLater: contested ? undefined : thisRun,
      present: last && baselineOf(stored, last.report, last.rules),
    });
    // The copy's colours are used. Its settings replace the folder's only if it is that folder's own later state.
    const overrides = isSameType && this.#isOwn(record) ? {} : stored.overrides;
    const own = { ...stored, overrides, lights: { ...stored.lights, ...theirs.lights } };
    const identity = record.identity ?? (isOfFormerKey ? name : undefined);
    const keepsLarger = name === config.formerly && by === 'gateway';
    const state = afterTaking(own, { ...theirs, identity }, keepsLarger ? largerOf(stored, ledger) : ledger);
    state.otherTotals = undefined;
    if (keepsLarger) keep(state, record, `the broker's copy of ${name}`);
    keep(state, stored, "this folder's totals, before it took the broker's copy");
    // If this folder has counted on the copy's type of board before, taking the copy would lose those pulses.
    return { state, fits: fits && (isSameType || !stored.otherBoards?.[type]) };
  }

  #otherTotalsOrThrow(): OtherTotals {
    const { name, stored } = this.#context;
    if (stored.otherTotals) return stored.otherTotals;
    throw new ExplainedError(`There are no other totals for ${name}.`);
  }

  /** The totals count as published once a copy with them is made, and the broker is there to get it. */
  #notePublished(): void {
    const { stored, store } = this.#context;
    if (!this.#lastContent || !this.#broker.connection.connected || this.#countsNothing) return;
    if (!stored.published) store.saveSoon();
    stored.published = true;
    this.#broker.publishedInThisRun.add(stored.id);
  }

  /** A gateway that has never read this board has no totals to choose from. */
  #showQuestion(): void {
    const { stored, problems } = this.#context;
    const other = stored.otherTotals;
    const hasTotals = this.#hasReadBoard || Object.keys(stored.trail.tallies).length > 0;
    if (!other || !this.#doubt || !hasTotals) return void problems.set('other totals', undefined);
    const ifTaken = this.#isBoardThere ? this.#ifTaken(other, 'user').state : undefined;
    problems.set('other totals', questionOn(this.#board, other.record, ifTaken, this.#doubt, !this.#mayPublish));
  }

  /** Undefined if nothing has changed. The copy stays small: of each record, it has only what the present periods need. */
  #nextText(recorders: Recorder[]): string | undefined {
    const { stored } = this.#context;
    const { memory, published, baselines, otherTotals, kept, covers, leaks, ...copied } = stored;
    const content = JSON.stringify(
      { ...copied, revision: 0, openGaps: [], trail: copied.trail.tallies },
      withoutExactTimes,
    );
    if (content === this.#lastContent) return undefined;
    this.#lastContent = content;
    this.#notePublished();
    const outlineOf = (id: string): UseRecord | undefined => recorders.find((each) => each.id === id)?.outline();
    return encodeCopy(withRecords({ ...copied, revision: ++stored.revision }, outlineOf), this.#broker.runId);
  }
}

/** The times of the last readings change all the time, and are worth a message only once in a quarter-hour. */
function withoutExactTimes(key: string, value: unknown): unknown {
  // A counter may have any name, so a key alone does not tell what a value is.
  if (!isRecord(value)) return key === 'quietMs' ? undefined : value;
  if (typeof value.wallMs === 'number') return undefined;
  return Array.isArray(value.recent) ? quarterHourOf(lastOf(value as unknown as UseRecord)[0]) : value;
}
