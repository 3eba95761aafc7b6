import { mapValues } from '../common/index.ts';
import { type EnergyRecord, NO_ENERGY } from './energy.ts';
import { judge } from './judge.ts';
import { bookVerdict, countOf, type Ledger } from './ledger.ts';
import { ENERGY, type Rules, type TimedReport } from './report.ts';

/** One of the first accepted reports since the start, and the ledger just after that report. */
export interface FirstReport {
  report: TimedReport;
  rules: Rules;
  after: Ledger;
}

/**
 * Merges a later ledger into one that has been counting from an older state. The first reports are judged again against
 * the later ledger, and all that was counted since is added. `restarted`: the device restarted before those reports.
 */
export function mergeWithBackup(
  own: Ledger,
  firstReports: FirstReport[],
  later: Ledger,
): { ledger: Ledger; restarted: boolean } {
  const judged = structuredClone(later);
  let restarted = false;
  for (const { report, rules } of firstReports) {
    const verdict = judge({
      lastAccepted: judged.trail,
      unconfirmed: { counts: {}, alreadyConfirmed: true },
      report,
      rules,
    });
    bookVerdict(judged, verdict, report, rules);
    restarted ||= verdict.conclusion === 'restarted';
  }
  const afterFirstReports = firstReports.at(-1)?.after;
  if (!afterFirstReports) return { ledger: judged, restarted };

  // This run's readings are the freshest, so its last accepted counts stay, and the difference goes into `added`.
  const wasRead = (id: string): boolean => firstReports.some(({ report }) => id in report.counts);
  const counters = mapValues({ ...own.counters, ...judged.counters }, (record, id) =>
    wasRead(id)
      ? { ...record, added: countOf(judged, id) - (afterFirstReports.trail.tallies[id]?.latest.count ?? 0) }
      : record,
  );
  const tallies = mapValues({ ...own.trail.tallies, ...judged.trail.tallies }, (accepted, id) =>
    wasRead(id) ? (own.trail.tallies[id] ?? accepted) : accepted,
  );
  const message = firstReports.some(({ report }) => report.messageId !== undefined) ? own.trail : judged.trail;
  const energy =
    wasRead(ENERGY) && own.energy
      ? mergedEnergy(own.energy, afterFirstReports.energy ?? NO_ENERGY, judged.energy ?? NO_ENERGY)
      : judged.energy;
  return { ledger: { trail: { ...own.trail, message: message.message, tallies }, counters, energy }, restarted };
}

function mergedEnergy(now: EnergyRecord, afterFirstReports: EnergyRecord, judged: EnergyRecord): EnergyRecord {
  const total = (key: 'forwardWh' | 'reverseWh' | 'chargeAh'): number =>
    judged[key] + (now[key] - afterFirstReports[key]);
  return { ...now, forwardWh: total('forwardWh'), reverseWh: total('reverseWh'), chargeAh: total('chargeAh') };
}
