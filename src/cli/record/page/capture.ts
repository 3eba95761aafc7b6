import { describeFlaws, type Meta, OVER_RANGE_BIT, PAGE_ROW_BYTES } from '../format.ts';

/** Samples as columns, in the form that the page draws. */
export class Capture {
  readonly title: string;
  readonly seconds: Float64Array;
  readonly afterGap: Uint8Array;
  readonly overRange: Uint8Array;
  /** Voltage, current and power. */
  readonly tracks: Float32Array[];
  #count = 0;
  #firstUs = 0;
  #lastUs = 0;
  readonly #flaws = { lost: 0, gaps: 0, overRange: 0 };

  constructor(title: string, length: number) {
    this.title = title;
    this.seconds = new Float64Array(length);
    this.afterGap = new Uint8Array(length);
    this.overRange = new Uint8Array(length);
    this.tracks = Array.from({ length: 3 }, () => new Float32Array(length));
  }

  add(timeUs: number, lostBefore: number, values: number[], overRange: boolean): void {
    const index = this.#count++;
    this.overRange[index] = Number(overRange);
    this.#flaws.overRange += Number(overRange);
    for (const [track, column] of this.tracks.entries()) column[index] = values[track] as number;
    // A plot needs times that rise, also where the host's clock was set back.
    const stepS = Math.max(timeUs - this.#lastUs, 1) / 1e6;
    this.#lastUs = timeUs;
    if (index === 0) {
      this.#firstUs = timeUs;
      return;
    }
    this.seconds[index] = (this.seconds[index - 1] as number) + stepS;
    if (lostBefore <= 0) return;
    this.afterGap[index] = 1;
    this.#flaws.lost += lostBefore;
    this.#flaws.gaps++;
  }

  get summary(): string {
    const started = new Date(this.#firstUs / 1000);
    // A monitor whose clock was never set counts from 1970.
    const since = started.getFullYear() > 2000 ? ` from ${started.toISOString()}` : '';
    return `${this.#count.toLocaleString('en')} samples${since}, ${describeFlaws(this.#flaws)}`;
  }
}

/** Reads the rows that `record` has written into the page. */
export function embeddedCapture({ device }: Meta, base64: string): Capture {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let index = 0; index < text.length; index++) bytes[index] = text.charCodeAt(index);
  const rows = new DataView(bytes.buffer);
  const capture = new Capture(device, bytes.length / PAGE_ROW_BYTES);
  for (let row = 0, expected = 0; row < bytes.length; row += PAGE_ROW_BYTES) {
    const word = rows.getUint32(row + 8, true);
    const sequence = word % OVER_RANGE_BIT;
    const values = [12, 16, 20].map((offset) => rows.getFloat32(row + offset, true));
    capture.add(rows.getFloat64(row, true), sequence - expected, values, word >= OVER_RANGE_BIT);
    expected = sequence + 1;
  }
  return capture;
}
