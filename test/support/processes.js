import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, existsSync, openSync, readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const CLI = `${ROOT}dist/cli/main.js`;

const MOST_OUTPUT_KEPT = 2 ** 22;

/** Resolves with the first truthy value of `condition`. */
export async function until(condition, timeoutMs = 40_000) {
  const deadline = performance.now() + timeoutMs;
  for (;;) {
    const value = await condition();
    if (value) return value;
    if (performance.now() > deadline) throw new Error(`Still not true: ${condition}`);
    await sleep(10);
  }
}

export function findProgram(name) {
  const folders = [...process.env.PATH.split(':'), '/usr/sbin', '/usr/local/sbin'];
  return folders.map((folder) => `${folder}/${name}`).find((path) => existsSync(path));
}

// Below the range that the kernel hands out, and apart for each process, so that nobody takes a port in between.
let nextPort = 10_000 + (process.pid % 110) * 200;

export async function freePort() {
  for (;;) {
    const server = createServer();
    const port = nextPort++;
    const listening = await once(server.listen(port, '127.0.0.1'), 'listening').catch(() => false);
    if (!listening) continue;
    await once(server.close(), 'close');
    return port;
  }
}

export async function accepts(port) {
  const socket = connect(port, '127.0.0.1');
  return once(socket, 'connect').then(
    () => socket.destroy(),
    () => false,
  );
}

/** What each open descriptor of a process leads to. */
function descriptorsOf(pid) {
  const folder = `/proc/${pid}/fd`;
  return (existsSync(folder) ? readdirSync(folder) : []).flatMap((number) => {
    try {
      return { number, target: readlinkSync(`${folder}/${number}`) };
    } catch {
      return []; // closed meanwhile
    }
  });
}

/** A child that inherited a pseudo-terminal's master would keep it open, and hide an unplug. */
function stdioWithoutTerminals(nothing) {
  const stdio = ['ignore', 'pipe', 'pipe'];
  for (const { number, target } of descriptorsOf('self'))
    if (number > 2 && /^\/dev\/(ptmx|pts\/)/.test(target)) stdio[number] = nothing;
  return Array.from(stdio, (entry) => entry ?? 'ignore');
}

export class Child {
  stdout = '';
  stderr = '';

  constructor(command, args, { env, ...options } = {}) {
    const nothing = openSync('/dev/null', 'r');
    const inherited = Object.entries(process.env).filter(
      ([name]) => !/^(TTY2MQTT_|NOTIFY_SOCKET|WATCHDOG_|STATE_DIRECTORY)/.test(name),
    );
    this.process = spawn(command, args, {
      ...options,
      env: { ...Object.fromEntries(inherited), ...env },
      stdio: stdioWithoutTerminals(nothing),
    });
    closeSync(nothing);
    for (const stream of ['stdout', 'stderr']) {
      this.process[stream].setEncoding('utf8').on('data', (text) => {
        this[stream] = (this[stream] + text).slice(-MOST_OUTPUT_KEPT);
      });
    }
    this.exited = once(this.process, 'close').then(([code]) => ({ code, stdout: this.stdout, stderr: this.stderr }));
  }

  get output() {
    return this.stdout + this.stderr;
  }

  get descriptors() {
    return descriptorsOf(this.process.pid).map(({ target }) => target);
  }

  get logs() {
    return this.stdout
      .split('\n')
      .slice(0, -1)
      .map((line) => JSON.parse(line));
  }

  get rssMiB() {
    return this.#mebibytesOf('VmRSS');
  }

  get peakMiB() {
    return this.#mebibytesOf('VmHWM');
  }

  /** Without Node's own code, which a kernel may drop from memory and so hide a leak. */
  get dataMiB() {
    return this.#mebibytesOf('RssAnon') + this.#mebibytesOf('VmSwap');
  }

  #mebibytesOf(field) {
    return new RegExp(`${field}:\\s+(\\d+)`).exec(readFileSync(`/proc/${this.process.pid}/status`, 'utf8'))[1] / 1024;
  }

  /** Of all its threads. */
  get cpuMs() {
    const tasks = `/proc/${this.process.pid}/task`;
    const nanoseconds = (task) => Number.parseInt(readFileSync(`${tasks}/${task}/schedstat`, 'utf8'), 10);
    return readdirSync(tasks).reduce((sum, task) => sum + nanoseconds(task), 0) / 1e6;
  }

  says(pattern) {
    return until(() => pattern.exec(this.output)).catch(() => {
      throw new Error(`Never said ${pattern}, only:\n${this.output.slice(-3000)}`);
    });
  }

  stop(signal = 'SIGTERM') {
    this.process.kill(signal);
    return this.exited;
  }
}

export function runOrThrow(command, args, options) {
  const { status, stdout, stderr, error } = spawnSync(command, args, {
    encoding: 'utf8',
    maxBuffer: 2 ** 26,
    ...options,
  });
  if (status !== 0) throw new Error(`${command} ${args.join(' ')}: ${error ?? stdout + stderr}`);
  return stdout;
}
