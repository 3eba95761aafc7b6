import { expect, test } from 'vitest';
import { judge } from '../../src/metering/index.ts';

// The rows of "What happened while nobody looked" in docs/totals.md.

const ANDINO = { modulus: 2 ** 16, maxPerSecond: 20, pace: { intervalMs: 5000, perSecond: 0.2, perPulse: 0 } };
const S0 = { modulus: 2 ** 32, maxPerSecond: 1000 / 21, reportsEachPulse: true };

/** `gap` is `none`, `cable` (the same process, whose clock is certain) or `gateway` (only the wall clock is left). */
function verdictOn(rules, [idBefore, countBefore], gap, seconds, [id, count], facts = {}) {
  const moment = (ms, later) => ({
    wallMs: ms,
    monotonicMs: ms,
    process: later && gap === 'gateway' ? 2 : 1,
    watch: later && gap !== 'none' ? 2 : 1,
  });
  const mark = { raw: countBefore, count: countBefore, at: moment(0) };
  const message = idBefore && { id: idBefore, idBefore: idBefore - 1, at: moment(0), pace: rules.pace };
  let verdict = {
    lastAccepted: { tallies: { 1: { latest: mark, confirmed: mark } }, message },
    unconfirmed: { counts: {} },
  };
  // What is not believed at once is said a second time.
  for (const again of [0, 1]) {
    const report = {
      counts: { 1: count },
      messageId: id && id + again,
      at: moment(seconds * 1000 + again * 500, true),
      ...facts,
    };
    verdict = judge({ ...verdict, report, rules });
    if (verdict.steps[1]) break;
  }
  return [
    verdict.conclusion,
    verdict.lastAccepted.tallies[1].latest.count,
    ...(verdict.steps[1]?.held ? [verdict.steps[1].held.pulses] : []),
  ];
}

const _ = undefined;

test.each([
  ['it counts on', [ANDINO, [50, 20], 'none', 5, [51, 23]], ['ran_on', 23]],
  ['its counter wraps', [ANDINO, [50, 65_530], 'none', 5, [51, 4]], ['ran_on', 65_540]],
  ['its ids wrap', [ANDINO, [65_535, 20], 'none', 10, [1, 23]], ['ran_on', 23]],
  ['it announces a restart', [ANDINO, [50, 20], 'none', 5, [1, 30], { booted: true }], ['restarted', 50]],
  ['its id and its count fall together', [ANDINO, [50, 20], 'none', 5, [1, 3]], ['restarted', 23]],
  ['its count falls while its ids run on', [ANDINO, [50, 15], 'none', 5, [51, 0]], ['ran_on', 15]],
  ['its ids have grown as the clock says', [ANDINO, [500, 60_000], 'gateway', 600, [620, 100]], ['ran_on', 65_636]],
  [
    'a power cut hits both, and it counts past its old count',
    [ANDINO, [500, 20], 'gateway', 60, [6, 30]],
    ['restarted', 50],
  ],
  ['a wrap and a restart both fit', [ANDINO, [3, 60_000], 'gateway', 501, [103, 4464]], ['either', 64_464]],
  [
    'both fit, but a relay has held',
    [ANDINO, [3, 60_000], 'gateway', 501, [103, 4464], { relays: 'held' }],
    ['ran_on', 70_000],
  ],
  [
    'both fit, but a relay has dropped',
    [ANDINO, [3, 20], 'gateway', 501, [100, 30], { relays: 'dropped' }],
    ['restarted', 50],
  ],
  ['a board without ids comes back higher', [S0, [_, 500], 'gateway', 60, [_, 620]], ['either', 620]],
  ['a board without ids comes back lower', [S0, [_, 500], 'gateway', 60, [_, 7]], ['restarted', 507]],
  [
    'it comes back higher than the time allows',
    [S0, [_, 1000], 'gateway', 60, [_, 5_000_000]],
    ['another_board', 1000, 4_999_000],
  ],
  [
    'it comes back that high after enough time',
    [S0, [_, 1000], 'gateway', 200_000, [_, 5_000_000]],
    ['either', 5_000_000],
  ],
  ['the clock is behind, but ten minutes would do', [S0, [_, 1000], 'gateway', -7200, [_, 20_000]], ['either', 20_000]],
  ['it leaps while it is watched', [S0, [_, 100], 'none', 1, [_, 1_000_000]], ['another_board', 100]],
])('%s', (_name, facts, expected) => expect(verdictOn(...facts)).toEqual(expected));

test('one surprising message moves nothing', () => {
  const at = { wallMs: 0, monotonicMs: 0, process: 1, watch: 1 };
  const mark = { raw: 5000, count: 5000, at };
  const lastAccepted = { tallies: { 1: { latest: mark, confirmed: mark } }, message: { id: 66, idBefore: 65, at } };
  const report = { counts: { 1: 5000 }, messageId: 3, at: { ...at, wallMs: 5000, monotonicMs: 5000 } };
  expect(judge({ lastAccepted, unconfirmed: { counts: {} }, report, rules: ANDINO })).toMatchObject({
    conclusion: 'garbled',
    lastAccepted,
    steps: {},
  });
});
