import { numberedIds } from '../../common/index.ts';
import {
  type Bench,
  PacedLine,
  type SimulatedInputs,
  type Simulator,
  type SimulatorType,
} from '../simulation/index.ts';

const INTERVAL_S = 10;
const PULSE_MS = 30;

class SimulatedS0pcm implements Simulator {
  id = 4711;
  /** From input 1 on. */
  totals: number[];
  #pulses: number[];
  readonly #bench: Bench;
  readonly #line: PacedLine;
  #stopReports = (): void => {};

  constructor(bench: Bench) {
    const { firmware, timers, send } = bench;
    this.#bench = bench;
    this.#line = new PacedLine({
      timers,
      send: firmware.startsWith('s0pcm') ? (bytes) => send(withParity(bytes)) : send,
    });
    this.totals = Array(firmware === 's0pcm-5' ? 5 : 2).fill(0);
    this.#pulses = [...this.totals];
    this.restart();
  }

  /** The board reads nothing. */
  receive(): void {}

  animate(): void {
    const { timers, random } = this.#bench;
    timers.every(1000, () => {
      if (random() < 0.8) this.pulse(1);
      if (random() < 0.2 && this.totals.length > 2) this.pulse(2);
    });
  }

  get inputs(): SimulatedInputs {
    return {
      ids: numberedIds(1, this.totals.length),
      still: String(this.totals.length),
      press: async (input) => {
        this.pulse(input);
        await this.#bench.timers.sleep(2 * PULSE_MS);
        return true;
      },
    };
  }

  pulse(input: number, count = 1): void {
    this.#pulses[input - 1] = (this.#pulses[input - 1] ?? 0) + count;
  }

  restart(): void {
    this.totals.fill(0);
    this.#pulses.fill(0);
    this.#line.cut();
    this.#stopReports();
    this.#printBanner();
    this.#stopReports = this.#bench.timers.every(INTERVAL_S * 1000, () => this.report());
  }

  /** Ends the interval. */
  report(): void {
    const { firmware } = this.#bench;
    const modulus = 2 ** (firmware === '16-bit' ? 16 : 32);
    this.totals = this.totals.map((total, index) => (total + (this.#pulses[index] ?? 0)) % modulus);
    const inputs = this.totals.map((total, index) => `:M${index + 1}:${this.#pulses[index] ?? 0}:${total}`);
    this.#pulses.fill(0);
    if (firmware === 'banner') this.#printBanner();
    this.#line.println(`ID:${this.id}:I:${INTERVAL_S}${inputs.join('')}`);
  }

  #printBanner(): void {
    this.#line.println(`/${this.id}:S0 Pulse Counter V0.6 - 30/30/30/30/30ms`);
  }
}

/** Seven data bits and even parity, as a port that is set to eight bits reads them. */
function withParity(bytes: Uint8Array): Uint8Array {
  return bytes.map((byte) => (byte.toString(2).replaceAll('0', '').length % 2 === 1 ? byte | 0x80 : byte));
}

export const s0pcmSimulator: SimulatorType = {
  firmwares: {
    's0pcm-2': 'the original with two inputs: 7 data bits and even parity',
    's0pcm-5': 'the same with five inputs',
    banner: 'a clone that prints its banner before each report',
    '16-bit': 'a clone whose totals wrap at 65536',
  },
  create: (bench) => new SimulatedS0pcm(bench),
};
