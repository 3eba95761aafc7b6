import { describe, expect, test } from 'vitest';
import { seededRandom } from '../../src/devices/simulation/index.ts';
import { Rig } from '../support/rig.js';

const METER = { type: 's0pcm', counters: { 1: { pulses_per_unit: 1000, unit: 'kWh' } } };
const BANNER = '/4711:S0 Pulse Counter V0.6 - 30/30/30/30/30ms';
const line = (first, second = '0:37', id = 4711) => `ID:${id}:I:10:M1:${first}:M2:${second}`;
const totals = (rig) => ['1', '2'].map((id) => rig.out.last(`counter/${id}`)?.pulses);
const held = (rig) => ['1', '2'].map((id) => rig.out.last(`counter/${id}`)?.held);
const events = (rig) => rig.out.all('event').map(({ type }) => type);

test('a report that has waited in a buffer makes no false rate', async () => {
  const rig = await Rig.online({ type: 's0pcm', counters: { 1: { unit: 'kWh', pulses_per_unit: 1000 } } });
  const load = setInterval(() => rig.board.pulse(1), 1200);
  await rig.pass(121_000);
  rig.out.messages.length = 0;
  await rig.standStill(12_000);
  await rig.pass(60_000);
  clearInterval(load);
  expect(rig.out.all('counter/1').filter(({ rate }) => Math.abs(rate / 3000 - 1) > 0.15)).toEqual([]);
  expect(rig.out.last('counter/1').pulses).toBeGreaterThan(150);
});

describe('with the lines of a board', () => {
  const STEADY = [line('2:1500'), line('2:1502')];

  test.for([
    ['the first report waits for the second', [line('2:1502')], [undefined, undefined], []],
    ["the totals start at the board's counts", [line('2:1502'), line('0:1502')], [1502, 37], []],
    ['a wrong digit in the first report', [line('2:9500'), line('2:1502'), line('1:1503')], [1503, 37], []],
    ['a lost digit', [...STEADY, line('1:153'), line('1:1504'), line('0:1504')], [1504, 37], []],
    ['a changed digit on an idle input', [...STEADY, line('0:1502', '0:38'), line('0:1502')], [1502, 37], []],
    ['the same lost digit twice', [...STEADY, line('0:152'), line('0:152'), line('0:1502')], [1502, 37], []],
    [
      'the same damaged id twice',
      [...STEADY, line('0:1502', '0:37', 471), line('0:1502', '0:37', 471), line('0:1502')],
      [1502, 37],
      [],
    ],
    ['a changed interval count', [...STEADY, line('8:1503'), line('1:1504')], [1504, 37], []],
    ['a changed id', [...STEADY, line('1:1503', '0:37', 4717), line('1:1504'), line('0:1504')], [1504, 37], []],
    ['a line cut in a number', [...STEADY, line('0:1502', '0:3'), line('0:1502')], [1502, 37], []],
    ['a line cut after an input', [...STEADY, 'ID:4711:I:10:M1:0:1502', line('0:1502')], [1502, 37], []],
    ['a cut line that runs into the next', [...STEADY, `ID:4711:I:10:M1:0:15${line('1:1503')}`], [1503, 37], []],
    [
      'damage that looks like a restart',
      [line('0:9', '0:0'), line('1:10', '0:0'), line('1:1', '0:0'), line('2:13', '0:0'), line('0:13', '0:0')],
      [13, 0],
      [],
    ],
    ['a banner before each report', [...STEADY, line('1:1503')].flatMap((each) => [BANNER, each]), [1503, 37], []],
    ['a wrap at 16 bits', [line('0:65530'), line('0:65530'), line('10:4'), line('1:5')], [65541, 37], []],
    [
      'a wrap with many pulses',
      [line('0:60000', '0:0'), line('0:60000', '0:0'), line('6000:464', '0:0')],
      [66000, 0],
      [],
    ],
    [
      'a wrap in a lost line',
      [line('0:65530'), line('0:65530'), line('1:5'), line('1:6'), line('0:6')],
      [65542, 37],
      [],
    ],
    ['a signed count', [line('0:32760'), line('0:32760'), line('10:-32766')], [32770, 37], []],
    ['no wrap at 16 bits', [line('0:65530'), line('0:65530'), line('10:65540')], [65540, 37], []],
    ['a wrap at 32 bits', [line('0:4294967290'), line('0:4294967290'), line('10:4')], [4294967300, 37], []],
    [
      'an input that restarts alone',
      [line('0:100'), line('0:100'), line('10:10', '2:39'), line('0:10', '1:40')],
      [110, 40],
      [],
    ],
    [
      'an input that restarts alone, and is soon past its old total',
      [line('0:100'), line('0:100'), line('120:120'), line('5:125')],
      [225, 37],
      [],
    ],
    [
      'a lost digit that looks like that',
      [line('0:100'), line('0:100'), line('10:10'), line('0:110'), line('0:110')],
      [110, 37],
      [],
    ],
    [
      'an input that restarts alone in a lost line, beside a busy one',
      [
        line('10:5030', '2:106'),
        line('10:5040', '2:108'),
        line('10:20', '2:112'),
        line('10:30', '2:114'),
        line('10:40', '2:116'),
      ],
      [5080, 116],
      ['device_restarted'],
    ],
    ['a damaged input beside a whole one', [...STEADY, line('1:153', '3:40')], [1502, 40], []],
    [
      'lines of text',
      [...STEADY, ...Array(3).fill('debug: loop\nfree memory 812\nsaved\nsaved'), line('1:1503')].map((each) =>
        each.replace(/saved$/, line('0:1502')),
      ),
      [1503, 37],
      [],
    ],
    ['a restart', [...STEADY, BANNER, line('3:3', '0:0')], [1505, 37], ['device_restarted']],
    [
      'two restarts in a row',
      [...STEADY, BANNER, line('3:3', '1:1'), BANNER, line('4:4', '1:1')],
      [1509, 39],
      ['device_restarted', 'device_restarted'],
    ],
    [
      'a restart with no fall',
      [line('0:2', '0:0'), line('0:2', '0:0'), BANNER, line('5:5', '0:0')],
      [7, 0],
      ['device_restarted'],
    ],
    [
      'a restart close to a wrap, with no banner',
      [line('0:65000', '0:0'), line('0:65000', '0:0'), line('3:3', '0:0'), line('0:3', '0:0')],
      [65003, 0],
      ['device_restarted'],
    ],
    [
      'a restart whose first report is lost',
      [...STEADY, line('1:4', '0:1'), line('1:5', '0:1'), line('0:5', '0:1')],
      [1507, 38],
      ['device_restarted'],
    ],
    ['another board', [...STEADY, line('0:160', '0:40', 99), line('1:161', '0:40', 99)], [1663, 77], ['another_board']],
    [
      'the first board again',
      [...STEADY, line('5:5', '0:0', 99), line('0:5', '0:0', 99), line('0:1504'), line('0:1504')],
      [1509, 37],
      ['another_board', 'another_board'],
    ],
  ])('%s', async ([, lines, expected, expectedEvents]) => {
    const rig = await Rig.hearing(METER, lines);
    expect([totals(rig), events(rig), rig.problems, rig.sent]).toEqual([expected, expectedEvents, [], []]);
  });

  test.for([
    ['it runs on', ['1502', '37'], ['41000', '40'], [41000, 40]],
    ['it restarts', ['1502', '37'], ['20', '1'], [1522, 38]],
    ['it restarts with one meter, past half of 16 bits', ['60000', '0'], ['500', '0'], [60500, 0]],
    ['it restarts beyond 16 bits', ['100000', '37'], ['20', '1'], [100020, 38]],
    ['it wraps', ['65500', '3700'], ['20', '3701'], [65556, 3701]],
  ])('the gateway is away, and %s', async ([, before, after, expected]) => {
    const twice = (counts) => Array(2).fill(line(...counts.map((count) => `0:${count}`)));
    const rig = await Rig.hearing(METER, twice(before));
    await rig.restartGateway(() => rig.pass(3_600_000), { hearing: twice(after) });
    expect([totals(rig), held(rig), rig.problems]).toEqual([expected, [0, 0], []]);
  });

  test('takes no fall from a small total in a gap for a wrap', async () => {
    const rig = await Rig.hearing(METER, Array(2).fill(line('0:100', '0:37')));
    await rig.restartGateway(() => rig.pass(3_600_000), { hearing: Array(2).fill(line('0:10', '0:37')) });
    expect([totals(rig), held(rig)]).toEqual([
      [110, 37],
      [0, 37],
    ]);
  });

  test('does not add the whole count of an input that has barely moved, when another fell in a gap', async () => {
    const rig = await Rig.hearing(METER, Array(2).fill(line('0:5040', '0:108')));
    await rig.restartGateway(() => rig.pass(7000), { hearing: Array(2).fill(line('0:20', '0:112')) });
    expect([totals(rig), held(rig)]).toEqual([
      [5060, 112],
      [0, 108],
    ]);
  });

  test('holds the count of a used board that the meter cannot have made', async () => {
    const rig = await Rig.hearing(METER, [...STEADY, line('0:5000000', '0:0', 99), line('2:5000002', '0:0', 99)]);
    expect([totals(rig), held(rig), rig.problems]).toEqual([
      [1504, 37],
      [5000000, 0],
      [expect.stringMatching(/^pulses_held/)],
    ]);
  });

  test("puts only the pulses after the first report into today's use", async () => {
    const rig = await Rig.hearing(METER, [line('2:1500'), line('3:1503'), line('5:1508')]);
    expect(rig.out.last('counter/1')).toMatchObject({ total: 1.508, today: 0.008, rate: expect.closeTo(1800, -1) });
  });

  test("takes no rate from another board's counts", async () => {
    const other = ['5:3000', '5:3005', '5:3010', '5:3015'].map((first) => line(first, '0:0', 99));
    const rig = await Rig.hearing(METER, [line('5:1000'), line('5:1005'), line('5:1010'), ...other]);
    expect(Math.max(...rig.out.all('counter/1').map(({ rate }) => rate))).toBeCloseTo(1800, -1);
  });

  test('says so when the reports never add up, and when they do again', async () => {
    const rig = await Rig.hearing(METER, [
      line('2:1498'),
      ...STEADY,
      ...[9, 4, 8, 5, 7, 3].map((step) => line(`0:${1502 + step}`)),
    ]);
    expect([totals(rig), rig.problems]).toEqual([
      [1502, 37],
      [expect.stringMatching(/^damaged_data: .* do not add up.* on input 1\./)],
    ]);
    expect(rig.out.last('counter/1').rate).toBeNull();
    await rig.hear([line('0:1508'), line('0:1508')]);
    expect([totals(rig), rig.problems]).toEqual([[1508, 37], []]);
  });

  describe('one of whose inputs never adds up', () => {
    const reports = (from, to) =>
      Array.from({ length: to - from + 1 }, (_, index) => line(`0:${10 * (from + index)}`, `2:${2 * (from + index)}`));
    const toldOf = (rig) => rig.log.lines.filter((each) => /input 1 .* by its total/.test(each)).length;

    test('counts that input by its total, and says so once', async () => {
      const rig = await Rig.hearing(METER, reports(10, 20));
      expect([totals(rig), toldOf(rig), rig.problems]).toEqual([[200, 40], 1, []]);
      expect(rig.out.last('counter/1').rate).toBeCloseTo(3600, -1);
    });

    test.for([
      ['a damaged total', [line('0:910', '2:42'), ...reports(22, 23)], [230, 46], []],
      ["the board's restart", [BANNER, ...reports(1, 3)], [230, 46], ['device_restarted']],
      ['a restart with no banner', reports(1, 3), [230, 46], ['device_restarted']],
    ])('counts through %s', async ([, lines, expected, expectedEvents]) => {
      const rig = await Rig.hearing(METER, [...reports(10, 20), ...lines]);
      expect([totals(rig), events(rig), rig.problems]).toEqual([expected, expectedEvents, []]);
    });

    test.for([
      ['the same lost digit twice', [1500, 1501, 1502, 1503, 1507, 157, 157, 1507, 1600, 1700, 1800], 1800],
      ['a restart that no other input shows', [20, 21, 22, 23, 27, BANNER, 15, 30], 57],
    ])('counts it through %s', async ([, counts, total]) => {
      const rig = await Rig.hearing(
        METER,
        counts.map((each) => (each === BANNER ? each : line(`0:${each}`, '0:0'))),
      );
      expect([totals(rig), rig.problems]).toEqual([[total, 0], []]);
    });

    test('counts the others also while its total stands still', async () => {
      const rig = await Rig.hearing(
        METER,
        [1, 2, 3, 4, 5, 6, 7, 8].map((count) => line('5:100', `1:${37 + count}`)),
      );
      expect([totals(rig), toldOf(rig), rig.problems]).toEqual([[100, 45], 1, []]);
    });

    test('knows that input after a restart of the gateway', async () => {
      const rig = await Rig.hearing(METER, reports(10, 20));
      await rig.restartGateway(() => rig.pass(600_000), { hearing: reports(80, 81) });
      expect([totals(rig), rig.problems]).toEqual([[810, 162], []]);
    });

    test('counts it when it is the only one', async () => {
      const only = (counts) => counts.map((count) => `ID:1:I:10:M1:0:${count}`);
      const rig = await Rig.hearing(METER, only([10, 20, 30, 40, 50, 60, 5, 15]));
      expect([rig.out.last('counter/1').pulses, rig.problems]).toEqual([75, []]);
    });
  });

  test('has the inputs that the board has, and names a listed one that it lacks', async () => {
    const twelve = `ID:1:I:10${Array.from({ length: 12 }, (_, index) => `:M${index + 1}:0:400000000${index % 10}`).join('')}`;
    const rig = await Rig.hearing({ type: 's0pcm', counters: { 3: {} } }, [twelve, twelve]);
    expect([rig.out.last('counter/12').pulses, rig.problems]).toEqual([4000000001, []]);
    await rig.hear(STEADY);
    expect(rig.problems).toEqual([expect.stringMatching(/^nothing_counts: .* last input is 2, so counter 3/)]);
  });

  test.for([
    [10, 35],
    [60, 210],
  ])(
    'with an interval of %i s is offline after %i s, whatever banner or damaged interval comes',
    async ([intervalS, silentS]) => {
      const rig = await Rig.hearing(
        METER,
        [intervalS, 9000].map((each) => `ID:1:I:${each}:M1:0:0`),
      );
      await rig.pass(silentS * 1000 - 22_000);
      await rig.hear([BANNER]);
      expect(rig.failure).toBeUndefined();
      await rig.pass(3000);
      expect(rig.failure).toContain(`no report for ${silentS} s`);
    },
  );
});

describe('with the simulator', () => {
  test.for(['s0pcm-2', 's0pcm-5', 'banner', '16-bit'])(
    '%s ends exact after damage, restarts and stops, and is never ahead',
    async (firmware) => {
      const random = seededRandom(24);
      const rig = await Rig.plugged(METER, { firmware });
      const { board } = rig;
      const used = [65_000, 3700];
      for (const [index, count] of used.entries()) board.totals[index] = count;
      await rig.connect();
      const count = async (reports) => {
        for (let report = 0; report < reports; report++) {
          for (const [index, most] of [30, 2].entries()) {
            const pulses = Math.floor(random() * most);
            board.pulse(index + 1, pulses);
            used[index] += pulses;
          }
          await rig.pass(10_000);
          expect(totals(rig).every((total = 0, index) => total <= used[index])).toBe(true);
        }
      };
      const damaged = (bytes) => {
        const at = Math.floor(random() * bytes.length);
        const before = bytes.subarray(0, at);
        const after = bytes.subarray(at + 1);
        return Buffer.concat(
          [[before], [before, after], [before, Buffer.from(String(at % 10)), after]][Math.floor(random() * 3)],
        );
      };
      for (let round = 0; round < 12; round++) {
        // One fault in every third report, as three in a row would be silence.
        for (let faults = 0; faults < 5; faults++) {
          let pieces = Math.floor(random() * 3);
          rig.toGateway = (bytes) => (pieces-- === 0 ? damaged(bytes) : bytes);
          await count(3);
        }
        await count(2);
        if (round % 4 === 2) await rig.restartGateway(() => count(20));
        await rig.pass(20_000);
        expect(totals(rig)).toEqual(used);
        if (round % 4 === 3) board.restart();
      }
      expect([held(rig), rig.problems, rig.sent]).toEqual([[0, 0], [], []]);
      expect(events(rig)).toEqual(['device_restarted', 'device_restarted']);
    },
  );
});
