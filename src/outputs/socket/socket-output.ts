import { once } from 'node:events';
import { chmodSync, lstatSync, unlinkSync } from 'node:fs';
import { createServer, type Server, type Socket } from 'node:net';
import { type Cause, codeOf, isRecord, monotonicMs, type OwnProblems, reasonOf } from '../../common/index.ts';
import { COMMAND_LIFE_MS } from '../../devices/index.ts';
import type { Gateway } from '../../gateway/index.ts';
import { type Close, keepListening } from '../listener.ts';
import type { Output } from '../output.ts';
import { statusOf } from '../status.ts';
import { boardsOf } from './boards.ts';
import { runCommand } from './command.ts';
import { deviceOn, type Identity } from './identity.ts';
import { addressOf, pathToListenOn } from './paths.ts';
import { lineOf, readLine } from './protocol.ts';

const MOST_CLIENTS = 64;
const LONGEST_QUESTION = 32 * 1024;
/** Longer than the slowest command, which is a board's restart. */
const LONGEST_CONNECTION_MS = 120_000;
const USER_AND_GROUP = 0o660;
/** Connecting needs the right to write, so the umask takes it from others. */
const OTHERS_WRITE = 0o002;

type SocketGateway = Pick<Gateway, 'snapshot' | 'execute'>;

/** Answers `tty2mqtt status`, `send` and `setup` on a Unix socket, with no need of a broker. */
export class SocketOutput implements Output {
  readonly #gateway: SocketGateway;
  readonly #path: string;
  readonly #identity: Identity;
  readonly #problems: OwnProblems;
  readonly #life = new AbortController();

  constructor(gateway: SocketGateway, identity: Identity, env: NodeJS.ProcessEnv, problems: OwnProblems) {
    this.#gateway = gateway;
    this.#path = pathToListenOn(identity.stateFolder, env);
    this.#identity = identity;
    this.#problems = problems;
  }

  start(): Promise<void> {
    return keepListening(
      () => this.#listen(),
      (error) => this.#explain(error),
      (cause) => this.#problems.set('socket', cause),
      this.#life.signal,
    );
  }

  stop(): void {
    this.#life.abort();
  }

  async #listen(): Promise<Close> {
    // The state folder is locked, so a socket that is there was left by a gateway that was killed.
    if (lstatSync(this.#path, { throwIfNoEntry: false })?.isSocket()) unlinkSync(this.#path);
    const server = createServer((socket) => void this.#serve(socket));
    server.maxConnections = MOST_CLIENTS;
    const { address, release } = addressOf(this.#path);
    const close = (): void => {
      server.close();
      release();
    };
    try {
      await once(listenPrivately(server, address), 'listening');
      chmodSync(this.#path, USER_AND_GROUP);
    } catch (error) {
      close();
      throw error;
    }
    // A connection that cannot be accepted fails for its client, and must not end the gateway.
    server.on('error', () => {});
    return close;
  }

  #explain(error: unknown): Cause {
    const cure =
      codeOf(error) === 'EADDRINUSE'
        ? 'Another file is at that path. Move or delete it.'
        : 'Set state_dir to a writable folder on a Linux file system, such as ext4.';
    const message =
      `Cannot make the socket ${this.#path} (${reasonOf(error)}), so "tty2mqtt send" does not work, and ` +
      `"tty2mqtt status" needs the broker. Counting goes on. ${cure}`;
    return { code: 'socket_failed', message };
  }

  async #serve(socket: Socket): Promise<void> {
    const limit = setTimeout(() => socket.destroy(), LONGEST_CONNECTION_MS).unref();
    socket.on('error', () => {}).on('close', () => clearTimeout(limit));
    socket.unref().setTimeout(COMMAND_LIFE_MS, () => socket.destroy());
    const deadlineMs = monotonicMs() + COMMAND_LIFE_MS;
    // A reload may have changed the devices.
    const devices = this.#gateway.snapshot().devices.map(({ name, config }) => deviceOn(name, config.port));
    socket.write(lineOf({ ...this.#identity, devices }));
    const question = await readLine(socket, LONGEST_QUESTION);
    socket.setTimeout(0);
    const { baseTopic } = this.#identity;
    const { ask, topic, payload } = isRecord(question) ? question : {};
    if (ask === 'status') socket.end(lineOf(statusOf(this.#gateway.snapshot(), baseTopic)));
    else if (ask === 'boards') socket.end(lineOf(boardsOf(this.#gateway.snapshot(), this.#identity)));
    else if (ask === 'send' && typeof topic === 'string' && typeof payload === 'string')
      socket.end(lineOf(await runCommand(this.#gateway, baseTopic, { topic, payload, deadlineMs })));
    else
      socket.end(
        lineOf({ ok: false, error: 'The request is too long, or unknown. A command may be up to 4 KiB long.' }),
      );
  }
}

/** Nobody else can connect in the moment before the socket gets its mode. */
function listenPrivately(server: Server, address: string): Server {
  const umask = process.umask(0o022);
  try {
    process.umask(umask | OTHERS_WRITE);
    return server.listen(address);
  } finally {
    process.umask(umask);
  }
}
