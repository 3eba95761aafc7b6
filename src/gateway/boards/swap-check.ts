import { answersOn, monotonicMs, type OwnProblems } from '../../common/index.ts';
import { fitsOther, type LastAccepted, type Rules, type TimedReport } from '../../metering/index.ts';
import type { Context } from '../context.ts';

/** The other device gets this long to show which board it has. */
const WAIT_FOR_OTHER_MS = 10_000;

/** Notices that two boards of one kind have swapped ports. They have no serial number, so only their counts show it. */
export class SwapCheck {
  /** What this connection's counts have shown of the board. */
  finding: 'unseen' | 'own' | 'suspect' = 'unseen';
  /** The device whose board is on this port. Undefined while two could have swapped, and nothing has told them apart. */
  owner: string | undefined;
  onOwnerKnown: (() => void) | undefined;
  readonly #context: Context;
  readonly #type: string;
  readonly #allChecks: () => SwapCheck[];
  readonly #problems: Pick<OwnProblems, 'set'>;
  #suspectSinceMs = 0;
  /** This connection has shown a board that began its counts again. */
  #hasRestarted = false;
  #lastRead: [TimedReport, Rules] | undefined;

  /** `allChecks` gives the checks of all devices, this one among them. */
  constructor(context: Context, type: string, allChecks: () => SwapCheck[], problems: Pick<OwnProblems, 'set'>) {
    this.#context = context;
    this.#type = type;
    this.#allChecks = allChecks;
    this.#problems = problems;
  }

  /** A new card has read its boards before the broker came, and the copies show that two of them are swapped. */
  get fitsOthersCopy(): boolean {
    const fit = (reader: SwapCheck, owner: SwapCheck): string => {
      const own = reader.#trailInCopy;
      const other = owner.#trailInCopy;
      return own && other && reader.#lastRead ? fitsOther(own, other, ...reader.#lastRead) : 'no';
    };
    return this.#others.some(
      (other) => fit(this, other) === 'exactly' || ![fit(this, other), fit(other, this)].includes('no'),
    );
  }

  /** False while the board may be another device's. */
  admits(report: TimedReport, rules: Rules): boolean {
    if (!report.partial && Object.keys(report.counts).length > 0) this.#lastRead = [report, rules];
    if (this.finding === 'own') return true;
    const { name } = this.#context;
    const others = this.#unsettledOthers;
    const hasCounts = Object.keys(report.counts).length > 0;
    if (hasCounts && report.partial && others.length > 0) return false;

    const candidates = others
      .map((other) => ({ other, fit: fitsOther(this.#trail, other.#trail, report, rules) }))
      .filter(({ fit }) => fit !== 'no');
    // Only a driver with message ids offers a refused boot banner again, and can do without it.
    if (rules.pace) this.#hasRestarted ||= report.booted || (candidates.length === 0 && this.#hasFallen(report));
    if (this.finding === 'unseen') this.#suspectSinceMs = monotonicMs();
    const mayWait = monotonicMs() - this.#suspectSinceMs <= WAIT_FOR_OTHER_MS + (rules.pace?.intervalMs ?? 0);
    // A board that has restarted has no counts to tell it by, so the others' counts must show whether it is swapped.
    const awaitsOthers =
      this.#hasRestarted && this.owner !== name && this.#rivals.some((other) => !other.#hasRestarted);
    const owner =
      candidates.find(({ other, fit }) => fit === 'exactly' || other.#lacksOwnBoard)?.other ??
      others.find((other) => awaitsOthers && other.finding === 'suspect' && other.owner === name);
    const isOwn = !owner && !(mayWait && (candidates.length > 0 || awaitsOthers));
    if (!hasCounts) {
      const isAdmitted = this.#hasRestarted ? isOwn : this.finding === 'unseen';
      if (isAdmitted && report.booted) this.#setOwner(name);
      return isAdmitted;
    }
    if (isOwn) {
      this.acceptBoard();
      return true;
    }
    this.finding = 'suspect';
    this.#setOwner(owner ? owner.#context.name : undefined);
    if (owner) {
      const topic = `${name}/counter/${Object.keys(report.counts)[0]}/held`;
      const message =
        `The boards of ${name} and ${owner.#context.name} seem to be swapped: their counts show it. Nothing is booked or ` +
        'switched on. Give each its fixed port name from /dev/serial/by-id or by-path. If this is the right board, send ' +
        `book to ${topic}.`;
      this.#problems.set('swap', { code: 'devices_swapped', message, answers: answersOn(topic, 'book') });
    }
    return false;
  }

  acceptBoard(): void {
    this.finding = 'own';
    this.#problems.set('swap', undefined);
    this.#setOwner(this.#context.name);
    for (const other of this.#others) other.#knowIfUnmistakable();
  }

  connect(): void {
    this.owner = undefined;
    this.#knowIfUnmistakable();
  }

  disconnect(): void {
    this.finding = 'unseen';
    this.#hasRestarted = false;
  }

  #knowIfUnmistakable(): void {
    if (this.finding === 'unseen' && this.#rivals.length === 0) this.#setOwner(this.#context.name);
  }

  /** No counts can show a swap with a device that was left at the same counts, or that has none. */
  get #rivals(): SwapCheck[] {
    return this.#unsettledOthers.filter((other) =>
      Object.entries(this.#trail.tallies).some(
        ([id, { latest }]) => (other.#trail.tallies[id]?.latest.raw ?? latest.raw) !== latest.raw,
      ),
    );
  }

  /** A restart shows that only if the board had counted something, as any board's counts can follow from zero. */
  get #lacksOwnBoard(): boolean {
    const hadCounted = Object.values(this.#trail.tallies).some(({ latest }) => latest.raw > 0);
    return this.finding === 'suspect' && (!this.#hasRestarted || hadCounted);
  }

  #hasFallen({ counts, messageId = 0 }: TimedReport): boolean {
    const { tallies, message } = this.#trail;
    const anyCountFell = Object.entries(counts).some(([id, raw]) => raw < (tallies[id]?.latest.raw ?? 0));
    return anyCountFell || messageId < (message?.id ?? 0);
  }

  #setOwner(name: string | undefined): void {
    if (name === this.owner) return;
    this.owner = name;
    if (name !== undefined) this.onOwnerKnown?.();
  }

  get #others(): SwapCheck[] {
    return this.#allChecks().filter(
      (other) => other.#context.name !== this.#context.name && other.#type === this.#type,
    );
  }

  get #unsettledOthers(): SwapCheck[] {
    return this.#others.filter((other) => other.finding !== 'own');
  }

  /** A new card knows its boards only from the broker's copies. */
  get #trail(): LastAccepted {
    const { trail } = this.#context.stored;
    return Object.keys(trail.tallies).length > 0 ? trail : (this.#trailInCopy ?? trail);
  }

  get #trailInCopy(): LastAccepted | undefined {
    const copy = this.#context.stored.otherTotals;
    return copy?.type === this.#type ? copy.record.trail : undefined;
  }
}
