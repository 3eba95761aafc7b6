import type { ServerResponse } from 'node:http';
import type { Socket } from 'node:net';

const MOST_CONNECTIONS = 32;
/** No browser sends a request before the last is answered, but HTTP allows it. */
const MOST_REQUESTS_AHEAD = 4;

/**
 * Bounds the clients, and has them take turns. Each pass of the event loop does one short step for one client, so a
 * serial port or a command never waits for more than that.
 */
export class Clients {
  /** With the number of open requests on each. The connection that has asked last comes last. */
  readonly #connections = new Map<Socket, number>();
  #waiting: { socket: Socket; go(): void }[] = [];

  /** A new connection ends the idlest one rather than being refused, so that silent clients cannot lock others out. */
  add(socket: Socket): void {
    if (this.#connections.size >= MOST_CONNECTIONS) {
      const all = [...this.#connections];
      const [idlest] = all.find(([, requests]) => requests === 0) ?? (all[0] as [Socket, number]);
      this.#end(idlest);
    }
    this.#connections.set(socket, 0);
    socket.once('close', () => this.#connections.delete(socket));
  }

  /** Tells whether the request is to be answered. */
  admit(socket: Socket, response: ServerResponse): boolean {
    const requests = this.#connections.get(socket);
    if (requests === undefined || requests >= MOST_REQUESTS_AHEAD) {
      this.#end(socket);
      return false;
    }
    this.#connections.delete(socket);
    this.#connections.set(socket, requests + 1);
    response.once('finish', () => {
      const open = this.#connections.get(socket);
      if (open) this.#connections.set(socket, open - 1);
    });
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
