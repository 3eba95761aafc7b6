import { describe, expect, test } from 'vitest';
import { bookVerdict, countOf, judge, judgeOpenGaps, newMeter, valuesOf } from '../../src/metering/index.ts';

// "Held pulses" in docs/totals.md.

const ANDINO = { modulus: 2 ** 16, maxPerSecond: 20, pace: { intervalMs: 5000, perSecond: 0.2, perPulse: 0 } };
const ON_CHANGE = { ...ANDINO, pace: { intervalMs: 2000, perSecond: 0.5, perPulse: 2, sendsEachEdge: true } };
const S0 = { modulus: 2 ** 32, maxPerSecond: 1000 / 21, reportsEachPulse: true };
const DAY = 86_400;
/** 45 kW at 1000 pulses a kWh. */
const HOUSE = { meterLimits: { 0: 12.5 } };
const _ = undefined;

/**
 * `gap` is `none`, `stop` (within one boot), `boot` (only a clock that may be wrong is left), `synced` (across a boot,
 * and both clocks are synchronised) or `half synced` (only the later one is). `trueSeconds` is what a later
 * synchronisation shows. Gives the conclusion, and for each counter its total and what it holds.
 */
function outcomeOf(rules, [idBefore, ...before], gap, seconds, [id, ...counts], more = {}) {
  const { trueSeconds, meterLimits, ...facts } = more;
  const start = { wallMs: 0, synced: gap !== 'half synced', boot: 'first', uptimeMs: 0, watch: 1 };
  const later = (ms) => ({
    ...{ wallMs: seconds * 1000 + ms, synced: gap.endsWith('synced'), watch: gap === 'none' ? 1 : 2 },
    ...(['none', 'stop'].includes(gap)
      ? { boot: 'first', uptimeMs: seconds * 1000 + ms }
      : { boot: 'next', uptimeMs: ms }),
  });
  const byId = (values, make) => Object.fromEntries(values.map((value, index) => [index, make(value)]));
  const tallies = byId(before, (raw) => ({
    latest: { raw, count: raw, at: start },
    confirmed: { raw, count: raw, at: start },
  }));
  const message = idBefore && { id: idBefore, idBefore: idBefore - 1, at: start, pace: rules.pace };
  const counters = byId(before, () => newMeter({ unit: 'pulses', pulsesPerUnit: 1 }));
  const ledger = { trail: { tallies, message }, counters, openGaps: [] };

  let verdict = { unconfirmed: { counts: {} }, steps: {} };
  // What is not believed at once is said a second time.
  for (let again = 0; again < 2 && !verdict.steps[0]; again++) {
    const report = {
      counts: byId(counts, (raw) => raw),
      messageId: id && id + again,
      at: later(again * 500),
      ...facts,
    };
    verdict = judge({ lastAccepted: ledger.trail, unconfirmed: verdict.unconfirmed, report, rules, meterLimits });
    bookVerdict(ledger, verdict, report, rules);
  }
  if (trueSeconds !== undefined) {
    const now = { ...later(1000), wallMs: trueSeconds * 1000 + 1000, synced: true };
    for (const { id: counter, step } of judgeOpenGaps(ledger, now).toBook) counters[counter].added += step.pulses;
  }
  const shown = (counter) => [countOf(ledger, counter), valuesOf(counters[counter]).held];
  return [
    verdict.conclusion,
    ...Object.keys(counters).map((counter) =>
      shown(counter)
        .filter((n, i) => n || !i)
        .join(' + '),
    ),
  ].join(', ');
}

const rows = (table) => test.each(table)('%s', (_name, facts, expected) => expect(outcomeOf(...facts)).toBe(expected));

describe('a board that is watched', () =>
  rows([
    ['counts on', [ANDINO, [50, 20], 'none', 5, [51, 23]], 'ran_on, 23'],
    ['wraps its counter', [ANDINO, [50, 65_530], 'none', 5, [51, 4]], 'ran_on, 65540'],
    ['wraps its ids', [ANDINO, [65_535, 20], 'none', 10, [1, 23]], 'ran_on, 23'],
    ['announces a restart', [ANDINO, [50, 20], 'none', 5, [1, 30], { booted: true }], 'restarted, 50'],
    ['lets its id and its count fall together', [ANDINO, [50, 20], 'none', 5, [1, 3]], 'restarted, 23'],
    ['lets its count fall while its ids run on', [ANDINO, [50, 15], 'none', 5, [51, 0]], 'ran_on, 15'],
    ['leaps', [S0, [_, 100], 'none', 1, [_, 1_000_000]], 'another_board, 100 + 999900'],
  ]));

describe('proof chooses the larger step', () =>
  rows([
    ['of a restart in a short stop', [ANDINO, [1000, 20], 'stop', 10, [2, 30]], 'restarted, 50'],
    ['of a wrap in a stop', [ANDINO, [500, 60_000], 'stop', 400, [580, 100]], 'ran_on, 65636'],
    ['of a restart in a power cut', [ANDINO, [60_000, 20], 'synced', 14 * 3600, [6, 30]], 'restarted, 50'],
    [
      'once the clock proves a restart',
      [ANDINO, [500, 20], 'boot', 60, [6, 30], { trueSeconds: 7200 }],
      'restarted, 50',
    ],
    [
      'once the clock proves a wrap',
      [ANDINO, [5000, 60_000], 'boot', 30, [5120, 100], { trueSeconds: 600 }],
      'ran_on, 65636',
    ],
  ]));

describe('a hint chooses the smaller step, and holds nothing', () =>
  rows([
    ['in a power cut', [ANDINO, [500, 9000], 'boot', -1800, [6, 3]], 'restarted, 9003'],
    [
      'in a power cut, by the sum over the counters',
      [ANDINO, [500, 9000, 2], 'boot', 30, [6, 3, 5]],
      'restarted, 9003, 7',
    ],
    ['in a second power cut', [ANDINO, [3, 60_000], 'boot', 30, [6, 3]], 'restarted, 60003'],
    ['in a power cut of a month', [ANDINO, [500, 9000], 'synced', 30 * DAY, [6, 0]], 'restarted, 9000'],
    ['in a reboot', [ANDINO, [1000, 20], 'boot', -1800, [1012, 30]], 'ran_on, 30'],
    ['in a reboot just after both have started', [ANDINO, [60, 20], 'boot', 20, [72, 22]], 'either, 22'],
    ['in an hour with the machine off', [ANDINO, [1000, 20], 'boot', 30, [1720, 30]], 'ran_on, 30'],
    [
      'in a reboot that sets the clock a day forward',
      [ANDINO, [1000, 20], 'half synced', DAY, [1012, 30]],
      'either, 30',
    ],
    ['in a stop in which the ids wrap', [ANDINO, [65_530, 9000], 'stop', 60, [6, 9010]], 'ran_on, 9010'],
    ['in a short reboot in which the ids wrap', [ANDINO, [65_520, 950], 'synced', 120, [8, 970]], 'either, 970'],
    ['in a stop of ten days', [ANDINO, [50_000, 9000], 'stop', 10 * DAY, [25_300, 9500]], 'either, 9500'],
    ['in a stop in which fast edges have shared ids', [ON_CHANGE, [6, 3], 'stop', 2, [287, 147]], 'either, 147'],
    ['for a board without ids after ten years', [S0, [_, 500], 'boot', 3650 * DAY, [_, 7]], 'restarted, 507'],
    ['for a board without ids that comes back higher', [S0, [_, 500], 'boot', 60, [_, 620]], 'either, 620'],
    ['for a board without ids that comes back lower', [S0, [_, 500, 2], 'stop', 60, [_, 7, 5]], 'restarted, 507, 7'],
  ]));

describe('what a hint would add is held', () =>
  rows([
    [
      'where the ids have wrapped in a time that the clock missed',
      [ANDINO, [64_000, 9000], 'boot', 3600, [171, 9000]],
      'restarted, 9000 + 9000',
    ],
    [
      'until the clock shows that it ran on',
      [ANDINO, [64_000, 9000], 'boot', 3600, [171, 9000], { trueSeconds: 8536 }],
      'restarted, 9000',
    ],
    ['where a restart has counted past the old count', [ANDINO, [500, 20], 'boot', 60, [6, 30]], 'restarted, 30 + 20'],
    [
      'and stays held if the earlier clock was never true',
      [ANDINO, [500, 20], 'half synced', 60, [6, 30]],
      'restarted, 30 + 20',
    ],
    [
      'where ids match a long gap only by chance',
      [ANDINO, [17, 23], 'synced', 30 * DAY, [5, 40]],
      'restarted, 40 + 23',
    ],
    ['where a counter has wrapped', [ANDINO, [500, 60_000], 'boot', 600, [620, 100]], 'ran_on, 60100 + 5536'],
    ['where a wrap and a restart both fit', [ANDINO, [3, 60_000], 'stop', 501, [103, 4464]], 'either, 64464 + 5536'],
    [
      'where a relay has held',
      [ANDINO, [3, 60_000], 'stop', 501, [103, 4464], { relays: 'held' }],
      'ran_on, 64464 + 5536',
    ],
    [
      'where a relay has dropped',
      [ANDINO, [3, 20], 'stop', 501, [100, 30], { relays: 'dropped' }],
      'restarted, 30 + 20',
    ],
    ['where the ids are too few for the time', [ANDINO, [100, 20], 'stop', 3600, [500, 30]], 'restarted, 30 + 20'],
    [
      'also if only the clock shows that',
      [ANDINO, [100, 20], 'boot', 30, [500, 30], { trueSeconds: 3600 }],
      'ran_on, 30 + 20',
    ],
    ['where one id is lacking for the pulses', [ON_CHANGE, [6, 1], 'stop', 5, [12, 5]], 'restarted, 5 + 1'],
    ['where the ids are too few for the pulses', [ON_CHANGE, [6, 1], 'stop', 3, [11, 5]], 'restarted, 5 + 1'],
    [
      'where one counter falls and another stands still',
      [S0, [_, 500, 300], 'stop', 60, [_, 0, 300]],
      'restarted, 500, 300 + 300',
    ],
  ]));

describe('a step that nothing could have made is held', () =>
  rows([
    [
      'with the wrap that a hint favours',
      [ANDINO, [500, 65_000], 'boot', 30, [900, 14_000]],
      'another_board, 65000 + 14536',
    ],
    [
      'with a wrap whose sum is below that of the restart that a hint favours',
      [ON_CHANGE, [1085, 65_048, 507], 'boot', 30, [9035, 13_653, 11_813]],
      'another_board, 65048 + 14141, 11813 + 507',
    ],
    ['by the input', [S0, [_, 1000], 'stop', 60, [_, 5_000_000]], 'another_board, 1000 + 4999000'],
    ['by the meter', [S0, [_, 1000], 'boot', 2 * DAY, [_, 5_000_000], HOUSE], 'either, 1000 + 4999000'],
    ['in a gap that is proven to be short', [S0, [_, 1000], 'stop', 5, [_, 1201], HOUSE], 'either, 1000 + 201'],
    ['but not 200 pulses', [ANDINO, [500, 10], 'stop', 60, [512, 210], { meterLimits: { 0: 1e-6 } }], 'ran_on, 210'],
    ['nor one that the clock allows', [S0, [_, 1000], 'boot', 2 * DAY, [_, 301_000], HOUSE], 'either, 301000'],
    ['nor one of ten minutes', [S0, [_, 1000], 'boot', -7200, [_, 8000], HOUSE], 'either, 8000'],
    [
      'nor one that the clock allows later',
      [S0, [_, 1000], 'boot', 30, [_, 301_000], { ...HOUSE, trueSeconds: 2 * DAY }],
      'another_board, 301000',
    ],
  ]));

test('one surprising message moves nothing', () => {
  const at = { wallMs: 0, synced: true, boot: 'first', uptimeMs: 0, watch: 1 };
  const mark = { raw: 5000, count: 5000, at };
  const lastAccepted = { tallies: { 1: { latest: mark, confirmed: mark } }, message: { id: 66, idBefore: 65, at } };
  const report = { counts: { 1: 5000 }, messageId: 3, at: { ...at, wallMs: 5000, uptimeMs: 5000 } };
  expect(judge({ lastAccepted, unconfirmed: { counts: {} }, report, rules: ANDINO })).toMatchObject({
    conclusion: 'garbled',
    lastAccepted,
    steps: {},
  });
});
