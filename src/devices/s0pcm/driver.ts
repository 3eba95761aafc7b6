import { monotonicMs } from '../../common/index.ts';
import type { CounterReport, Rules } from '../../metering/index.ts';
import type { CountersConfig, Driver, Link } from '../contract/index.ts';
import { listenTo } from '../text/index.ts';
import { InputChecks, type Misfits } from './input-checks.ts';
import {
  addsUp,
  decode,
  hasFallen,
  type Input,
  isSameBoard,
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
/** For an input that is judged alone. */
const RULES_OF_ONE_INPUT = { modulus: MODULUS, independentCounts: { mayStepBackBy: 0 } };

export type S0pcmMemory = { inputs: number; intervalS: number; misfits: Misfits };
type S0pcmLink = Link<{ counters: CountersConfig }, S0pcmMemory>;
type Heard = Report & { afterBanner: boolean; late: boolean };

/** Hands a total to the judge only once it agrees with the one before it, or with the one after it. */
export function connect(link: S0pcmLink): Driver {
  link.memory.misfits ??= [];
  const checks = new InputChecks(link.memory.misfits, link.log);
  /** Each input as the judge last had it. */
  let checked: Heard | undefined;
  /** The latest reports, which agree with each other but not with `checked`. */
  let unchecked: Heard[] = [];
  /** By input: the reports in a row that the judge has not had of it. */
  let waits: number[] = [];
  let afterBanner = false;
  let last = { atMs: Number.POSITIVE_INFINITY, isOverdue: false };
  let lastIntervalS = link.memory.intervalS;

  function onReport(report: Heard): void {
    if (link.memory.inputs === undefined) showInputs(link, report.inputs.length);
    checks.observe(report);
    waits = report.inputs.map((_, index) => (waits[index] ?? 0) + 1);
    unchecked = mismatches(unchecked.at(-1), report) === 0 ? [...unchecked, report] : [report];
    const [first = report, second] = unchecked;
    const wrongInputs = mismatches(checked, report);
    // A restart needs two signs, as one damaged character can fake one. Each input that does not add up is one, as is a new banner.
    const restartSigns = (wrongInputs ?? 0) + Number(isAfterNewBanner(report, checked));
    if (wrongInputs === 0) accept(report, {});
    else if (checked && !isAfterNewBanner(first, checked) && hasRunOn(checked, report))
      acceptEachInput(checked, report);
    else if (second && (unchecked.length > 2 || !mayBeDamagedAlike(first, checked))) {
      const booted = looksLikeFirst(first) && (hasFallen(checked, first) || (first.afterBanner && !second.afterBanner));
      accept(first, { resumed: true, late: true, booted });
      accept(report, {});
    } else if (looksLikeFirst(report) && restartSigns >= 2) accept(report, { resumed: true, booted: true });
    showWaiting(report);
  }

  function showWaiting(report: Heard): void {
    for (const id of idsOf(report, (_, index) => waits[index] === MOST_UNCHECKED_IN_A_ROW))
      link.report({ kind: 'no_count', id });
    const ids = idsOf(report, (_, index) => (waits[index] ?? 0) >= MOST_UNCHECKED_IN_A_ROW);
    const message = `${MOST_UNCHECKED_IN_A_ROW} reports in a row do not add up: each total must be the one before plus the interval's pulses. Meanwhile nothing is counted on input ${ids.join(', ')}. Check the cable and the power supply, and that no other program reads the port.`;
    link.problems.set('sums', ids.length > 0 ? { code: 'damaged_data', message } : undefined);
  }

  function accept(report: Heard, flags: Partial<CounterReport>): void {
    const { inputs } = report;
    // A loose input must learn of a restart by itself, as the others may all stand at 0.
    const hasRestarted = ({ total }: Input, index: number): boolean =>
      isAfterNewBanner(report, checked) && total < (checked?.inputs[index]?.total ?? 0);
    const fromZero = idsOf(report, hasRestarted);
    if (inputs.length !== checked?.inputs.length) showInputs(link, inputs.length);
    checked = report;
    unchecked = [];
    const checkedIds = idsOf(report, ({ isLoose }) => !isLoose);
    handOver(report, checkedIds, flags, RULES);
    handOverLoose(report, { late: flags.late ?? report.late, fromZero });
  }

  function acceptEachInput(before: Heard, report: Heard): void {
    const steps = report.inputs.map((input, index) => {
      const last = before.inputs[index] as Input;
      return input.isLoose ? 'loose' : addsUp(last, input) ? 'adds_up' : checks.stepFrom(last, index);
    });
    const idsWith = (...kinds: typeof steps): string[] => idsOf(report, (_, index) => kinds.includes(steps[index]));
    checked = {
      ...report,
      inputs: report.inputs.map((input, index) => (steps[index] ? input : (before.inputs[index] as Input))),
    };
    const alone = idsWith('from_zero', 'fell');
    if (alone.length > 0)
      handOver(report, alone, { fromZero: idsWith('from_zero') }, { ...RULES_OF_ONE_INPUT, isChecked: true });
    // A total that has risen by more than its pulses shows that reports were lost.
    const others = idsWith('adds_up', 'rose');
    if (others.length > 0) handOver(report, others, { resumed: steps.includes('rose') }, RULES);
    handOverLoose(report, {});
  }

  /** The board's own report goes first, as a restart sets these totals to 0 too. */
  function handOverLoose(report: Heard, flags: Partial<CounterReport>): void {
    const ids = idsOf(report, ({ isLoose }) => isLoose);
    if (ids.length > 0) handOver(report, ids, flags, RULES_OF_ONE_INPUT);
  }

  function handOver(
    report: Heard,
    ids: string[],
    flags: Partial<CounterReport>,
    rules: Omit<Rules, 'maxPerSecond'>,
  ): void {
    const counts: CounterReport['counts'] = {};
    let maxPerSecond = MOST_PER_SECOND;
    for (const id of ids) {
      const { pulses, total } = report.inputs[Number(id) - 1] as Input;
      counts[id] = total;
      waits[Number(id) - 1] = 0;
      // An interval's pulses that add up with the totals are true, so the limit is generously above them.
      if (rules.isChecked && !flags.resumed) maxPerSecond = Math.max(maxPerSecond, pulses);
    }
    link.reportCounts({ counts, board: report.id, late: report.late, ...flags }, { ...rules, maxPerSecond });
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
      } else if (message.kind === 'text') return false;
      else if (message.version && !checked?.afterBanner) link.report({ kind: 'firmware', version: message.version });
      afterBanner = message.kind === 'banner';
      return !afterBanner;
    },
    reconfigure: () => showInputs(link, link.memory.inputs ?? 0),
    silentAfterMs: () => Math.max(link.memory.intervalS ?? 0, USUAL_INTERVAL_S) * SILENT_AFTER_INTERVALS * 1000,
    adviceOnSilence: 'Check its power, the port and the baud rate.',
  });
}

/** Some clones print their banner before each report. */
function isAfterNewBanner(report: Heard, checked: Heard | undefined): boolean {
  return report.afterBanner && !checked?.afterBanner;
}

/** One input that goes on from an earlier total shows that the board has not restarted, even across a lost report. */
function hasRunOn(checked: Report, report: Report): boolean {
  const goesOn = (input: Input, index: number): boolean => {
    const before = checked.inputs[index] as Input;
    const hasBarelyMoved = input.total >= before.total && input.total <= 1.1 * before.total;
    return !input.isLoose && input.total > input.pulses && (hasBarelyMoved || addsUp(before, input));
  };
  return isSameBoard(checked, report) && report.inputs.some(goesOn);
}

function idsOf({ inputs }: Report, isWanted: (input: Input, index: number) => unknown): string[] {
  return inputs.flatMap((input, index) => (isWanted(input, index) ? String(index + 1) : []));
}

/** An idle board repeats its line, so the same damage can strike twice. Where that would double a total, a third must agree. */
function mayBeDamagedAlike(report: Heard, checked: Heard | undefined): boolean {
  if (!checked || looksLikeFirst(report) || isAfterNewBanner(report, checked)) return false;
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
