import { setTimeout as sleep } from 'node:timers/promises';
import { hex } from '../dist/common/index.js';
import { CONTENDERS, inFreshWorld, inTurns, monitor } from './contenders.js';
import { percentile, ratios, report } from './figures.js';
import { reportTarget } from './targets.js';

const PAUSE_MS = 12;
const SETTLE_MS = 2000;
const LINE_INTERVAL_MS = 20;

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

/** A contender with an Andino and a monitor of its own, and ways to time what follows a cause. */
export async function prepareCabinet(world, mqtt, name) {
  const cabinet = await andino(world);
  // A message of the simulator's own would take back the input that the benchmark has sent.
  cabinet.board.sendStatus = () => {};
  const launch = await CONTENDERS[name](world, { cabinet, bench: await monitor(world) });
  let awaited = { texts: [] };
  const hear = (text) => awaited.texts.includes(text) && awaited.done();
  mqtt.client.stream.setNoDelay(true);
  mqtt.client.on('message', (topic, bytes) => hear(`${topic} ${bytes}`));
  cabinet.wire.onData = (bytes) => hear(bytes.toString());
  const until = (texts, cause) =>
    timed((done) => {
      awaited = { texts, done };
    }, cause).catch(() => {
      throw new Error(`${name} has not sent ${JSON.stringify(texts)}.`);
    });
  const input = (on) => `${name}/cabinet/input/1 ${on ? 'ON' : 'OFF'}`;

  return {
    /** Each line changes the input, so a reading that came before the broker was connected is soon followed by another. */
    async start() {
      let child;
      let lineCount = 0;
      const lines = setInterval(() => cabinet.sendInput(lineCount++ % 2 === 0), LINE_INTERVAL_MS);
      const ms = await until([input(true), input(false)], () => {
        child = launch();
      }).finally(() => clearInterval(lines));
      cabinet.sendInput(false);
      return { child, ms };
    },
    timeLine: (on) => until([input(on)], () => cabinet.sendInput(on)),
    timeCommand: (on) =>
      until([`REL1 ${Number(on)}\r`], () => mqtt.client.publish(`${name}/cabinet/relay/1/set`, on ? 'ON' : 'OFF')),
  };
}

function run(name, { trips }) {
  return inFreshWorld(async (world, mqtt) => {
    const { start, timeLine, timeCommand } = await prepareCabinet(world, mqtt, name);
    await start();
    await mqtt.sees(`${name}/bench/measurement`);
    await sleep(SETTLE_MS);
    const times = { line: [], command: [] };
    for (let trip = 0; trip < trips; trip++) {
      times.line.push(await timeLine(trip % 2 === 0));
      await sleep(PAUSE_MS);
      times.command.push(await timeCommand(trip % 2 === 0));
      await sleep(PAUSE_MS);
    }
    return times;
  });
}

export async function latency(plan) {
  const [ours, theirs] = await inTurns(plan.pairs, (name) => run(name, plan));
  for (const [way, title] of Object.entries({ line: 'Serial line to MQTT', command: 'Relay command to the wire' })) {
    const figures = (runs, share) => runs.map((times) => percentile(times[way], share));
    console.log(title);
    report('gateway, median', figures(ours, 0.5), 'ms');
    report('Node-RED, median', figures(theirs, 0.5), 'ms');
    report('gateway, 99th percentile', figures(ours, 0.99), 'ms', 5);
    report('Node-RED, 99th percentile', figures(theirs, 0.99), 'ms');
    reportTarget(way, ratios(figures(ours, 0.5), figures(theirs, 0.5)));
  }
}
