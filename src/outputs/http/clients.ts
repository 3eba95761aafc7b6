import type { ServerResponse } from 'node:http';
import type { Socket } from 'node:net';

const MOST_CONNECTIONS = 32;
/** No browser sends a request before the last is answered, but HTTP allows it. */
const MOST_REQUESTS_AHEAD = 4;
/** What a client may send between two answers. A browser's request has about 20 lines, and no request here has a body. */
const MOST_LINES_AHEAD = 128;
const MOST_BYTES_AHEAD = 32 * 1024;

/** What a client has sent that is not yet answered. */
interface Ahead {
  requests: number;
  lines: number;
  bytes: number;
}

/**
 * Bounds the clients, and has them take turns. Each pass of the event loop does one short step for one client, so a
 * serial port or a command never waits for more than that.
 */
export class Clients {
  /** The connection that has asked last comes last. */
  readonly #connections = new Map<Socket, Ahead>();
  #waiting: { socket: Socket; go(): void }[] = [];

  /** A new connection ends the idlest one rather than being refused, so that silent clients cannot lock others out. */
  add(socket: Socket): void {
    if (this.#connections.size >= MOST_CONNECTIONS) {
      const all = [...this.#connections];
      const [idlest] = all.find(([, { requests }]) => requests === 0) ?? (all[0] as [Socket, Ahead]);
      this.#end(idlest);
    }
    const ahead: Ahead = { requests: 0, lines: 0, bytes: 0 };
    this.#connections.set(socket, ahead);
    socket.prependListener('data', (bytes: Buffer) => this.#limitInput(socket, ahead, bytes));
    socket.once('close', () => this.#connections.delete(socket));
  }

  /** Tells whether the request is to be answered. */
  admit(socket: Socket, response: ServerResponse): boolean {
    const ahead = this.#connections.get(socket);
    if (!ahead || ++ahead.requests > MOST_REQUESTS_AHEAD) {
      this.#end(socket);
      return false;
    }
    this.#connections.delete(socket);
    this.#connections.set(socket, ahead);
    response.once('finish', () => Object.assign(ahead, { requests: ahead.requests - 1, lines: 0, bytes: 0 }));
    return true;
  }

  /** Never resolves if the client leaves first, which drops the rest of its work. */
  turnOf(socket: Socket): Promise<void> {
    return new Promise((go) => {
      if (this.#waiting.push({ socket, go }) === 1) setImmediate(() => this.#giveTurn());
    });
  }

  endAll(): void {
    for (const socket of this.#connections.keys()) this.#end(socket);
  }

  #limitInput(socket: Socket, ahead: Ahead, bytes: Buffer): void {
    ahead.bytes += bytes.length;
    for (let end = bytes.indexOf('\n'); end >= 0 && ahead.lines <= MOST_LINES_AHEAD; end = bytes.indexOf('\n', end + 1))
      ahead.lines++;
    if (ahead.bytes <= MOST_BYTES_AHEAD && ahead.lines <= MOST_LINES_AHEAD) return;
    this.#end(socket);
    // Node's parser still gets these bytes, and would work through thousands of requests in one step. It stops at a zero.
    bytes.fill(0);
  }

  #giveTurn(): void {
    const [next, ...others] = this.#waiting.filter(({ socket }) => !socket.destroyed);
    this.#waiting = others;
    if (others.length > 0) setImmediate(() => this.#giveTurn());
    next?.go();
  }

  #end(socket: Socket): void {
    this.#connections.delete(socket);
    socket.destroy();
  }
}
