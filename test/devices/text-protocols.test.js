import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import * as andino from '../../src/devices/andino/protocol.ts';
import * as s0 from '../../src/devices/s0/protocol.ts';
import { LineSplitter } from '../../src/devices/text/index.ts';
import { cut, cutSizes, linesIn, recordingNames, SEEDED } from '../support/recordings.js';

function split(pieces) {
  const lines = [];
  const splitter = new LineSplitter(
    (line) => lines.push(line),
    () => lines.push(null),
  );
  for (const piece of pieces) splitter.push(piece);
  return lines;
}

describe('lines', () => {
  test('end at CR, LF or both, and an overlong one is dropped whole', () => {
    expect(split([Buffer.from(`a\rb\nc\r\n${'x'.repeat(100_000)}\r\nd\r\nhalf`)])).toEqual(['a', 'b', 'c', null, 'd']);
  });

  test('are the same however the input is cut, and no input throws', () => {
    const known = fc
      .constantFrom(...linesIn('x2-reset'), ...linesIn('s0-count-wrap'))
      .map((line) => Buffer.from(`${line}\r\n`));
    fc.assert(
      fc.property(
        fc.array(fc.oneof(known, fc.uint8Array({ maxLength: 300, size: 'max' }))),
        cutSizes,
        (parts, sizes) => {
          const bytes = Buffer.concat(parts);
          const decoded = (pieces) => split(pieces).map((line) => line && [s0.decode(line), andino.decode(line)]);
          expect(decoded(cut(bytes, sizes))).toEqual(decoded([bytes]));
        },
      ),
      SEEDED,
    );
  });
});

describe.each([
  ['s0-', s0.decode],
  ['x1', andino.decode],
  ['x2-', andino.decode],
])('the recordings %s*', (prefix, decode) => {
  test.each(recordingNames(prefix))('%s decodes in every line', (name) => {
    expect(linesIn(name).length).toBeGreaterThan(0);
    expect(linesIn(name).filter((line) => !decode(line))).toEqual([]);
  });
});

describe('the S0 protocol', () => {
  test.each([
    ['>OK', { kind: 'ok' }],
    ['>ERROR', { kind: 'error' }],
    ['>00 0d', { kind: 'version', version: '0.13' }],
    ['>ff 00 00', { kind: 'color', color: { r: 255, g: 0, b: 0 } }],
    ['LOG: S0: channel: 0, count: 4294967295', { kind: 'pulse', channel: '0', count: 4294967295 }],
    [
      '~~~>enabled: true, min: 25, max: 35, count: 7',
      { kind: 'channel', settings: { enabled: true, min_pulse_ms: 25, max_pulse_ms: 35 }, count: 7 },
    ],
    ['OK', { kind: 'debug' }],
    ['uart_protocol: buffer is 12 of 64', { kind: 'debug' }],
    ['LOG: S0: init done', { kind: 'debug' }],
    ['>enabled: tr', undefined],
    ['\x80x\xf8\x00x', undefined],
    ['LOG: S0: channel: 0, count: 4294967296', undefined],
    ['LOG: S0: channel: 9, count: 1', undefined],
    ['LOG: S0: channel: 0, count: 5x01', undefined],
  ])('reads %s', (line, message) => expect(s0.decode(line)).toEqual(message));

  test("writes the vendor's example of a colour", () =>
    expect(s0.setColorCommand({ r: 0, g: 0, b: 255 })).toBe('cw 00 00 ff'));
});

describe('the Andino protocol', () => {
  test.each([
    [
      ':0044{0000,0008,0000,000F}{0,0,1,0}',
      { kind: 'status', id: 0x44, counts: [0, 8, 0, 15], states: [false, false, true, false] },
    ],
    ['SEND -15536', { kind: 'setting', key: 'send_interval_ms', value: 50_000 }],
    ['REL4 1', { kind: 'relay', id: 'power', on: true }],
    ['POWR 0', { kind: 'relay', id: 'power', on: false }],
    ['TEMP:-5.25', { kind: 'temperature', celsius: -5.25 }],
    [':00\xffSTRT', { kind: 'boot' }],
    [':0044{0000,008,0000,000F}{0,0,1,0}', undefined],
    [':0044{0000,0008,0000}{0,0,1,0}', undefined],
  ])('reads %s', (line, message) => expect(andino.decode(line)).toEqual(message));

  test.each([
    ['POLL 1000', andino.settingCommand('poll_interval_ms', 1000)],
    ['SEND 5000', andino.settingCommand('send_interval_ms', 5000)],
    ['DEBO 100', andino.settingCommand('debounce_polls', 100)],
    ['EDGE 0', andino.settingCommand('edge', 'falling')],
    ['HARD 0', andino.settingCommand('shield', 0)],
    ['POWR 1', andino.relayCommand('power', 'switch', 1, false)],
    ['PPWR 2', andino.relayCommand('power', 'pulse', 2, false)],
    ...['1', '2', '3'].map((id) => [`REL${id} 1`, andino.relayCommand(id, 'switch', 1, false)]),
    ...['1', '2', '3'].map((id) => [`RPU${id} 2`, andino.relayCommand(id, 'pulse', 2, false)]),
    ['LED1 900', andino.colorCommand('1', { r: 255, g: 0, b: 0 })],
    ['LED3 90', andino.colorCommand('3', { r: 0, g: 255, b: 0 })],
    ['LED2 9', andino.colorCommand('2', { r: 0, g: 0, b: 255 })],
    ['LED1 0', andino.colorCommand('1', { r: 0, g: 0, b: 0 })],
  ])("writes the vendor's example %s", (expected, written) => expect(written).toBe(expected));

  test('keeps a dim light lit', () => expect(andino.colorCommand('1', { r: 3, g: 1, b: 0 })).toBe('LED1 100'));
});
