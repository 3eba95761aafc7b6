import { describe, expect, test, vi } from 'vitest';
import { Timers } from '../../src/common/index.ts';
import { seededRandom } from '../../src/devices/simulation/index.ts';
import { CounterRate } from '../../src/gateway/meters/counter-rate.ts';
import { Load, worstError } from '../support/load.js';
import { Rig, useVirtualTime } from '../support/rig.js';

// The meters have 1000 pulses a kWh, so a load's pulses an hour are its watts.

const PACED = [
  ...[1, 2, 5, 10, 50].map((everyS) => ['X2', everyS]),
  ['X1', 2],
  ['S0PCM', 10],
  ['emonTx', 9.85],
  ['sketch', 1],
];
const AT_A_PULSE = [
  ['S0', undefined],
  ['X1 on change', 2],
  ['sketch at a pulse', undefined],
];

async function running(name, everyS, watts, seconds, options) {
  const load = await Load.on(name, everyS, options);
  load.set(watts);
  await load.rig.pass(seconds * 1000);
  return load;
}

describe('a steady load', () => {
  test.for([
    ['X2', 5, 900],
    ['X2', 1, 4000],
    ['S0PCM', 10, 900],
    ['X2', 5, 720],
  ])('on an %s that reports every %i s shows %i W after a minute', async ([name, everyS, watts]) => {
    const load = await running(name, everyS, watts, 60);
    expect(worstError(await load.ratesFor(300), watts)).toBeLessThan(0.1);
  });

  test.for([360, 720, 900, 1440])('that wanders by 5 percent around %i W makes no leaps', async (watts) => {
    const load = await running('X2', 5, watts, 90);
    setInterval(() => load.set(watts * (0.95 + 0.1 * load.random())), 7000);
    expect(worstError(await load.ratesFor(900), watts)).toBeLessThan(0.15);
  });

  test.for([240_000, 300_000])('of %i pulses an hour, each in a line, is not taken for a buffer', async (perHour) => {
    const load = await running('sketch at a pulse', undefined, perHour, 3);
    expect(worstError(await load.ratesFor(3), perHour)).toBeLessThan(0.02);
  });

  test('shows one number, and costs one message a report', async () => {
    const load = await running('X2', 5, 900, 180);
    const { messages } = load;
    expect(new Set(await load.ratesFor(600)).size).toBeLessThanOrEqual(2);
    expect(load.messages - messages).toBeLessThanOrEqual(120);
  });

  test('gets no fall between the lines of a sketch that prints every 10 minutes', async () => {
    const load = await running('sketch', 600, 900, 1900);
    expect(worstError(await load.ratesFor(3600), 900)).toBeLessThan(0.02);
  });
});

describe.for([1, 2, 3])('any load (seed %i)', (seed) => {
  const random = seededRandom(seed);
  const anyOf = (least, most) => Math.round(least * (most / least) ** random());

  test.for(PACED.map((device) => [...device, anyOf(30, 30_000), anyOf(30, 30_000)]))(
    'on %s, every %d s, is within 15 percent at %i W and then at %i W',
    async ([name, everyS, ...loads]) => {
      const load = await Load.on(name, everyS, { seed });
      for (const watts of loads) {
        const pulseS = 3600 / watts;
        load.set(watts);
        // The bytes tell a rate that well once they span eight pulses or eight reports.
        await load.rig.pass(1000 * Math.max(60, 2 * (pulseS + everyS) + 8 * Math.min(pulseS, everyS)));
        expect(worstError(await load.ratesFor(Math.max(60, 3 * pulseS, 3 * everyS)), watts)).toBeLessThan(0.15);
      }
    },
  );

  test.for(AT_A_PULSE.map((device) => [...device, anyOf(50, 3600), anyOf(50, 3600)]))(
    'on %s (%s) is exact from the second pulse, at %i W and then at %i W',
    async ([name, everyS, ...loads]) => {
      const load = await Load.on(name, everyS, { seed });
      for (const watts of loads) {
        load.set(watts);
        await load.rig.pass((3 * 3_600_000) / watts + 100);
        expect(worstError([load.rate], watts)).toBeLessThan(0.005);
        expect(worstError(await load.ratesFor((3 * 3600) / watts), watts)).toBeLessThan(0.05);
      }
    },
  );
});

describe('a step', () => {
  test.for([0, 1000, 2000, 3000, 4000])('shows within two reports, if it comes %i ms later', async (laterMs) => {
    const load = await running('X2', 5, 900, 120 + laterMs / 1000);
    for (const [watts, error] of [
      [3600, 0.15],
      [14_400, 0.15],
      [3600, 0.15],
      // One report tells 900 W only as one pulse or two.
      [900, 0.6],
    ]) {
      load.set(watts);
      await load.rig.pass(10_100);
      expect(worstError([load.rate, load.calmRate], watts)).toBeLessThan(error);
      await load.rig.pass(60_000);
    }
  });

  test.for([...PACED, ...AT_A_PULSE])(
    'to nothing on %s (%s) falls, and is 0 by the timeout',
    async ([name, everyS = 5]) => {
      const timer = name === 'S0' || name === 'sketch at a pulse' ? undefined : everyS;
      const load = await running(name, timer, 7200, 160, { counter: { rate_timeout_s: 200 } });
      load.set(0);
      await load.rig.pass(2000 * everyS * 1.01 + 100);
      expect(load.rate).toBeLessThan(3700);
      await load.rig.pass(190_000 - 2000 * everyS);
      expect(load.rate).toSatisfy((rate) => rate > 0 && rate < 60);
      await load.rig.pass(10_000 + 2000 * everyS);
      expect([load.rate, load.calmRate]).toEqual([0, 0]);
    },
  );
});

describe('a sketch that prints only at a pulse', () => {
  const TIMEOUT = { rate_timeout_s: 300 };
  const USUAL = { counter: TIMEOUT, config: { silent_after_s: 60 } };
  const closed = async (options) => {
    const load = await running('sketch at a pulse', undefined, 3600, 30, options);
    load.set(0);
    return load;
  };

  test('falls, and is unknown once it is offline', async () => {
    const load = await closed(USUAL);
    expect(await load.ratesFor(50)).not.toContain(null);
    expect(load.rate).toBeLessThan(100);
    expect(await load.ratesFor(400)).not.toContain(0);
    expect([load.rate, load.calmRate]).toEqual([null, null]);
  });

  test('is 0, with no problem, if other lines keep it online', async () => {
    const load = await closed(USUAL);
    await load.rig.hear(Array(31).fill('T=20.5'));
    expect([load.rate, load.rig.problems]).toEqual([0, []]);
  });

  test('is 0 over a network too', async () => {
    const load = await closed({ counter: TIMEOUT, remote: true });
    await load.rig.pass(320_000);
    expect(load.rate).toBe(0);
  });

  test.for([
    ['a lost line', [101, 102, 103, 105, 106]],
    ['several pulses in a line', [1010, 1020, 1030, 1040]],
    ['a count that it has printed twice', [0, 0, 1, 2, 3]],
  ])('is 0 also after %s', async ([, counts]) => {
    const config = { type: 'lines', silent_after_s: 3600, counters: { n: TIMEOUT } };
    const rig = await Rig.hearing(
      config,
      counts.map((count) => `n=${count}`),
    );
    expect(rig.out.last('counter/n').rate).toBeGreaterThan(0);
    await rig.pass(300_000);
    expect(rig.out.last('counter/n').rate).toBe(0);
  });
});

test('a sketch with a timer that dies gets no false 0', async () => {
  const options = { counter: { rate_timeout_s: 20 }, config: { silent_after_s: 60 } };
  const load = await running('sketch', 1, 900, 60, options);
  load.isMute = true;
  expect(await load.ratesFor(70)).not.toContain(0);
  expect(load.rate).toBeNull();
});

test('lines that have waited before the start give no false rate', async () => {
  const rig = await Rig.hearing({ type: 'lines', counters: { n: {} } }, [
    'n=0\r\nn=10\r\nn=20',
    'n=30',
    'n=40',
    'n=50',
    'n=60',
  ]);
  expect(new Set(rig.out.all('counter/n').map(({ rate }) => rate))).toEqual(new Set([null, 1]));
});

test('a count that is confirmed only by the next report is timed by its own moment', () => {
  useVirtualTime();
  const rate = new CounterRate(() => {});
  rate.setTimeoutMs(3_600_000);
  const connection = { timers: new Timers(new AbortController().signal) };
  const at = (second) => ({ uptimeMs: second * 1000, watch: 1 });
  const rates = [0, 10, 10, 20, 40].map((second, report) => {
    const latest = { count: 100 * second, at: at(second) };
    const step = { kind: report === 0 ? 'first' : 'followed', accepted: { latest, confirmed: latest } };
    if (report !== 2) rate.onStep(step, { report: { at: at(10 * report) }, rules: {}, connection });
    vi.advanceTimersByTime(10_000);
    return rate.perSecond;
  });
  expect(rates).toEqual([null, 100, 100, 100, 100]);
});
