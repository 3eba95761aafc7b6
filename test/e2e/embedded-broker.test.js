import { once } from 'node:events';
import { createConnection } from 'node:net';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { connect, connectAsync } from 'mqtt';
import { generate } from 'mqtt-packet';
import { describe, expect } from 'vitest';
import { freePort, test, until } from '../support/e2e.js';

const SESSION = { clientId: 'absent', clean: false, reconnectPeriod: 0 };
const numbers = (length) => Array.from({ length }, (_, number) => number);
const STATES = numbers(300).map((number) => `state/${number}`);
/** The broker sends this one last, so it marks the end of the retained messages. */
const UNCHANGED = 'state/unchanged';

/** Gives the function that changes all `STATES`. */
async function retainOldStates(world) {
  await world.broker(undefined, 'aedes');
  const mqtt = await world.listener();
  const retain = (topics, payload) => {
    for (const topic of topics) mqtt.client.publish(topic, payload, { qos: 1, retain: true });
  };
  retain([...STATES, UNCHANGED], 'old');
  await mqtt.sees(UNCHANGED);
  return (payload) => retain(STATES, payload);
}

/** Leaves a lasting session behind, and sends it 300 numbers. */
async function floodAnAbsentClient(world, { retain = false } = {}) {
  await world.broker(undefined, 'aedes');
  const mqtt = await world.listener();
  await mqtt.client.subscribeAsync('$SYS/+/disconnect/clients');
  const absent = await connectAsync(world.url, SESSION);
  await absent.subscribeAsync('flood', { qos: 1 });
  await absent.endAsync();
  await until(() => mqtt.messages.some(({ text }) => text === SESSION.clientId));
  for (const number of numbers(300)) mqtt.client.publish('flood', String(number), { qos: 1, retain });
  return mqtt;
}

/** Gives what it got, once the queue and then a new message have come. */
async function comeBack(world, mqtt) {
  const got = [];
  const back = connect(world.url, SESSION).on('message', (_, bytes) => got.push(JSON.parse(bytes)));
  world.onEnd(() => back.end(true));
  await until(() => numbers(100).every((number) => got.includes(number)) && mqtt.last('flood') === 299);
  await mqtt.client.publishAsync('flood', '"new"', { qos: 1 });
  await until(() => got.includes('new'));
  return got;
}

describe('the embedded broker', () => {
  test("tells an MQTT 5 client's user to use Mosquitto", async ({ world }) => {
    const port = await freePort();
    const url = `mqtt://127.0.0.1:${port}`;
    const gateway = world.gateway({ broker: { port }, devices: { none: { type: 's0', port: 'none' } } });
    await world.listener(url);
    await expect(connectAsync(url, { protocolVersion: 5, reconnectPeriod: 0 }, false)).rejects.toThrow();
    await gateway.says(/MQTT 5.*use Mosquitto/);
  });

  test('refuses a packet by its declared length, wherever it comes, and says so three times', async ({ world }) => {
    const port = await freePort();
    const gateway = world.gateway({ broker: { port }, devices: { none: { type: 's0', port: 'none' } } });
    const mqtt = await world.listener(`mqtt://127.0.0.1:${port}`);
    const hundredMegabytes = [0x80, 0xc2, 0xd7, 0x2f];
    const login = generate({ cmd: 'connect', clientId: 'large' });
    const small = generate({ cmd: 'publish', topic: 'small', payload: 'x' });
    for (const start of [[0x10], [0x30], [...login, 0x30], [...login, ...small, 0x82]]) {
      const socket = createConnection({ port, host: '127.0.0.1' }).resume();
      socket.write(Buffer.from([...start, ...hundredMegabytes]));
      await once(socket, 'close');
    }
    await mqtt.client.publishAsync('large', 'x'.repeat(1_000_000));
    await mqtt.sees('large', (text) => text.length === 1_000_000);
    await gateway.stop();
    expect(gateway.stdout.match(/refused a message of 100000000 bytes from 127.0.0.1/g)).toHaveLength(3);
  });

  test.for([
    ['replaced', 'new'],
    ['deleted', ''],
  ])('leaves no old state with a client that subscribes while states are %s', async ([, state], { world }) => {
    const changeStates = await retainOldStates(world);
    const latest = new Map();
    const changed = new Set();
    const subscriber = await connectAsync(world.url, { reconnectPeriod: 0 });
    world.onEnd(() => subscriber.end(true));
    subscriber.once('message', () => changeStates(state));
    subscriber.on('message', (topic, bytes, packet) => {
      latest.set(topic, bytes.toString());
      if (!packet.retain) changed.add(topic);
    });
    await subscriber.subscribeAsync('state/#', { qos: 1 });
    await until(() => changed.size === STATES.length && latest.has(UNCHANGED));
    expect(STATES.filter((topic) => latest.get(topic) !== state)).toEqual([]);
    expect(latest.get(UNCHANGED)).toBe('old');
  });

  test.for([false, true])(
    'keeps the first 100 messages for an absent client (retain: %s)',
    async (retain, { world }) => {
      const mqtt = await floodAnAbsentClient(world, { retain });
      await mqtt.sees('flood', 299);
      expect(await comeBack(world, mqtt)).toEqual([...numbers(100), 'new']);
    },
  );

  test.for(numbers(6))('keeps a client that comes back %i turns into a flood', async (turns, { world }) => {
    const mqtt = await floodAnAbsentClient(world);
    for (const _ of numbers(turns)) await nextTurn();
    expect(await comeBack(world, mqtt)).toContain('new');
  });
});
