import { describe, expect, vi } from 'vitest';
import { Problems } from '../../src/common/index.ts';
import { resolveConfig } from '../../src/config/index.ts';
import { Gateway } from '../../src/gateway/index.ts';
import { followDevices } from '../../src/outputs/output.ts';
import { statusOf } from '../../src/outputs/status.ts';
import { StateStore } from '../../src/storage/index.ts';
import { quick, test, until } from '../support/e2e.js';
import { recordingLog } from '../support/stand-ins.js';

const configsOf = (devices) => resolveConfig({ devices }, '/').devices;

/** The gateway on real ports and a real disk, with no broker and no output. `prepare` runs before the start. */
async function started(world, devices, prepare = () => {}) {
  const log = recordingLog();
  const problems = new Problems(log);
  const store = new StateStore(world.path('state'), 0, log, problems.of(null));
  const gateway = new Gateway(configsOf(devices), store, problems, log);
  world.onEnd(() => gateway.stop().then(() => store.close()));
  prepare(gateway);
  const events = [];
  gateway.subscribe((event) => events.push(event));
  await gateway.start();
  const device = (name) => gateway.snapshot().devices.find((each) => each.name === name);
  const counted = (name, pulses) => until(() => device(name).values.counters[0]?.pulses === pulses);
  await until(() => gateway.snapshot().devices.every(({ health }) => health.online));
  return { gateway, events, log, device, counted };
}

describe.concurrent('the gateway by itself', () => {
  test('tells of a total once that is on the disk, and shows it in the snapshot', async ({ world }) => {
    const cellar = await world.device('s0');
    cellar.board.channels[0].count = 1500;
    const counters = { 0: { pulses_per_unit: 1000, unit: 'kWh' } };
    const lags = [];
    const { gateway, events, counted } = await started(world, { cellar: { ...cellar.config, counters } }, (gateway) =>
      gateway.subscribe(
        ({ kind, values }) =>
          kind === 'counter' && lags.push(values.pulses - world.stored('cellar/s0').counters[0].pulses),
      ),
    );
    await counted('cellar', 1500);
    const before = gateway.snapshot();
    const copy = JSON.stringify(before);
    cellar.board.pulse(0);
    await counted('cellar', 1501);
    expect(events.findLast(({ kind }) => kind === 'counter')).toMatchObject({
      device: 'cellar',
      id: '0',
      values: { total: 1.501, unit: 'kWh' },
    });
    expect([Math.max(...lags), JSON.stringify(before), before.problems, before.brokerConnected]).toEqual([
      0,
      copy,
      [],
      false,
    ]);
  });

  test('shows its totals in the status, though it never hears of a broker', async ({ world }) => {
    const cellar = await world.device('s0');
    cellar.board.channels[0].count = 12;
    const { gateway, counted } = await started(world, { cellar: cellar.config });
    await counted('cellar', 12);
    expect(statusOf(gateway.snapshot(), 'base').devices.cellar.values[0].value).toMatchObject({ total: 12 });
  });

  test('has the present total in the snapshot while publish_interval_s holds its event back', async ({ world }) => {
    const cellar = await world.device('s0');
    const { events, counted } = await started(world, {
      cellar: { ...cellar.config, counters: { 0: { publish_interval_s: 3600 } } },
    });
    await counted('cellar', 0);
    cellar.board.pulse(0);
    await counted('cellar', 1);
    expect(
      events.filter(({ kind, id }) => kind === 'counter' && id === '0').map(({ values }) => values.pulses),
    ).toEqual([0]);
  });

  test("tells of a monitor's last energy at the stop, and keeps it in the snapshot", async ({ world }) => {
    const bench = await world.device('ina228');
    const { gateway, events, device } = await started(world, { bench: bench.config });
    await until(() => device('bench').values.energy?.energy > 0);
    await gateway.stop();
    const { values } = events.findLast(({ kind }) => kind === 'energy');
    expect(values.energy).toBeCloseTo(world.stored('bench/ina228').energy.forwardWh, 8);
    expect(device('bench').values).toMatchObject({ energy: values, measurement: null });
  });

  test('switches a relay, and answers each refusal with its reason', async ({ world }) => {
    const cabinet = await world.device('andino-x2');
    const { gateway, device } = await started(world, { cabinet: quick(cabinet) });
    const execute = (more) => gateway.execute({ device: 'cabinet', command: 'relay/2/set', payload: 'ON', ...more });
    for (const [more, reason] of [
      [{ device: 'barn' }, /no device barn. There are: cabinet/],
      [{ command: 'relay/2' }, /Unknown command/],
      [{ payload: 'perhaps' }, /ON, OFF or TOGGLE/],
      [{ payload: 'ä'.repeat(2049) }, /4098 bytes/],
      [{ deadlineMs: 0 }, /may have waited/],
      [{ refusal: 'It is old.' }, /^It is old.$/],
    ])
      expect(await execute(more)).toEqual({
        ok: false,
        code: expect.any(String),
        error: expect.stringMatching(reason),
      });
    expect(cabinet.wire.received).not.toContain('REL2');

    expect(await execute({ payload: '{"state":"ON","id":7}' })).toEqual({ ok: true, id: 7 });
    expect([cabinet.board.relays[1], device('cabinet').values.relays[2]]).toEqual([true, true]);
  });

  test('tells of an input only when it changes, and leaves an earlier snapshot as it was', async ({ world }) => {
    const cabinet = await world.device('andino-x1');
    const { gateway, events, device } = await started(world, { cabinet: quick(cabinet) });
    await until(() => device('cabinet').values.inputs[1] === false);
    const before = device('cabinet').values;
    const copy = JSON.stringify(before);
    const { messageId } = cabinet.board;
    await until(() => cabinet.board.messageId > messageId + 1);
    cabinet.board.setInput(1, true);
    await gateway.execute({ device: 'cabinet', command: 'relay/2/set', payload: 'ON' });
    await until(() => device('cabinet').values.inputs[1]);
    const ofTheInput = events.filter(({ kind, id }) => kind === 'input' && id === '1');
    expect(ofTheInput.map(({ on }) => on)).toEqual([false, true]);
    expect(JSON.stringify(before)).toBe(copy);
  });

  test('says that its snapshot has changed when a device is lost', async ({ world }) => {
    const cellar = await world.device('s0');
    const { gateway, events, device } = await started(world, { cellar: cellar.config });
    let codes = [];
    gateway.subscribe(({ kind }) => {
      if (kind === 'changed') codes = gateway.snapshot().problems.map(({ code }) => code);
    });
    await cellar.unplug();
    await until(() => codes.includes('port_missing'));
    expect(events.filter(({ kind }) => kind === 'availability').map(({ online }) => online)).toEqual([true, false]);
    expect(device('cellar').health.online).toBe(false);
  });

  const throws = () => {
    throw new TypeError('a slip');
  };
  const rejects = async () => throws();
  test.for([
    ['a subscriber throws', (gateway) => gateway.subscribe(throws)],
    ['an async subscriber rejects', (gateway) => gateway.subscribe(rejects)],
    ['an async follower of a device rejects', (gateway) => followDevices(gateway, () => ({ onEvent: rejects }))],
  ])('goes on counting, and tells the other outputs, when %s', async ([, addOutput], { world }) => {
    const cellar = await world.device('s0');
    const devices = { cellar: { ...cellar.config, counters: { 0: {} } } };
    const { events, log, device } = await started(world, devices, addOutput);
    cellar.board.pulse(0);
    await until(() => events.some(({ values }) => values?.pulses === 1));
    expect(device('cellar').health).toMatchObject({ online: true, reconnects: 0 });
    expect(log.lines).toContainEqual(expect.stringMatching(/A fault in an output/));
  });

  test('goes on from a copy that an output offers, and keeps the events in order', async ({ world }) => {
    const cellar = await world.device('s0');
    const devices = { cellar: { ...cellar.config, counters: { 0: {} } } };
    const finds = (copies) => (gateway) =>
      gateway.setBrokerFindings({ baseTopic: 'base', copies: new Map(copies), otherGateway: 'none' });
    const first = await started(world, devices, finds([]));
    await first.counted('cellar', 0);
    await first.gateway.execute({ device: 'cellar', command: 'counter/0/set', payload: '5000' });
    const { text } = first.events.findLast(({ kind }) => kind === 'copy');
    await first.gateway.stop();

    const newCard = { path: (name) => world.path(`new-${name}`), onEnd: (cleanUp) => world.onEnd(cleanUp) };
    const { gateway, events, device } = await started(newCard, {}, finds([['cellar/s0', text]]));
    await gateway.configure(configsOf(devices));
    await until(() => device('cellar').values.counters[0]?.reading === 5000);
    const ofTheDevice = events.filter((event) => event.device).map(({ kind }) => kind);
    expect(ofTheDevice[0]).toBe('added');
    expect(ofTheDevice.filter((kind) => /added|removed|replaced/.test(kind))).toEqual([
      'added',
      'totals_replaced',
      'removed',
      'added',
    ]);
  });
});

test('a sketch that may be silent for an hour is not taken for a hung driver before that', async ({ world }) => {
  const tx = await world.device('lines', { firmware: 'sketch' });
  const { gateway } = await started(world, { tx: { ...tx.config, silent_after_s: 3600 } });
  const makesProgressAfter = (ms) => {
    const thenMs = performance.now() + ms;
    const now = vi.spyOn(performance, 'now').mockReturnValue(thenMs);
    const { makesProgress } = gateway.snapshot();
    now.mockRestore();
    return makesProgress;
  };
  expect([3_600_000, 3_800_000].map(makesProgressAfter)).toEqual([true, false]);
});
