import { Socket, type SocketConstructorOpts } from 'node:net';

const READ_BYTES = 16 * 1024;

/**
 * A TCP connection that spares each packet most of a stream's work. The library writes a packet in up to seven pieces,
 * between `cork` and `uncork`, and an ordinary socket takes 64 KiB of new memory for each read.
 */
export class BrokerSocket extends Socket {
  /** Set while the socket is corked. */
  #pieces: Uint8Array[] | undefined;

  constructor() {
    const callback = (length: number, buffer: Uint8Array): boolean => {
      // The library keeps what it is given, so it gets a copy.
      this.emit('data', Buffer.from(buffer.subarray(0, length)));
      return true;
    };
    super({ onread: { buffer: Buffer.allocUnsafeSlow(READ_BYTES), callback } } as SocketConstructorOpts);
  }

  override cork(): void {
    this.#pieces ??= [];
  }

  override write(piece: Uint8Array | string): boolean {
    if (!this.#pieces) return super.write(piece);
    this.#pieces.push(typeof piece === 'string' ? Buffer.from(piece) : piece);
    return true;
  }

  override uncork(): void {
    const pieces = this.#pieces;
    this.#pieces = undefined;
    if (pieces) super.write(Buffer.concat(pieces));
  }
}
