import { describe, expect } from 'vitest';
import { counted, MOSQUITTO, quick, test, until } from '../support/e2e.js';
import { stallingProxy } from '../support/proxy.js';

const ONE_AT_A_TIME = 'max_inflight_messages 1';
const numbers = (length) => Array.from({ length }, (_, number) => number);
const sensorsNamed = (ids) => Object.fromEntries(ids.map((id) => [id, {}]));

/** A gateway with a relay board and these devices, whose broker is 20 ms away. */
async function farFromBroker(world, devices, { limit = '', bytesPerS } = {}) {
  const cabinet = await world.device('andino-x2');
  const broker = await world.broker(`allow_anonymous true\n${limit}`);
  const link = await stallingProxy(world, broker.port, { delayMs: 20, bytesPerS });
  const mqtt = await world.listener();
  const gateway = world.gateway({
    mqtt: { url: `mqtt://127.0.0.1:${link.port}` },
    homeassistant: { enabled: false },
    devices: { cabinet: quick(cabinet), ...devices },
  });
  await mqtt.sees('cabinet/availability', 'online');
  return { mqtt, gateway };
}

async function switchRelay(mqtt) {
  expect((await mqtt.command('cabinet/relay/1/set', 'ON')).ok).toBe(true);
  expect(mqtt.last('cabinet/relay/1')).toBe('ON');
}

describe.runIf(MOSQUITTO).concurrent('with a broker that is far away', () => {
  test('a chatty sensor is sent five times a second, and with its last value', async ({ world }) => {
    const { wire, config } = await world.device('lines', { tcp: true });
    const { mqtt } = await farFromBroker(world, { sketch: { ...config, sensors: sensorsNamed(['a', 'b', 'c']) } });
    const startMs = performance.now();
    await until(() => wire.write('a:0\n') || mqtt.last('sketch/sensor/a') === 0);
    const lines = numbers(550).map((value) => `a:${value},b:${value},c:${value}\n`);
    wire.write(lines.join(''));
    await switchRelay(mqtt);
    for (const id of ['a', 'b', 'c']) await mqtt.sees(`sketch/sensor/${id}`, 549);
    expect(mqtt.all('sketch/sensor/a').length).toBeLessThan(2 + (performance.now() - startMs) / 200);
  });

  test("a relay's state and its result overtake the sensors that wait", async ({ world }) => {
    const ids = numbers(32).map((number) => `s${number}`);
    const sketches = await Promise.all(numbers(8).map(() => world.device('lines')));
    const devices = sketches.map(({ config }, index) => [`sketch${index}`, { ...config, sensors: sensorsNamed(ids) }]);
    const { mqtt } = await farFromBroker(world, Object.fromEntries(devices), { limit: ONE_AT_A_TIME });
    const sent = () => mqtt.messages.filter(({ topic }) => topic.includes('/sensor/')).length;
    const print = () => sketches.map(({ wire }) => wire.write(`${ids.map((id) => `${id}:1`)}\n`));
    await until(() => print() && sent() > 5);
    await switchRelay(mqtt);
    expect(sent()).toBeLessThan(200);
  });

  test('each total follows its copy, or goes into the history', async ({ world }) => {
    const { wire, config } = await world.device('lines');
    const devices = { sketch: { ...config, counters: { pulse: {} } } };
    const { mqtt, gateway } = await farFromBroker(world, devices, { limit: ONE_AT_A_TIME });
    const print = (count) => wire.write(`pulse:${count}\n`);
    await until(() => print(0) || mqtt.last('sketch/counter/pulse'));
    for (const count of numbers(61))
      await until(() => print(count) || world.stored('sketch/lines').counters.pulse.pulses === count);
    await counted(mqtt, 60, 'sketch/counter/pulse');

    let inCopy;
    for (const { topic, payload } of mqtt.messages) {
      if (topic === 'bridge/memory/sketch/lines') inCopy = payload.record.counters.pulse?.pulses;
      if (topic === 'sketch/counter/pulse') expect(payload.pulses).toBeLessThanOrEqual(inCopy);
    }
    await gateway.stop();
    world.gateway({ devices });
    const missed = () => mqtt.all('sketch/history').flatMap((entries) => entries.map(({ payload }) => payload));
    const totals = () => new Set([...mqtt.all('sketch/counter/pulse'), ...missed()].map(({ pulses }) => pulses));
    await until(() => print(60) || numbers(61).every((count) => totals().has(count)));
  });

  test('samples that the link cannot carry do not pile up before a relay', async ({ world }) => {
    const { config } = await world.device('ina228', { firmware: 'documented' });
    const bench = { ...config, settings: { raw_samples: true } };
    const { mqtt } = await farFromBroker(world, { bench }, { bytesPerS: 15_000 });
    const bytes = () => mqtt.messages.reduce((sum, { text }) => sum + text.length, 0);
    await until(() => mqtt.all('bench/samples').length >= 4);
    const before = bytes();
    await switchRelay(mqtt);
    expect(bytes() - before).toBeLessThan(120_000);
  });
});
