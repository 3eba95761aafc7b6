import { connect } from 'node:net';
import pty from '@lydell/node-pty';
import { expect } from 'vitest';
import { CLI, test, until } from '../support/e2e.js';
import { Terminal } from '../support/terminal.js';

test('simulate presses an input when told to, and runs on as a background job', async ({ world }) => {
  const shell = pty.spawn('bash', ['--norc', '-i'], {
    cols: 300,
    env: { ...process.env, PS1: 'ready> ', HISTFILE: '' },
  });
  const user = new Terminal((keys) => shell.write(keys));
  shell.onData((text) => user.hear(text));
  world.onEnd(() => shell.kill('SIGKILL'));
  const type = (line, answer) => {
    user.write(`${line}\r`);
    return user.shows(answer);
  };

  const [, pid] = await type(`'${process.execPath}' '${CLI}' simulate andino-x2 --listen 0 &`, /\[1\] (\d+)/);
  world.onEnd(() => process.kill(Number(pid), 'SIGKILL'));
  const [, port] = await user.shows(/127.0.0.1:(\d+) [\s\S]*Type "press 3"/);
  let heard = '';
  const board = connect(Number(port), '127.0.0.1')
    .on('data', (bytes) => {
      heard += bytes;
    })
    .on('error', () => {});
  board.write('SEND 1000\r');
  /** While the shell sleeps, the typed line waits in the terminal, where a job that reads would be stopped for it. */
  const expectToRunInBackground = async () => {
    const [, state] = await type('sleep 0.4\rjobs', /\[1\]\+ +(\w+)/);
    expect(state).toBe('Running');
  };

  await expectToRunInBackground();
  await type('fg', /simulate andino-x2/);
  await type('push', /not a command. Type "press 3"/);
  await type('press 4', /no input 4.*1 to 3/);
  await type('press 3\r Press3 ', /Pressed input 3\.[\s\S]*Pressed input 3\./);
  await type('\x1a', /Stopped/);
  await type('bg', /--listen 0 &/);
  await expectToRunInBackground();
  heard = '';
  const [message] = await until(() => /:.*\r/.exec(heard));
  expect(message).toMatch(/,0002\}\{.,.,.,0\}/);
});
