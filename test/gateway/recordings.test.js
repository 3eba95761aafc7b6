import { expect, test } from 'vitest';
import { linesIn } from '../support/recordings.js';
import { Rig } from '../support/rig.js';

// The simulator answers the driver's set-up. From then on the gateway hears only what the vendor's firmware said.

const S0 = { type: 's0', counters: { 0: {}, 1: {}, 2: {} } };

test.each([
  // Each count that the firmware has sent.
  ['s0-pulses-default-limits', S0, undefined, { 0: 5, 1: 3, 2: 3 }],
  // From FFFD, five pulses across the wrap.
  ['x2-counter-wrap', { type: 'andino-x2' }, undefined, { 1: 0xfffd + 5, 2: 0, 3: 0 }],
  // 17 pulses, a leap to FFFF that is not counted, and two more.
  ['x1v008-messages-cntr-chng', { type: 'andino-x1' }, '008', { 1: 19, 2: 4 }],
])('%s gives its totals', async (name, config, firmware, pulses) => {
  const rig = await Rig.online(config, { firmware });
  await rig.play(name);
  const { counters } = rig.gateway.snapshot().devices[0].values;
  expect(Object.fromEntries(Object.entries(counters).map(([id, values]) => [id, values.pulses]))).toEqual(pulses);
  for (const id of Object.keys(pulses)) expect(rig.out.last(`counter/${id}`).pulses).toBe(pulses[id]);
});

test.each([
  // A start, 30 pulses, a restart, and 270 more.
  ['clone-of-s0pcm-restart', { type: 's0pcm' }, 'counter/1', 300, 2],
  // Its count reaches 28, restarts, reaches 252, comes back from a power cut at 234, and reaches 328.
  [
    'emontx34-restarts-and-json',
    { type: 'lines', silent_after_s: 600, counters: { pulse: {} } },
    'counter/pulse',
    374,
    2,
  ],
])('%s gives its total, and its restarts', async (name, config, topic, pulses, restarts) => {
  const rig = await Rig.hearing(config, linesIn(name));
  expect([rig.out.last(topic).pulses, rig.problems, rig.device.health.bad_frames]).toEqual([pulses, [], 0]);
  expect(rig.out.all('event')).toMatchObject(Array(restarts).fill({ type: 'device_restarted' }));
});

test("the monitor's frames give its boot text, and the problem of its saturated samples", async () => {
  const rig = await Rig.online({ type: 'ina228' });
  rig.out.messages.length = 0;
  await rig.play('ina228-frames');
  expect(rig.out.all('event')).toMatchObject([{ type: 'text', text: 'device online' }]);
  expect(rig.problems).toEqual([expect.stringMatching(/^over_range/)]);
});
