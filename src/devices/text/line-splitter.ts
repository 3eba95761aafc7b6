const CR = 0x0d;
const LF = 0x0a;
const USUAL_LONGEST_LINE = 160;

/** Cuts bytes into lines at CR or LF. A line that is too long is dropped whole, and reported once. */
export class LineSplitter {
  readonly #onLine: (line: string) => void;
  readonly #onOverlong: () => void;
  readonly #line: Buffer;
  #length = 0;

  constructor(onLine: (line: string) => void, onOverlong: () => void, longestLine = USUAL_LONGEST_LINE) {
    this.#line = Buffer.alloc(longestLine);
    this.#onLine = onLine;
    this.#onOverlong = onOverlong;
  }

  push(bytes: Uint8Array): void {
    const longest = this.#line.length;
    for (const byte of bytes) {
      if (byte === CR || byte === LF) {
        const length = this.#length;
        this.#length = 0;
        if (length > 0 && length <= longest) this.#onLine(this.#line.toString('latin1', 0, length));
      } else if (this.#length < longest) {
        this.#line[this.#length++] = byte;
      } else if (this.#length === longest) {
        this.#length++;
        this.#onOverlong();
      }
    }
  }
}
