import { monotonicMs } from '../../common/index.ts';
import { fitsOther, type Rules, type TimedReport } from '../../metering/index.ts';
import type { Surroundings } from '../surroundings.ts';

/** The other device gets this long to show which board it has. */
const PATIENCE_MS = 10_000;

/** Boards of one kind have no serial number. When two swap their ports, only their counts give that away. */
export class SwapCheck {
  /** Whose board is on this device's port, as far as this connection has shown. */
  standing: 'unseen' | 'own' | 'suspect' = 'unseen';
  readonly #around: Surroundings;
  readonly #type: string;
  #suspectSinceMs = 0;

  constructor(around: Surroundings, type: string) {
    this.#around = around;
    this.#type = type;
  }

  /** False while the board may be another device's. */
  admits(report: TimedReport, rules: Rules): boolean {
    if (this.standing === 'own') return true;
    const { services, name, stored, problems } = this.#around;
    const others = [...services.devices.values()].filter(
      (other) => other.name !== name && other.config.type === this.#type && other.totals.swap.standing !== 'own',
    );
    if (Object.keys(report.counts).length === 0) return this.standing === 'unseen';
    if (report.partial && others.length > 0) return false;

    const rivals = others
      .map((other) => ({ other, fit: fitsOther(stored.trail, other.stored.trail, report, rules) }))
      .filter(({ fit }) => fit !== 'no');
    if (this.standing === 'unseen') this.#suspectSinceMs = monotonicMs();
    const owner = rivals.find(({ other, fit }) => fit === 'exactly' || other.totals.swap.standing === 'suspect')?.other;
    const patienceMs = PATIENCE_MS + (rules.pace?.intervalMs ?? 0);
    if (!owner && (rivals.length === 0 || monotonicMs() - this.#suspectSinceMs > patienceMs)) {
      this.overrule();
      return true;
    }
    this.standing = 'suspect';
    if (owner) {
      const message =
        `The boards of ${name} and ${owner.name} seem to be swapped: this one has ${owner.name}'s counts. Nothing is booked or ` +
        'switched. Give each its fixed port name from /dev/serial/by-id or by-path. If this is the right board, send ' +
        `book to ${name}/counter/${Object.keys(report.counts)[0]}/held.`;
      problems.set('link swap', { code: 'devices_swapped', message });
    }
    return false;
  }

  overrule(): void {
    this.standing = 'own';
    this.#around.problems.set('link swap', undefined);
  }

  disconnect(): void {
    this.standing = 'unseen';
  }
}
