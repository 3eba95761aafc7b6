import type { Bench } from './simulator.ts';

/** 38400 baud carries about 15 bytes in 4 ms. */
const PIECE_BYTES = 15;
const PIECE_MS = 4;
const MAX_WAITING_BYTES = 65_536;

/** Sends text at the speed of a serial line, so that it arrives late and in pieces. */
export class PacedLine {
  readonly #bench: Pick<Bench, 'timers' | 'send'>;
  #waiting = '';
  #sending = false;

  constructor(bench: Pick<Bench, 'timers' | 'send'>) {
    this.#bench = bench;
  }

  println(line: string): void {
    if (this.#waiting.length < MAX_WAITING_BYTES) this.#waiting += `${line}\r\n`;
    if (!this.#sending) this.#sendNextPiece();
  }

  /** A reset cuts off what was being sent. */
  cut(): void {
    this.#waiting = '';
  }

  #sendNextPiece(): void {
    this.#sending = this.#waiting.length > 0;
    if (!this.#sending) return;
    this.#bench.timers.after((Math.min(this.#waiting.length, PIECE_BYTES) * PIECE_MS) / PIECE_BYTES, () => {
      this.#bench.send(Buffer.from(this.#waiting.slice(0, PIECE_BYTES), 'latin1'));
      this.#waiting = this.#waiting.slice(PIECE_BYTES);
      this.#sendNextPiece();
    });
  }
}
