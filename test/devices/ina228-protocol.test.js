import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { LossCounter } from '../../src/devices/ina228/loss.ts';
import { FrameDecoder } from '../../src/devices/ina228/protocol/decoder.ts';
import { crc16, encodeFrame } from '../../src/devices/ina228/protocol/frame.ts';
import { decodeConfigReport } from '../../src/devices/ina228/protocol/messages.ts';
import { Sample } from '../../src/devices/ina228/protocol/sample.ts';
import { cut, cutSizes, recording, SEEDED } from '../support/recordings.js';

const records = recording('ina228-frames').map((record) => ({ ...record, bytes: Buffer.from(record.hex, 'hex') }));
const received = records.filter(({ dir }) => dir === 'rx');
const samples = records.filter(({ note }) => note.startsWith('DATA_SAMPLE'));

function decoding() {
  const found = { frames: [], damage: 0 };
  const decoder = new FrameDecoder({
    onSample(view, at, sequence) {
      const sample = new Sample();
      sample.read(view, at);
      found.frames.push({ sequence, sample });
    },
    onFrame: (frame) => found.frames.push(frame),
    onDamage: () => found.damage++,
  });
  return { decoder, found };
}

function decode(pieces) {
  const { decoder, found } = decoding();
  for (const piece of pieces) decoder.push(piece);
  return found;
}

test('the CRC is CCITT-FALSE', () => expect(crc16(Buffer.from('123456789'), 0, 9)).toBe(0x29b1));

describe('the recorded frames', () => {
  test('all decode, the one with a wrong CRC by design too', () => {
    const { frames, damage } = decode(records.map(({ bytes }) => bytes));
    expect([frames.length, damage]).toEqual([records.length, 0]);
  });

  test.each(records.filter(({ dir }) => dir === 'tx'))('$note is encoded byte for byte', ({ bytes }) => {
    expect(encodeFrame(1, bytes[5], bytes[8], bytes.subarray(9, -2))).toEqual(bytes);
  });

  test.each(samples)('$note', ({ note, bytes }) => {
    const [streamUs, flags, bus, shunt, current, power, temperature, energy, charge] = note.match(/-?\d+/g).map(Number);
    const { sample } = decode([bytes]).frames[0];
    expect({ ...sample, power: Math.abs(sample.power) }).toMatchObject({
      unixUs: 1797850000000000 + streamUs,
      streamUs,
      flags,
      bus,
      shunt,
      current,
      power,
      temperature,
      energy,
      charge,
    });
    expect([sample.flaw, sample.isOverRange]).toEqual([flags === 21 ? 'bus_error' : undefined, Math.abs(shunt) > 5e5]);
  });

  test('a report of zeros is no register value', () => {
    const [atBoot, , afterSetConfig] = records
      .filter(({ note }) => note === 'CFG_REPORT')
      .map(({ bytes }) => decodeConfigReport(bytes.subarray(9)));
    expect(atBoot.registers).toBeUndefined();
    expect(afterSetConfig.registers).toEqual({ config: 0x10, adcConfig: 0xfb6a, shuntCal: 3000 });
  });
});

describe('the decoder', () => {
  const anyFrame = fc.constantFrom(...received.map(({ bytes }) => bytes));

  test('finds the same however the input is cut, and no input throws', () => {
    const torn = fc.tuple(anyFrame, fc.nat(50)).map(([bytes, length]) => bytes.subarray(0, length));
    fc.assert(
      fc.property(
        fc.array(fc.oneof(anyFrame, torn, fc.uint8Array()), { maxLength: 400, size: 'max' }),
        cutSizes,
        (parts, sizes) => {
          const bytes = Buffer.concat(parts);
          expect(JSON.stringify(decode(cut(bytes, sizes)))).toBe(JSON.stringify(decode([bytes])));
        },
      ),
      { ...SEEDED, numRuns: 60 },
    );
  });

  test('loses only the damaged frame, whichever byte is dropped or bit is flipped', () => {
    const [before, ...after] = samples.map(({ bytes }) => bytes);
    const intact = decode([before, ...after]).frames;
    for (const { bytes } of received) {
      for (const at of bytes.keys()) {
        const flipped = Array.from({ length: 8 }, (_, bit) => bytes.with(at, bytes[at] ^ (1 << bit)));
        for (const damaged of [Buffer.concat([bytes.subarray(0, at), bytes.subarray(at + 1)]), ...flipped]) {
          const { decoder, found } = decoding();
          decoder.push(Buffer.concat([before, damaged, ...after]));
          decoder.abandonLongFrame();
          expect(JSON.stringify(found.frames.filter(({ sample }) => sample))).toBe(JSON.stringify(intact));
        }
      }
    }
  });

  test('counts a megabyte of start marks as one damage, and finds the frame behind it', () => {
    const { frames, damage } = decode([Buffer.alloc(2 ** 20, 'aa55', 'hex'), samples[0].bytes]);
    expect([frames.length, damage]).toEqual([1, 1]);
  });
});

describe('lost frames', () => {
  function lostAfter(steps, intervalUs = 1000) {
    const loss = new LossCounter();
    for (let index = 0; index < 20; index++) loss.onSample(index, index * intervalUs);
    return loss.onSample((19 + steps.sequence) & 0xff, (19 + steps.time) * intervalUs);
  }

  test.each([1, 255, 256, 512, 1000])('%i in a row are counted', (lost) =>
    expect(lostAfter({ sequence: lost + 1, time: lost + 1 })).toBe(lost),
  );
  test('a slow converter loses none', () => expect(lostAfter({ sequence: 1, time: 1 }, 12e6)).toBe(0));
  test("the firmware's stall for a time sync loses none", () => expect(lostAfter({ sequence: 1, time: 200 })).toBe(0));

  test('an event between two samples is none', () => {
    const loss = new LossCounter();
    loss.onSample(255, 0);
    loss.onEvent(0);
    expect(loss.onSample(1, 1000)).toBe(0);
  });
});
