import { setTimeout as sleep } from 'node:timers/promises';
import { hex } from '../dist/common/index.js';
import { CONTENDERS, inFreshWorld, monitor } from './contenders.js';
import { median, percentile, ratios, report } from './figures.js';

const PAUSE_MS = 12;
const SETTLE_MS = 2000;

/** An Andino whose messages the benchmark sends itself, each in one piece and at a known time. */
export async function andino(world) {
  const device = await world.device('andino-x2');
  device.board.receive(Buffer.from('SEND 50000\r'));
  device.board.celsius = -127;
  device.sendInput = (on) =>
    device.wire.write(
      `:${hex(++device.board.messageId, 4).toUpperCase()}{0000,0000,0000,0000}{1,${Number(on)},0,0}\r\n`,
    );
  return device;
}

/** The milliseconds from `cause` until the callback that `listen` was given is called. */
export function timed(listen, cause) {
  return new Promise((resolve, reject) => {
    const startMs = performance.now();
    const timer = setTimeout(() => reject(new Error('No reaction.')), 30_000);
    listen(() => resolve(performance.now() - startMs) ?? clearTimeout(timer));
    cause();
  });
}

function run(contender, { trips }) {
  return inFreshWorld(async (world, mqtt) => {
    const cabinet = await andino(world);
    const start = await CONTENDERS[contender](world, { cabinet, bench: await monitor(world) });
    let awaited = {};
    mqtt.client.stream.setNoDelay(true);
    mqtt.client.on('message', (topic, bytes) => `${topic} ${bytes}` === awaited.text && awaited.done());
    cabinet.wire.onData = (bytes) => bytes.toString() === awaited.text && awaited.done();
    const awaiting = (text) => (done) => {
      awaited = { text, done };
    };
    const input = (on) => awaiting(`${contender}/cabinet/input/1 ${on ? 'ON' : 'OFF'}`);

    const messages = setInterval(() => cabinet.sendInput(false), 20);
    const startMs = await timed(input(false), start).finally(() => clearInterval(messages));
    await mqtt.sees(`${contender}/bench/measurement`);

    await sleep(SETTLE_MS);
    const [inbound, outbound] = [[], []];
    for (let trip = 0; trip < trips; trip++) {
      const on = trip % 2 === 0;
      inbound.push(await timed(input(on), () => cabinet.sendInput(on)));
      await sleep(PAUSE_MS);
      const command = () => mqtt.client.publish(`${contender}/cabinet/relay/1/set`, on ? 'ON' : 'OFF');
      outbound.push(await timed(awaiting(`REL1 ${Number(on)}\r`), command));
      await sleep(PAUSE_MS);
    }
    return { startMs, inbound, outbound };
  });
}

export async function latency(plan) {
  const [ours, theirs] = [[], []];
  for (let round = 0; round < plan.rounds; round++) {
    ours.push(await run('gateway', plan));
    theirs.push(await run('peer', plan));
  }
  const compare = (title, figure, atMost) => {
    console.log(title);
    report('gateway', ours.map(figure), 'ms');
    report('Node-RED', theirs.map(figure), 'ms');
    report('gateway / Node-RED', ratios(ours.map(figure), theirs.map(figure)), '', atMost);
  };
  for (const [key, title] of Object.entries({
    inbound: 'Serial line to MQTT',
    outbound: 'Relay command to the wire',
  })) {
    compare(`${title}, median`, (result) => median(result[key]), 0.75);
    report(
      'gateway, 99th percentile',
      ours.map((result) => percentile(result[key], 0.99)),
      'ms',
      5,
    );
    report(
      'Node-RED, 99th percentile',
      theirs.map((result) => percentile(result[key], 0.99)),
      'ms',
    );
  }
  compare('Start to the first reading', ({ startMs }) => startMs, 0.35);
}
