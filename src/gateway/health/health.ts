import { causeOf, ExplainedError, type Logger, monotonicMs, type OwnProblems } from '../../common/index.ts';
import type { Figure } from '../../devices/index.ts';
import type { Emit } from '../events.ts';
import type { DeviceHealth } from '../snapshot.ts';
import type { PortDiagnosis } from './port-diagnosis.ts';

/** Opening the port again cures an echo, and the problem would be gone before anybody saw it. */
const ECHO_PROBLEM_MS = 60_000;

/** Whether one device is online, why not, and how good its link is. */
export class Health {
  readonly figures: DeviceHealth = { online: false, last_error: null, reconnects: 0, bad_frames: 0, lost_frames: 0 };
  firmware: string | null = null;
  /** The time of the last byte from the device. */
  heardAtMs = monotonicMs();
  readonly #port: PortDiagnosis;
  readonly #problems: OwnProblems;
  readonly #log: Logger;
  readonly #emit: Emit;
  #hasBeenOnline = false;

  constructor(port: PortDiagnosis, problems: OwnProblems, log: Logger, emit: Emit) {
    this.#port = port;
    this.#problems = problems;
    this.#log = log;
    this.#emit = emit;
  }

  goOnline(): void {
    if (this.#hasBeenOnline) this.figures.reconnects++;
    this.#hasBeenOnline = true;
    this.#problems.set('connection', undefined);
    this.#setOnline(true);
  }

  /** With no `failure`, the device was stopped on purpose. */
  goOffline(failure: unknown): void {
    this.#setOnline(false);
    if (failure === undefined) return;
    const cause = this.#port.explain(causeOf(failure, 'device_failed'));
    if (!(failure instanceof ExplainedError) && cause.message !== this.figures.last_error)
      this.#log.error(failure, 'A fault in the driver.');
    this.figures.last_error = cause.message;
    if (cause.code === 'port_echo') this.#problems.set('echo', cause, ECHO_PROBLEM_MS);
    else this.#problems.set('connection', cause);
  }

  setFirmware(version: string): void {
    if (version === this.firmware) return;
    this.firmware = version;
    this.#emit({ kind: 'firmware', version });
  }

  addToFigure(figure: Figure, amount = 1): void {
    if (figure === 'good_frames') this.#port.countFrames(amount, 0);
    else this.figures[figure] = (this.figures[figure] ?? 0) + amount;
    if (figure === 'bad_frames' || figure === 'lost_frames') this.#port.countFrames(0, amount);
  }

  #setOnline(online: boolean): void {
    if (online === this.figures.online) return;
    this.figures.online = online;
    this.#emit({ kind: 'availability', online });
  }
}
