import type { Timers } from '../../common/index.ts';
import type { Random } from './random.ts';

/** The environment that a simulated device runs in. */
export interface Bench {
  firmware: string;
  timers: Timers;
  random: Random;
  send(bytes: Uint8Array): void;
}

/** A simulated device, which takes and sends raw bytes. */
export interface Simulator {
  receive(bytes: Uint8Array): void;
  /** Starts feeding the device realistic pulses or loads. Throws if `waveform` is none that it has. */
  animate(waveform?: string): void;
  readonly inputs?: SimulatedInputs;
}

/** The inputs of a board that counts. */
export interface SimulatedInputs {
  /** As the config numbers them. */
  ids: string[];
  /** An input that `animate` leaves alone, so that a press stands out. */
  still: string;
  /** Makes one short pulse, and tells whether the board counted it. Resolves when the input can take the next. */
  press(input: number): Promise<boolean>;
}

export interface SimulatorType {
  /** Each dialect or build, with a few words on it. The first is the default. */
  firmwares: Record<string, string>;
  /** For a device that measures a load: the lines that say which waveforms `animate` takes. */
  waveforms?: string;
  create(bench: Bench): Simulator;
  demo?: DemoPart;
}

/** How the device appears in `tty2mqtt demo`. */
interface DemoPart {
  name: string;
  firmware?: string;
  config: object;
  /** Commands to try; the topics lie under the device's. */
  commands: { does: string; topic: string; payload: string }[];
}
