import { expect, test } from 'vitest';
import { Cabinet, pass } from '../support/cabinet.js';
import { Rig } from '../support/rig.js';

const WATER = { name: 'Water', pulses_per_unit: 1, unit: 'L', burst_after: 100 };
const SHUT = { on_leak: 'b/relay/2/set OFF' };

async function house(meter = SHUT, more = {}) {
  const a = { type: 'andino-x2', counters: { 1: { ...WATER, ...meter } }, ...more };
  const cabinet = await Cabinet.running({ a, b: { type: 'andino-x1', relays: { 2: { restore: true } } } });
  if (!meter.on_leak?.endsWith('ON')) await cabinet.command('b/relay/2/set', 'ON');
  const { a: wire, b: valveWire } = cabinet.wires;
  const flow = async (litres, thenMs = 15_000) => {
    for (let left = litres; left > 0; left--) await pass(wire.board.pulse(1) && 1000);
    await pass(thenMs);
  };
  const alarm = () => cabinet.gateway.snapshot().problems.find(({ code }) => code === 'continuous_flow');
  const leak = () => cabinet.gateway.snapshot().devices[0].values.counters[1].leak;
  return { cabinet, wire, valveWire, flow, alarm, leak };
}

test.each([
  [{}, '100 L'],
  [{ unit: 'm³', kind: 'water', pulses_per_unit: 1000, burst_after: 0.1, leak_after_h: 24 }, '0.1 m³'],
])('burst_after alone is an alarm from that amount until a pause of two minutes: %j', async (meter, amount) => {
  const { cabinet, flow, alarm, leak } = await house(meter);
  await flow(99, 130_000);
  await flow(50, 100_000);
  await flow(49);
  expect(leak()).toBe(false);
  await flow(1);
  expect([leak(), alarm().message]).toEqual([true, expect.stringContaining(`Water has counted ${amount}`)]);
  await pass(125_000);
  expect([leak(), alarm(), cabinet.isOn('b/2')]).toEqual([false, undefined, true]);
});

test('on_leak shuts the valve, and the alarm stands through pauses and restarts until it is cleared', async () => {
  const { cabinet, wire, flow, alarm, leak } = await house();
  cabinet.setBroker(false);
  await flow(100, 600_000);
  cabinet.kill();
  cabinet.start();
  await pass(20_000);
  await cabinet.command('a/action/start_afresh', 'a');
  await pass(20_000);
  expect([leak(), cabinet.movesOf('b/2')]).toEqual([true, [true, false]]);
  expect(alarm()).toMatchObject({ answers: [{ topic: 'a/counter/1/leak', payload: 'clear' }] });
  expect(cabinet.events.filter(({ kind }) => kind === 'result').map(({ cause }) => cause)).toEqual([
    'a/counter/1 on_leak',
  ]);
  wire.unplug();
  expect((await cabinet.command('a/counter/1/leak', 'clear')).ok).toBe(true);
  await pass(1000);
  expect([leak(), alarm(), cabinet.isOn('b/2')]).toEqual([false, undefined, false]);
});

test('a meter that counts on a minute later is told of, and only a whole new burst runs the command again', async () => {
  const { cabinet, flow, alarm } = await house();
  await flow(150);
  expect(alarm().message).toContain('The gateway has sent');
  await cabinet.command('b/relay/2/set', 'ON');
  await flow(30);
  expect([alarm().message, cabinet.isOn('b/2')]).toEqual([expect.stringContaining('still counted a minute'), true]);
  await flow(30);
  expect([alarm().message, cabinet.isOn('b/2')]).toEqual([expect.stringContaining('The gateway has sent'), false]);
  cabinet.devices.a.counters[1].burst_after = 500;
  await cabinet.reload(cabinet.devices);
  expect(alarm().message).toContain('has counted 100 L');
});

test.each([
  ['a restart of its board', (cabinet) => cabinet.wires.a.board.restart()],
  ['a restart of the gateway', (cabinet) => cabinet.stop().then(() => cabinet.start())],
])('a valve with a motor is closed again after %s has cut its run short', async (_, cutShort) => {
  const covers = { valve: { open_relay: 1, close_relay: 2, open_s: 20 } };
  const { cabinet, flow, alarm } = await house({ on_leak: 'a/cover/valve/set CLOSE' }, { covers });
  await flow(100, 0);
  while (!cabinet.isOn('a/2')) await pass(500);
  await cutShort(cabinet);
  await pass(120_000);
  expect([cabinet.cover('a/valve').state, cabinet.timesOn('a/2').length]).toEqual(['closed', 2]);
  expect(alarm().message).toContain('The gateway has sent');
});

test('a command that is corrected during the alarm is run', async () => {
  const { cabinet, flow, alarm } = await house({ on_leak: 'b/relay/1/set OFF' });
  await flow(100);
  Object.assign(cabinet.devices.a.counters[1], SHUT);
  await cabinet.reload(cabinet.devices);
  await pass(3000);
  expect([cabinet.isOn('b/2'), alarm().message]).toEqual([false, expect.stringContaining('sent "b/relay/2/set OFF"')]);
});

test('leak_after_h runs the command too, beside burst_after', async () => {
  const { cabinet, flow, alarm } = await house({ ...SHUT, leak_after_h: 0.5, leak_pause_min: 10 });
  for (let drip = 0; drip < 6; drip++) await flow(1, 310_000);
  expect(cabinet.isOn('b/2')).toBe(true);
  await flow(1);
  expect([cabinet.isOn('b/2'), alarm().message]).toEqual([false, expect.stringContaining('for 0.5 h')]);
});

test('the command is tried until it has worked, also after a kill, and a valve that shuts with ON stays shut', async () => {
  const { cabinet, valveWire, flow, alarm } = await house({ on_leak: 'b/relay/2/set ON' });
  valveWire.unplug();
  await flow(100, 60_000);
  expect(alarm().message).toMatch(/has not worked yet.*b is offline/);
  expect(cabinet.events.filter(({ kind }) => kind === 'result')).toHaveLength(1);
  expect(cabinet.log.lines.filter((line) => line.includes('on_leak is refused'))).toHaveLength(1);
  cabinet.kill();
  cabinet.start();
  await pass(30_000);
  valveWire.isPlugged = true;
  await pass(25_000);
  expect([cabinet.isOn('b/2'), alarm().message]).toEqual([true, expect.stringContaining('has sent')]);
  valveWire.board.restart();
  await pass(25_000);
  expect(cabinet.isOn('b/2')).toBe(true);
});

test('a cleared alarm sends no command that it still owed', async () => {
  const { cabinet, valveWire, flow } = await house({ on_leak: 'b/relay/2/set ON' });
  valveWire.unplug();
  await flow(100);
  await cabinet.command('a/counter/1/leak', 'clear');
  valveWire.isPlugged = true;
  await pass(60_000);
  expect(cabinet.moves).toEqual([]);
});

test('clear without an alarm does not begin the count again', async () => {
  const { cabinet, flow, leak } = await house();
  await flow(60);
  await cabinet.command('a/counter/1/leak', 'clear');
  await flow(40);
  expect(leak()).toBe(true);
});

test.each([
  ['booked', 15],
  ['held', 5000],
])('pulses from a gap raise no alarm if they are %s, and the burst goes on after it', async (_, pulses) => {
  const { cabinet, wire, flow, leak } = await house();
  await flow(90);
  wire.unplug();
  await pass(20_000);
  wire.board.counts[1] += pulses;
  wire.isPlugged = true;
  await pass(20_000);
  await cabinet.command('a/counter/1/held', 'book');
  await flow(9);
  expect([leak(), cabinet.isOn('b/2')]).toEqual([false, true]);
  await flow(1);
  expect(cabinet.isOn('b/2')).toBe(false);
});

test('a damaged digit neither completes a burst nor bridges a pause', async () => {
  const { cabinet, wire, flow, leak } = await house();
  await flow(96, 100_000);
  wire.damage = (text) => text.replace('0060', '0068');
  await pass(100_000);
  await flow(50);
  expect([wire.damage, leak(), cabinet.isOn('b/2')]).toEqual([undefined, false, true]);
});

test.each([
  [60_000, true, []],
  [150_000, false, ['reports_too_rare']],
])('with a report each %i ms, a burst is found: %s', async (everyMs, isFound, problems) => {
  const config = { type: 'lines', silent_after_s: 600, counters: { n: WATER } };
  const rig = await Rig.hearing(config, ['n:1000', 'n:1000', 'n:1000']);
  await rig.hear(['n:1000', 'n:1000', 'n:1000'], everyMs);
  expect(rig.problems.map((text) => text.split(':')[0])).toEqual(problems);
  await rig.hear(['n:1120', 'n:1240', 'n:1360', 'n:1480'], everyMs);
  expect(rig.out.all('counter/n').some(({ leak }) => leak)).toBe(isFound);
});

test('a counter that reports each pulse may be silent for hours, and its last pulse raises the alarm', async () => {
  const rig = await Rig.online({ type: 's0', counters: { 0: { ...WATER, burst_after: 5 } } });
  const pulses = async (count, everyMs) => {
    for (let left = count; left > 0; left--) await rig.pass(rig.board.pulse(0) && everyMs);
  };
  await pulses(6, 400_000);
  await pulses(4, 1000);
  expect(rig.problems).toEqual([]);
  await pulses(1, 1000);
  expect(rig.out.last('counter/0').leak).toBe(true);
});
