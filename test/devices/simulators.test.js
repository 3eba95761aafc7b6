import { describe, expect, test, vi } from 'vitest';
import { deviceTypeNamed } from '../../src/devices/index.ts';
import { simulate } from '../../src/devices/simulation/index.ts';
import { recording, recordingNames } from '../support/recordings.js';
import { useVirtualTime } from '../support/rig.js';

async function wired(type, options) {
  useVirtualTime();
  const simulation = simulate(await deviceTypeNamed(type).simulator(), options);
  const pieces = [];
  await simulation.plug(async () => ({ write: (bytes) => pieces.push(Buffer.from(bytes)) }));
  return { board: simulation.device, pieces, heard: () => Buffer.concat(pieces.splice(0)).toString('latin1') };
}

/** Does to the simulator what was done to the firmware. Cyclic messages are left out: their timing is the board's own. */
async function replay(type, name, firmware) {
  const { board, heard } = await wired(type, { firmware });
  const records = recording(name);
  let nowMs = 0;
  for (const { t, dir, text } of records) {
    vi.advanceTimersByTime(Math.max(0, t - nowMs));
    nowMs = Math.max(t, nowMs);
    if (dir === 'tx') board.receive(Buffer.from(text, 'latin1'));
    if (text === 'reset MCU') board.restart();
    if (text.startsWith('temperature is now')) board.celsius = Number(text.split(' ').at(-1));
    if (text.endsWith('sensor is removed')) board.celsius = -127;
    const [, input, pulses = 0, lengthMs] = /^input (\d): (\d+) pulses of (\d+) ms/.exec(text) ?? [];
    for (let pulse = 0; pulse < pulses; pulse++) board.pulse(Number(input), Number(lengthMs));
  }
  vi.advanceTimersByTime(200);
  const lines = (text) => text.split('\r\n').filter((line) => !line.startsWith(':'));
  expect(lines(heard())).toEqual(
    lines(
      records
        .filter(({ dir }) => dir === 'rx')
        .map(({ text }) => text)
        .join(''),
    ),
  );
}

describe('the simulators answer as the firmware did', () => {
  test.each([
    'boot-and-queries',
    'count-wrap',
    'line-endings',
    'old-doc-commands',
    'overlong',
    'pulses-changed-limits',
    'set-values',
  ])('s0-%s', (name) => replay('s0', `s0-${name}`, 'published'));

  test('s0-reset-without-fram', () => replay('s0', 's0-reset-without-fram', 'no-fram'));

  test.each([
    'back-to-back-relays',
    'case-and-line-endings',
    'first-and-second-boot',
    'leds',
    'powr-ppwr-hard',
    'relays',
    'reset',
    'settings-limits',
    'temp',
  ])('x2-%s', (name) => replay('andino-x2', `x2-${name}`, 'published'));

  // The simulator knows no ADDRT, which the gateway never sends.
  test.each(recordingNames('x1').filter((name) => !/temperature|overview/.test(name)))('%s', (name) =>
    replay('andino-x1', name, name.slice(3, 6)),
  );

  test.each(['002', '005'])('x1v%s-overview', (sketch) => replay('andino-x1', `x1v${sketch}-overview`, sketch));

  test('ina228-frames', async () => {
    const { board, pieces } = await wired('ina228', { firmware: 'documented' });
    const records = recording('ina228-frames');
    for (const { hex } of records.filter(({ dir }) => dir === 'tx')) board.receive(Buffer.from(hex, 'hex'));
    // Responses are compared whole, but for the clock's. Reports are compared without their running number and CRC.
    const comparable = (frames) => [
      frames.filter((frame) => frame[3] === 2 && frame[8] !== 0x05).map((frame) => frame.toString('hex')),
      frames
        .filter((frame) => frame[8] === 0x91 || frame[8] === 0x93)
        .map((frame) => frame.subarray(6, -2).toString('hex')),
    ];
    expect(comparable(pieces)).toEqual(
      comparable(records.filter(({ dir }) => dir === 'rx').map(({ hex }) => Buffer.from(hex, 'hex'))),
    );
  });
});

test.each([
  ['i o', '>OK'],
  ['i N', '>OK'],
  ['i Z', '>ERROR'],
  ['v', '>00 0d'],
  ['version', '>00 0d'],
  ['ping', '>OK'],
  ['f', '>OK'],
  ['cr', '>ff 00 00'],
  ['cw 00 00 ff', '>OK'],
  ['cw 00 00 zz', '>ERROR'],
])("the documented S0 counter answers the vendor's example %s", async (command, reply) => {
  const { board, heard } = await wired('s0', { firmware: 'documented' });
  board.receive(Buffer.from(`${command}\r`));
  vi.advanceTimersByTime(20);
  expect(heard()).toBe(`${reply}\r\n`);
});

test('the Andino loses commands beyond its buffer while it reads the temperature', async () => {
  const { board, heard } = await wired('andino-x2');
  vi.advanceTimersByTime(100);
  heard();
  board.receive(Buffer.from(`TEMP\n${'REL1 0\n'.repeat(20)}`));
  vi.advanceTimersByTime(1000);
  expect(heard()).toBe(`TEMP:21.50\r\n${'REL1 0\r\n'.repeat(9)}`);
});

test.each([
  ['andino-x1', /\{\w{4},0001\}\{.,0\}.*\r\n$/],
  ['andino-x2', /,0001\}\{.,.,.,0\}\r\n$/],
  ['s0', /channel: 2, count: 1\r(?![\s\S]*channel: 2)/],
  ['s0pcm', /:M2:0:1\r\n$/],
])('a press is all that happens on the still input of an animated %s', async (type, expected) => {
  const { board, heard } = await wired(type, type === 's0pcm' ? { firmware: 'banner' } : {});
  board.animate();
  const counted = board.inputs.press(Number(board.inputs.still));
  await vi.advanceTimersByTimeAsync(60_500);
  expect([await counted, heard()]).toEqual([true, expect.stringMatching(expected)]);
});

describe("the monitor's waveform", () => {
  test.each([
    ['steady', 7, [12, 0.5, 35]],
    ['sine', 2.5, [12.1, 0.5, 40.12]],
    ['sine,voltage=5', 1.25 / 4, [5, 0.7, 38.29]],
    ['current=square:-1:2:5', 0.05, [12, 2, 35]],
    ['current=square:-1:2:5', 0.15, [12, -1, 35]],
    ['voltage=triangle:10:14:0.5, temperature=sawtooth:-20:20:0.1', 1, [14, 0.5, -16]],
  ])('%s is what the chip measures after %f s', async (waveform, seconds, expected) => {
    const { board } = await wired('ina228');
    board.animate(waveform);
    const { bus, shunt, temperature } = board.chip.convert(board.load(seconds));
    expect([bus * 195.3125e-6, (shunt * 312.5e-9) / 0.015, temperature * 7.8125e-3]).toEqual(
      expected.map((value) => expect.closeTo(value, 1.7)),
    );
  });

  test.each([
    ['wobble', /"wobble" is no waveform[\s\S]*sawtooth/],
    ['current=sine', /is no waveform/],
    ['', /is empty/],
    ['computer,sine', /cannot be combined/],
    ['power=3', /is no waveform/],
    ['voltage=230', /230.*0 to 85/],
    ['current=sine:0:1:0', /Hz/],
  ])('%s is refused', async (waveform, message) => {
    const { board } = await wired('ina228');
    expect(() => board.animate(waveform)).toThrow(message);
  });
});

describe('the faulty link', () => {
  async function through(faults, seed) {
    const { board, pieces, heard } = await wired('s0', { faults, seed });
    for (let pulse = 0; pulse < 100; pulse++) board.pulse(0);
    vi.advanceTimersByTime(5000);
    return { longest: Math.max(...pieces.map((piece) => piece.length)), text: heard() };
  }

  test('does the same damage for the same seed', async () => {
    const faults = { drop: 0.02, flip: 0.02 };
    const first = await through(faults, 7);
    const again = await through(faults, 7);
    const other = await through(faults, 8);
    const clean = await through({}, 7);
    expect(again.text).toBe(first.text);
    expect(other.text).not.toBe(first.text);
    expect(first.text.length / clean.text.length).toBeCloseTo(0.98, 1);
  });

  test('keeps the order of late pieces', async () => {
    expect(await through({ delayMs: 50, chunk: 3 }, 1)).toEqual({ longest: 3, text: (await through({}, 1)).text });
  });
});
