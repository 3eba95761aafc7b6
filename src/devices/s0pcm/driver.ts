import { monotonicMs, numberedIds } from '../../common/index.ts';
import type { CounterReport } from '../../metering/index.ts';
import type { CountersConfig, Driver, Link } from '../contract/index.ts';
import { listenTo } from '../text/index.ts';
import {
  decode,
  hasFallen,
  looksLikeFirst,
  MODULUS,
  MODULUS_OF_SOME_CLONES,
  mismatches,
  type Report,
} from './protocol.ts';

const USUAL_INTERVAL_S = 10;
const SILENT_AFTER_INTERVALS = 3.5;
/** A report that is over 5 % late has waited in a buffer. */
const LATE_AFTER_INTERVALS = 1.05;
const MOST_UNCHECKED_IN_A_ROW = 6;
/** The original counts pulses of 30 ms, so at most 33 a second. Clones take shorter ones. */
const MOST_PER_SECOND = 200;

const RULES = {
  modulus: MODULUS,
  mayWrapAt: MODULUS_OF_SOME_CLONES,
  isChecked: true,
  savesCounts: 'at_times',
} as const;

export type S0pcmMemory = { inputs: number; intervalS: number };
type S0pcmLink = Link<{ counters: CountersConfig }, S0pcmMemory>;
type Heard = Report & { afterBanner: boolean; late: boolean };

/** Hands a report to the judge only once it agrees with the one before it, or with the one after it. */
export function connect(link: S0pcmLink): Driver {
  let checked: Heard | undefined;
  /** The latest reports, which agree with each other but not with `checked`. */
  let unchecked: Heard[] = [];
  let uncheckedInARow = 0;
  let afterBanner = false;
  let last = { atMs: Number.POSITIVE_INFINITY, isOverdue: false };
  let lastIntervalS = link.memory.intervalS;

  function onReport(report: Heard): void {
    if (link.memory.inputs === undefined) showInputs(link, report.inputs.length);
    unchecked = mismatches(unchecked.at(-1), report) === 0 ? [...unchecked, report] : [report];
    const [first = report, second] = unchecked;
    const wrongInputs = mismatches(checked, report);
    // A restart needs two signs, as one damaged character can fake one. Each input that does not add up is one, as is a new banner.
    const restartSigns = (wrongInputs ?? 0) + Number(report.afterBanner && !checked?.afterBanner);
    if (wrongInputs === 0) accept(report, {});
    else if (second && (unchecked.length > 2 || !mayBeDamagedAlike(first, checked))) {
      const booted = looksLikeFirst(first) && (hasFallen(checked, first) || (first.afterBanner && !second.afterBanner));
      accept(first, { resumed: true, late: true, booted });
      accept(report, {});
    } else if (looksLikeFirst(report) && restartSigns >= 2) accept(report, { resumed: true, booted: true });
    else if (++uncheckedInARow === MOST_UNCHECKED_IN_A_ROW)
      for (const id of numberedIds(1, link.memory.inputs ?? 0)) link.report({ kind: 'no_count', id });
    const message = `${MOST_UNCHECKED_IN_A_ROW} reports in a row do not add up: each total must be the one before plus the interval's pulses. Nothing is counted meanwhile. Check the cable and the power supply, and that no other program reads the port.`;
    link.problems.set(
      'sums',
      uncheckedInARow >= MOST_UNCHECKED_IN_A_ROW ? { code: 'damaged_data', message } : undefined,
    );
  }

  function accept(report: Heard, flags: Partial<CounterReport>): void {
    const { id: board, inputs } = report;
    if (inputs.length !== checked?.inputs.length) showInputs(link, inputs.length);
    checked = report;
    unchecked = [];
    uncheckedInARow = 0;
    const counts = Object.fromEntries(inputs.map(({ total }, index) => [index + 1, total]));
    // An interval's pulses that add up with the totals are true, so the limit is generously above them.
    const maxPerSecond = Math.max(MOST_PER_SECOND, ...inputs.map(({ pulses }) => (flags.resumed ? 0 : pulses)));
    link.reportCounts({ counts, board, late: report.late, ...flags }, { ...RULES, maxPerSecond });
  }

  return listenTo(link, {
    sevenBits: true,
    decode,
    onMessage(message): boolean {
      if (message.kind === 'report') {
        // No sum covers the interval, so a new one must come twice.
        if ((lastIntervalS ?? message.intervalS) === message.intervalS) link.memory.intervalS = message.intervalS;
        lastIntervalS = message.intervalS;
        const isOverdue = monotonicMs() - last.atMs > LATE_AFTER_INTERVALS * message.intervalS * 1000;
        // A board that is overdue every time is only slow.
        onReport({ ...message, afterBanner, late: isOverdue && !last.isOverdue });
        last = { atMs: monotonicMs(), isOverdue };
      } else if (message.version && !checked?.afterBanner) link.report({ kind: 'firmware', version: message.version });
      afterBanner = message.kind === 'banner';
      return !afterBanner;
    },
    reconfigure: () => showInputs(link, link.memory.inputs ?? 0),
    silentAfterMs: () => Math.max(link.memory.intervalS ?? 0, USUAL_INTERVAL_S) * SILENT_AFTER_INTERVALS * 1000,
    adviceOnSilence: () => 'Check its power, the port and the baud rate.',
  });
}

/** An idle board repeats its line, so the same damage can strike twice. Where that would double a total, a third must agree. */
function mayBeDamagedAlike(report: Heard, checked: Heard | undefined): boolean {
  if (!checked || looksLikeFirst(report) || (report.afterBanner && !checked.afterBanner)) return false;
  return report.id === checked.id
    ? hasFallen(checked, report)
    : mismatches(checked, { ...report, id: checked.id }) === 0;
}

function showInputs(link: S0pcmLink, inputs: number): void {
  link.memory.inputs = inputs;
  link.remember();
  const lacking = Object.keys(link.config.counters).filter((id) => Number(id) > inputs);
  const message = `The board's last input is ${inputs}, so counter ${lacking.join(', ')} counts nothing. Correct the number in the config.`;
  link.problems.set('counters', lacking.length > 0 ? { code: 'nothing_counts', message } : undefined);
}
