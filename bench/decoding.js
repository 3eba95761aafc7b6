import assert from 'node:assert/strict';
import { FrameDecoder } from '../dist/devices/ina228/protocol/decoder.js';
import { encodeFrame, FrameType, MessageId } from '../dist/devices/ina228/protocol/frame.js';
import { Sample } from '../dist/devices/ina228/protocol/sample.js';
import { Window } from '../dist/devices/ina228/window.js';
import { seededRandom } from '../dist/devices/simulation/index.js';
import { median, report } from './figures.js';

const FRAMES = 400_000;
const FRAME_BYTES = 52;
const STREAM_BYTES_PER_S = 1000 * FRAME_BYTES;

/** Framing, CRC, fields and the window's sums, in reads of a terminal's size. */
function secondsFor(bytes, expectedSamples) {
  const sample = new Sample();
  const window = new Window(sample);
  const onSample = (view, at) => {
    sample.read(view, at);
    window.add(sample);
  };
  const decoder = new FrameDecoder({ onSample, onFrame() {}, onDamage() {} });
  const startMs = performance.now();
  for (let at = 0; at < bytes.length; at += 4095) decoder.push(bytes.subarray(at, at + 4095));
  const seconds = (performance.now() - startMs) / 1000;
  assert.equal(window.samples, expectedSamples);
  return seconds;
}

export function decoding() {
  const random = seededRandom(1);
  const noise = (length) => Buffer.alloc(length).map(() => random() * 256);
  const frames = Array.from({ length: 256 }, (_, index) =>
    encodeFrame(FrameType.data, index, MessageId.sample, noise(41)),
  );
  const repeated = (pattern) => Buffer.alloc(FRAMES * FRAME_BYTES, pattern);
  const times = (bytes, samples = 0) => Array.from({ length: 7 }, () => secondsFor(bytes, samples)).slice(2);

  console.log('Decoding from memory');
  report(
    'frames',
    times(repeated(Buffer.concat(frames)), FRAMES).map((seconds) => FRAMES / seconds / 1e6),
    'million a second',
  );
  for (const [name, bytes] of [
    ['noise', noise(FRAMES * FRAME_BYTES)],
    ['AA 55 repeated', repeated(Buffer.from([0xaa, 0x55]))],
  ]) {
    const whole = times(bytes);
    report(
      name,
      whole.map((seconds) => bytes.length / seconds / STREAM_BYTES_PER_S),
      "times the stream's byte rate",
    );
    report('  time for all / time for a quarter', [median(whole) / median(times(bytes.subarray(0, bytes.length / 4)))]);
  }
}
