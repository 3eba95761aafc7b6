import type { ServerOptions, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';

/** A client that neither sends nor reads for this long is dropped. It outlasts the usual 15 s between two scrapes. */
export const SILENCE_MS = 20_000;
/** The limits that Node keeps by itself. */
export const SERVER_LIMITS: ServerOptions = {
  maxHeaderSize: 16 * 1024,
  requestTimeout: SILENCE_MS,
  keepAliveTimeout: SILENCE_MS,
};

// Node's other limits do not serve. `maxConnections` refuses the newcomer, so silent clients would lock others out.
// `maxRequestsPerSocket` counts answered requests too, and `maxHeadersCount` only drops headers that it has parsed.
// Nothing in Node bounds a body, or the requests that it parses in one step.
const MOST_CONNECTIONS = 32;
/** No browser sends a request before the last is answered, but HTTP allows it. */
const MOST_UNANSWERED_REQUESTS = 4;
/** What a client may send between two answers. A browser's request has about 20 lines, and no request here has a body. */
const MOST_UNANSWERED_LINES = 128;
const MOST_UNANSWERED_BYTES = 32 * 1024;

const BUSY_TEXT = `The gateway serves ${MOST_CONNECTIONS} clients at a time. Try again.\n`;
const BUSY_REPLY = [
  'HTTP/1.1 503 Service Unavailable',
  'Connection: close',
  'Retry-After: 1',
  `Content-Length: ${BUSY_TEXT.length}`,
  '',
  BUSY_TEXT,
].join('\r\n');

/** What a client has sent that is not yet answered. */
interface Unanswered {
  requests: number;
  lines: number;
  bytes: number;
}

/**
 * Bounds the clients, and has them take turns. Each pass of the event loop does one short step for one client, so a
 * serial port or a command never waits for more than that.
 */
export class Clients {
  /** Ordered by last request, oldest first. */
  readonly #connections = new Map<Socket, Unanswered>();
  /** These have got a 503, and stay open for their request: a socket that is closed would answer that with a reset. */
  readonly #turnedAway = new Set<Socket>();
  #waiting: { socket: Socket; go(): void }[] = [];

  /** Where there are too many connections, the idlest is turned away. That is the new one if all others are being served. */
  add(socket: Socket): void {
    const sent: Unanswered = { requests: 0, lines: 0, bytes: 0 };
    this.#connections.set(socket, sent);
    socket.prependListener('data', (bytes: Buffer) => this.#limitInput(socket, sent, bytes));
    socket.once('close', () => this.#end(socket));
    if (this.#connections.size <= MOST_CONNECTIONS) return;
    const [idlest = socket] = [...this.#connections].find(([, { requests }]) => requests === 0) ?? [];
    this.#turnAway(idlest);
  }

  /** Tells whether the request is to be answered. */
  admit(socket: Socket, response: ServerResponse): boolean {
    const sent = this.#connections.get(socket);
    if (!sent || ++sent.requests > MOST_UNANSWERED_REQUESTS) {
      this.#end(socket);
      return false;
    }
    this.#connections.delete(socket);
    this.#connections.set(socket, sent);
    response.once('finish', () => Object.assign(sent, { requests: sent.requests - 1, lines: 0, bytes: 0 }));
    return true;
  }

  /** Never resolves if the client leaves first, which drops the rest of its work. */
  turnOf(socket: Socket): Promise<void> {
    return new Promise((go) => {
      if (this.#waiting.push({ socket, go }) === 1) setImmediate(() => this.#giveTurn());
    });
  }

  endAll(): void {
    for (const socket of [...this.#connections.keys(), ...this.#turnedAway]) this.#end(socket);
  }

  #turnAway(socket: Socket): void {
    this.#connections.delete(socket);
    socket.end(BUSY_REPLY);
    const [oldest = socket] = this.#turnedAway.add(socket);
    if (this.#turnedAway.size > MOST_CONNECTIONS) this.#end(oldest);
  }

  #limitInput(socket: Socket, sent: Unanswered, bytes: Buffer): void {
    sent.bytes += bytes.length;
    sent.lines += bytes.toString('latin1').split('\n', MOST_UNANSWERED_LINES + 2).length - 1;
    if (sent.bytes <= MOST_UNANSWERED_BYTES && sent.lines <= MOST_UNANSWERED_LINES) return;
    this.#end(socket);
    // Node's parser still gets these bytes, and would work through thousands of requests in one step.
    // Zero bytes make it stop.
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
    this.#turnedAway.delete(socket);
    socket.destroy();
  }
}
