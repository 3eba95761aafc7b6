import pty from '@lydell/node-pty';
import { describe, expect } from 'vitest';
import { CLI, quick, test, until } from '../support/e2e.js';
import { KEYS, Terminal } from '../support/terminal.js';

const LONG_LINE = `text:${'x'.repeat(1000)}\n`;

function inTerminal(world, nodeOptions = []) {
  const child = pty.spawn(process.execPath, [...nodeOptions, CLI, 'run'], { cwd: world.folder });
  const terminal = new Terminal((keys) => child.write(keys));
  child.onData((text) => terminal.hear(text));
  world.onEnd(() => child.kill('SIGKILL'));
  const exited = new Promise((resolve) => child.onExit(({ exitCode }) => resolve(exitCode)));
  return {
    pause: () => terminal.write(KEYS.pause),
    resume: () => terminal.write(KEYS.resume),
    shows: (pattern) => terminal.shows(pattern),
    stop(signal) {
      child.kill(signal);
      return exited;
    },
  };
}

function inPipe(world, nodeOptions = []) {
  const child = world.start(process.execPath, [...nodeOptions, CLI, 'run']);
  return {
    pause: () => child.process.stdout.pause(),
    resume: () => child.process.stdout.resume(),
    shows: (pattern) => child.says(pattern),
    async stop(signal) {
      child.process.kill(signal);
      await until(() => child.process.exitCode !== null);
      return child.process.exitCode;
    },
  };
}

/** Gives the gateway, after more has been logged than can wait. */
async function pausedAndFlooded(world, start, nodeOptions) {
  const cabinet = await world.device('andino-x2');
  const { wire, config } = await world.device('lines', { tcp: true });
  await world.broker();
  const mqtt = await world.listener();
  const devices = { cabinet: quick(cabinet), sketch: { ...config, sensors: { a: {} } } };
  world.configure({ log_level: 'debug', devices });
  const gateway = start(world, nodeOptions);
  await mqtt.sees('cabinet/availability', 'online');
  await until(() => wire.write('a:0\n') || mqtt.last('sketch/sensor/a') === 0);
  gateway.pause();
  wire.write(`${LONG_LINE.repeat(2000)}a:1\n`);
  await mqtt.sees('sketch/sensor/a', 1);
  return { gateway, mqtt, cabinet };
}

const atSignal = (world, code) => ['-r', world.write('signal.cjs', `process.on('SIGUSR2', () => { ${code} });`)];

describe.for([
  ['a terminal', inTerminal],
  ['a pipe', inPipe],
])('the log in %s', { concurrent: true }, ([, start]) => {
  test('holds up no relay and no total while paused, and then counts what it has dropped', async ({ world }) => {
    const { gateway, mqtt, cabinet } = await pausedAndFlooded(world, start);
    expect((await mqtt.command('cabinet/relay/1/set', 'ON')).ok).toBe(true);
    await mqtt.sees('cabinet/counter/1');
    cabinet.board.pulse(1);
    await until(() => world.stored('cabinet/andino-x2').counters[1].pulses === 1);
    gateway.resume();
    await gateway.shows(/\d+ log lines were dropped/);
    expect(await gateway.stop('SIGTERM')).toBe(0);
    await gateway.shows(/Stopping/);
  });

  test('lets SIGTERM stop the gateway while paused, also after a write to stderr', async ({ world }) => {
    const warn = atSignal(world, "console.error('x'.repeat(100_000)); process.kill(process.pid, 'SIGTERM');");
    const { gateway } = await pausedAndFlooded(world, start, warn);
    expect(await gateway.stop('SIGUSR2')).toBe(0);
  });

  test('shows a crash', async ({ world }) => {
    await world.broker();
    world.configure({ devices: { none: { type: 's0', port: 'none' } } });
    const gateway = start(world, atSignal(world, "throw new Error('A ' + 'crash');"));
    await gateway.shows(/Connected/);
    expect(await gateway.stop('SIGUSR2')).toBe(1);
    await gateway.shows(/A crash/);
  });
});
