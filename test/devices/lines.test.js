import { describe, expect, test } from 'vitest';
import { resolveConfig } from '../../src/config/index.ts';
import { seededRandom } from '../../src/devices/simulation/index.ts';
import { Rig } from '../support/rig.js';

const KWH = { pulses_per_unit: 1000, unit: 'kWh' };
const METER = { type: 'lines', counters: { pulse: KWH } };
const TX = { ...METER, sensors: { Vrms: { unit: 'V' }, P1: { name: 'House', unit: 'W' } } };
const pulses = (counts) => counts.map((count) => `pulse:${count}`);
const events = (rig) => rig.out.all('event').map(({ type }) => type);

describe('a counter', () => {
  test.for([
    ["starts at the device's count", [520], 520, []],
    ['steps back a little', [520, 519, 522], 522, []],
    ['steps back to what it had saved', [520, 520, 400, 401, 519], 520, []],
    ['passes its old count again', [520, 520, 400, 401, 500, 530], 530, []],
    ['starts again from 0', [520, 522, 0, 0, 3], 525, ['device_restarted']],
    ['starts again, and has counted since', [520, 4, 9], 529, ['device_restarted']],
    ['starts again at a small count', [12, 12, 0, 1], 13, ['device_restarted']],
    ['starts again, and is soon past half of its old count', [100, 100, 0, 60, 120, 180], 280, ['device_restarted']],
    ['has a digit changed just after a restart', [520, 520, 3, 94, 15, 16, 95], 615, ['device_restarted']],
    ['leaps just after a restart', [5200, 5200, 0, 2003, 4, 5, 6], 5206, ['device_restarted']],
    ['shows 0 for a while, and comes back', [5000, 5000, 0, 0, 5001, 5002], 5002, ['device_restarted']],
    ['shows 0 for long, and comes back', [5000, ...Array(70).fill(0), 5900, 5901], 5901, ['device_restarted']],
    ['leaps for two lines, and comes back', [520, 520, 3000, 3000, 521, 522, 3001, 3002], 3002, []],
    ['leaps from 0, and then restarts', [0, 520, 520, 0, 3], 523, ['device_restarted']],
    ['restarts twice', [520, 0, 0, 100, 100, 0, 0, 5], 625, ['device_restarted', 'device_restarted']],
    ['loses a digit as it steps back', [520, 520, 51, 519, 522], 522, []],
    ['loses a digit', [1502, 152, 1503], 1503, []],
    ['loses a digit in two lines', [1502, 152, 1502, 150, 1503], 1503, []],
    ['has a digit changed into a leap', [1502, 9502, 1503, 1504], 1504, []],
    ['has a digit changed into a likely step', [20, 20, 90, 21, 22, 95], 95, []],
    ['makes a leap that the next line confirms', [520, 3000, 3001], 3001, []],
    ['is faster than any household', [0, 1, 1000, 2000, 3000, 4000], 3000, []],
    ['is an int that wraps', [32_760, 32_767, -32_768, -32_760], 32_776, []],
    ['is an int that wraps and stands still', [32_760, -32_766, -32_766], 32_770, []],
    ['is an unsigned int that wraps', [65_530, 65_535, 0, 0], 65_536, []],
    ['wraps between two lines', [65_400, 65_500, 64, 164], 65_700, []],
    ['is a long that wraps', [2 ** 31 - 2, 3 - 2 ** 31, 4 - 2 ** 31], 2 ** 31 + 4, []],
    ['is an unsigned long that wraps', [2 ** 32 - 2, 3, 4], 2 ** 32 + 4, []],
    ['passes 65535 with no wrap', [65_530, 65_540], 65_540, []],
    ['restarts well before a wrap', [60_000, 60_010, 0, 3], 60_013, ['device_restarted']],
    ['has a digit changed into a minus', [5231, -231, 5232, 5233], 5233, []],
    ['prints -1 for a failure', [40_000, -1, -1, 40_001, 40_002], 40_002, []],
    ['is that fast, and restarts', [9000, 0, 1000, 2000, 3000], 11_000, ['device_restarted']],
    ['is damaged in two lines in a row', [5231, 5231, 231, 523, 5231, 6231, 7231, 5231], 5231, []],
    ['falls far, and comes back', [9000, 9001, 6000, 6000, 9002, 9003], 9003, []],
    ['leaps beyond any meter, and comes back', [520, 521, 5_000_000, 5_000_001, 522, 523], 523, []],
    ['falls far, but not to the start', [1_000_000, 990_000, 990_001, 990_011], 1_000_011, ['counter_jump']],
  ])('%s', async ([, counts, total, expectedEvents]) => {
    const rig = await Rig.hearing(METER, pulses([counts[0], ...counts]));
    const published = rig.out.all('counter/pulse').map((each) => each.pulses);
    expect([published.at(-1), Math.max(...published), events(rig), rig.problems]).toEqual([
      total,
      total,
      expectedEvents,
      [],
    ]);
  });

  test.for([
    ['leaps beyond what the meter can make', [520, 5_000_000, 5_000_001, 5_000_003], { pulses: 523, held: 4_999_480 }],
    ['may have restarted, or fallen far', [9000, 6000, 6000, 6005], { pulses: 9005, held: 6000 }],
  ])('that %s has the step held', async ([, counts, values]) => {
    const rig = await Rig.hearing(METER, pulses([counts[0], ...counts]));
    expect([rig.out.last('counter/pulse'), rig.problems]).toMatchObject([
      values,
      [expect.stringMatching(/^pulses_held/)],
    ]);
  });

  test.for([
    [[30_000, 30_001], 30_001],
    [[400, 402], 522],
    [[40, 41], 561],
  ])('at 520 that shows %j after a stop of the gateway is at %i', async ([counts, total]) => {
    const rig = await Rig.hearing(METER, pulses([520, 520]));
    await rig.restartGateway(() => rig.pass(3_600_000), { hearing: pulses(counts) });
    expect([rig.out.last('counter/pulse').pulses, rig.problems]).toEqual([total, []]);
  });

  test('restarts by itself, on a line of its own, and may have any name', async () => {
    const names = ['energy', 'recent', 'at'];
    const config = { type: 'lines', counters: Object.fromEntries(names.map((name) => [name, KWH])) };
    const rig = await Rig.hearing(config, [
      'energy=900 at=50',
      'energy=900 at=50',
      'recent=700',
      'energy=1 at=51',
      'recent=701',
      'energy=2 at=52',
    ]);
    expect(names.map((name) => rig.out.last(`counter/${name}`))).toMatchObject([
      { pulses: 902, today: 0.002 },
      { pulses: 701 },
      { pulses: 52 },
    ]);
  });

  test.for([
    ['a leap', [515, 520, 3000, 3001, 3006, 3011], 1800],
    ['a leap in two steps', [515, 520, 3000, 3200, 3205, 3210, 3215], 1800],
    ['a meter that is faster than any household', Array.from({ length: 20 }, (_, index) => 150 * index), 54_000],
  ])('gets no false rate from %s', async ([, counts, watts]) => {
    const rig = await Rig.hearing(METER, pulses(counts));
    const rates = rig.out.all('counter/pulse').map(({ rate }) => rate);
    expect([rates.at(-1), Math.max(...rates)]).toEqual([expect.closeTo(watts, -1), expect.closeTo(watts, -1)]);
  });

  test("does not take one damaged count for the meter's highest rate", async () => {
    const rig = await Rig.hearing(METER, pulses([505, 510, 515, 520, 595, 530, 535, 540]));
    expect(rig.device.context.stored.counters.pulse.topRate).toBeCloseTo(0.5);
  });

  test.for([2000, 530, 450])('is at %i after a restart and an hour with the gateway away', async (count) => {
    const rig = await Rig.hearing(METER, pulses([520, 520, 0, 1, 2]));
    await rig.restartGateway(() => rig.pass(3_600_000), { hearing: pulses([count, count + 1]) });
    expect(rig.out.last('counter/pulse').pulses).toBe(521 + count);
  });

  test('that keeps going down has no rate, and a problem', async () => {
    const rig = await Rig.hearing(METER, pulses([9000, 9010, 9020, 9019, 9018, 9017, 9016, 9015, 9014, 9013]));
    expect([rig.out.last('counter/pulse'), rig.problems]).toMatchObject([
      { pulses: 9020, rate: null },
      [expect.stringMatching(/^not_a_count: The field pulse keeps falling/)],
    ]);
  });

  test.for([1, 2, 3])('keeps no error from single damaged digits among restarts (seed %i)', async (seed) => {
    const random = seededRandom(seed);
    const below = (limit) => Math.floor(random() * limit);
    const damaged = (text, at = below(text.length)) =>
      text.slice(0, at) + ['', below(10)][below(2)] + text.slice(at + 1);
    const lines = [];
    const counts = { shown: 5000, used: 5000 };
    for (let index = 0; index < 400; index++) {
      const step = 10 + below(30);
      if (index % 50 === 40) counts.shown = 0;
      counts.shown += step;
      counts.used += step;
      // A restart just after a damaged line loses that line's pulses, so the two are kept apart.
      lines.push(index % 50 < 38 && index % 4 === 3 ? damaged(String(counts.shown)) : counts.shown);
    }
    const rig = await Rig.hearing(METER, pulses(lines));
    expect([rig.out.last('counter/pulse').pulses, rig.problems]).toEqual([counts.used, []]);
  });

  test('has a rate while its field comes, and none once that has stopped', async () => {
    const rig = await Rig.hearing({ ...METER, sensors: { MSG: {} } }, pulses([100, 110, 120, 130]));
    expect(rig.out.last('counter/pulse').rate).toBeCloseTo(3600, -1);
    await rig.hear(Array(7).fill('MSG:1'));
    expect([rig.out.last('counter/pulse').rate, rig.problems]).toEqual([
      null,
      [expect.stringMatching(/^field_missing/)],
    ]);
    await rig.hear(pulses([200, 210, 220]));
    expect([rig.out.last('counter/pulse'), rig.problems]).toMatchObject([
      { pulses: 220, rate: expect.closeTo(3600, -1) },
      [],
    ]);
  });
});

describe('a device', () => {
  test.for(['emontx', 'json', 'sketch'])('%s is read through a restart, and gets no byte', async (firmware) => {
    const rig = await Rig.online(TX, { firmware });
    rig.board.fields.pulse = 100;
    await rig.pass(20_000);
    rig.board.restart();
    Object.assign(rig.board.fields, { pulse: 5, P1: -79 });
    await rig.pass(30_000);
    expect([rig.out.last('counter/pulse').pulses, rig.out.all('sensor/P1'), rig.out.all('sensor/Vrms')]).toEqual([
      105,
      [79, -79],
      [231.5],
    ]);
    expect([rig.sent, rig.problems, rig.device.health.bad_frames]).toEqual([[], [], 0]);
  });

  test('has a sensor sent at once, then five times a second, and always with its last value', async () => {
    const rig = await Rig.hearing({ type: 'lines', sensors: { a: {}, b: {} } }, ['a:0,b:0']);
    for (let a = 1; a <= 450; a++) {
      rig.driver.receive(Buffer.from(`a:${a},b:${Number(a === 450)}\n`));
      await rig.pass(2);
    }
    expect(rig.out.all('sensor/b')).toEqual([0, 1]);
    await rig.pass(1000);
    expect(rig.out.all('sensor/a')).toEqual([0, 1, 100, 200, 300, 400, 450]);

    rig.driver.receive(Buffer.from('a:1\na:2\n'));
    rig.disconnect();
    expect(rig.out.last('sensor/a')).toBe(2);
  });

  test('sends no waiting value of a sensor that a reload has removed', async () => {
    const rig = await Rig.hearing({ type: 'lines', sensors: { a: {}, b: {} } }, ['a:0,b:0']);
    rig.driver.receive(Buffer.from('a:1\na:2\n'));
    await rig.reload({ type: 'lines', sensors: { b: {} } });
    await rig.pass(1000);
    expect(rig.out.messages.map(({ payload }) => payload)).not.toContain(2);
  });

  test('has a sensor cleared while it holds no number, and once it has stopped', async () => {
    const config = { type: 'lines', sensors: { T1: {}, MSG: {} } };
    const rig = await Rig.hearing(config, ['T1:0,MSG:1', 'T1:nan', 'T1:19.5', ...Array(5).fill('MSG:1')]);
    expect([rig.out.all('sensor/T1'), rig.problems]).toEqual([[0, '', 19.5], []]);
    await rig.hear(['MSG:1', 'MSG:1']);
    expect([rig.out.last('sensor/T1'), rig.problems]).toEqual(['', [expect.stringContaining('T1 does not come')]]);
  });

  test.for([
    [{ sensors: { vrms: {} } }, /field vrms does not come\. The device sends Vrms, E1, kwh, T\./],
    [{ counters: { E1: {} } }, /field E1 is below 0/],
    [{ counters: { kwh: KWH } }, /field kwh comes in kWh, so with unit: kWh it needs pulses_per_unit: 1\./],
    [{ sensors: { kwh: { unit: 'W' } } }, /field kwh comes in kWh, and not in W/],
    [{ sensors: { T: {} } }, /field T holds no number/],
    [{}, /No field is listed .* sends Vrms, E1/],
  ])('with %j has a problem that names the fields', async ([listed, message]) => {
    const rig = await Rig.hearing({ type: 'lines', ...listed }, [
      'rms:230',
      ...Array(3).fill('Vrms:230,E1:-4,kwh:1.5kWh,T:nan'),
    ]);
    expect(rig.problems).toEqual([expect.stringMatching(message)]);
    expect(rig.out.messages.filter(({ topic }) => topic.startsWith('counter/'))).toEqual([]);
  });

  test('waits for a slow field that has come before, and clears its old value', async () => {
    const rig = await Rig.hearing({ type: 'lines', sensors: { T: {}, P: {} } }, ['T=1']);
    await rig.restartGateway(undefined, { hearing: Array(4).fill('P=1') });
    expect([rig.problems, rig.out.all('sensor/T')]).toEqual([[], [1, '']]);
  });

  test('is offline after silent_after_s with no listed field, and says what it sends instead', async () => {
    const rig = await Rig.hearing({ ...METER, silent_after_s: 25 }, ['pulse:1', 'pulse 1']);
    expect(rig.failure).toBeUndefined();
    await rig.hear(['pulse 2']);
    expect(rig.problems).toEqual([expect.stringMatching(/^field_missing: .* only text, such as "pulse 2"/)]);
  });

  test('that falls silent after a line of text has its power blamed', async () => {
    const rig = await Rig.hearing(METER, ['pulse:1\n-----\nT:1']);
    await rig.pass(60_000);
    expect(rig.problems).toEqual([expect.stringMatching(/^device_silent: .* Check its power/)]);
  });

  test.for([
    ['only ever boots', ['rst:0x1 (POWERON_RESET)\nconfigsip: 0, SPIWP:0xee\nload:0x3fff0030,len:1200'], /only text/],
    ['prints another name', ['Len:5'], /sends Len/],
  ])('that %s is never online, and has one problem with both causes', async ([, lines, whatIsHeard]) => {
    const rig = await Rig.hearing({ type: 'lines', sensors: { len: {} } }, Array(3).fill(lines).flat());
    rig.open();
    await rig.hear(Array(3).fill(lines).flat());
    expect([rig.device.health.online, rig.out.last('sensor/len'), rig.problems]).toEqual([
      false,
      '',
      [expect.stringMatching(/^field_missing: The field len does not come.* mistyped.* keeps booting/)],
    ]);
    expect(rig.problems[0]).toMatch(whatIsHeard);
  });

  test('goes online as soon as a reload has corrected the name', async () => {
    const rig = await Rig.hearing({ type: 'lines', sensors: { t: {} } }, Array(3).fill('T:1'));
    rig.open();
    await rig.reload({ type: 'lines', sensors: { T: {} } });
    await rig.hear(['T:2']);
    expect([rig.device.health.online, rig.out.all('sensor/T'), rig.problems]).toEqual([true, [2], []]);
  });

  test.for([
    [{ scale: 0.01 }, ['a:23150', 'a:-7'], [231.5, -0.07]],
    [{ unit: 'W' }, ['a: 950W', 'a: 1.2kW'], [950, 1200]],
    [{ unit: 'A', scale: 0.001 }, ['a: 250 mA'], [0.25]],
    [{ unit: 'L/min' }, ['a: 600 L/hr', 'a: 50mL/Sec', 'a: 0.12 m3/h'], [10, 3, 2]],
    [{ unit: 'cm' }, ['a: 1200 mm', 'a: 2 m'], [120, 200]],
    [{ unit: 'V' }, ['a: 3300 mv'], [3.3]],
    [{ unit: 'km/h' }, ['a: 5 kph'], [5]],
    [{ unit: 'Ohm' }, ['a: 4.7 kOhm'], [4700]],
    [{ unit: '°C', scale: 0.01 }, ['a:2150', 'a:-12700'], [21.5, '']],
    [{ unit: 'W' }, ['a:123', 'a:12q', 'a:124'], [123, '', 124]],
    [{ unit: '°C' }, ['a:21', 'a:-127.00', 'a:300'], [21, '', 300]],
  ])('with the sensor %j shows %j as %j', async ([a, lines, values]) => {
    const rig = await Rig.hearing({ type: 'lines', sensors: { a } }, lines);
    expect([rig.out.all('sensor/a'), rig.problems]).toEqual([values, []]);
  });

  test("takes an emon32's 300 for an absent thermometer", async () => {
    const sensors = { t1: { unit: '°C' }, t2: { unit: '°C' } };
    const rig = await Rig.hearing({ type: 'lines', sensors }, Array(3).fill('MSG:1,t1:19.5,t2:300.00'));
    expect([rig.out.all('sensor/t1'), rig.out.all('sensor/t2'), rig.problems]).toEqual([
      [19.5],
      [''],
      [expect.stringContaining('t2 shows 300')],
    ]);
  });

  test('that sends noise has the baud rate blamed', async () => {
    const rig = await Rig.hearing(METER, ['pulse:1', ...Array(7).fill('\x80x\xf8\x00x')]);
    expect(rig.problems).toEqual([expect.stringMatching(/^damaged_data: .* baud rate/)]);
  });
});

describe('the config', () => {
  const resolve = (device) =>
    resolveConfig({ devices: { tx: { type: 'lines', port: '/dev/x', ...device } } }, '/').devices.tx;

  test.for(['a/b', 'a+', '#', 'set', 'constructor', '.a', '1a', 'x'.repeat(65)])('refuses the field %s', (name) => {
    expect(() => resolve({ sensors: { [name]: {} } })).toThrow(/is not known here; allowed are names of up to 64/);
    expect(() => resolve({ counters: { [name]: {} } })).toThrow(/is not known here/);
  });

  test.for([
    ['counters', 32],
    ['sensors', 128],
  ])('refuses more %s than %i', ([kind, most]) => {
    const fields = Object.fromEntries(Array.from({ length: most + 1 }, (_, index) => [`P${index}`, {}]));
    expect(() => resolve({ [kind]: fields })).toThrow(`has ${most + 1} entries, allowed are ${most}`);
  });

  test('refuses a scale of 0', () => {
    expect(() => resolve({ sensors: { a: { scale: 0 } } })).toThrow(/scale: would make each value 0/);
  });

  test('takes a unit as it was meant, and never milli for mega', () => {
    const units = { v: 'V', C: '°C', kwh: 'kWh', HZ: 'Hz', mW: 'mW', MW: 'MW', pA: 'pA', ppm: 'ppm' };
    const unitOf = (unit) => resolve({ sensors: { a: { unit } } }).sensors.a.unit;
    expect(Object.keys(units).map(unitOf)).toEqual(Object.values(units));
  });
});
