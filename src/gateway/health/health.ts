import { causeOf, ExplainedError, monotonicMs } from '../../common/index.ts';
import type { Figure } from '../../devices/index.ts';
import type { DeviceHealth } from '../snapshot.ts';
import type { Surroundings } from '../surroundings.ts';
import { PortDiagnosis } from './port-diagnosis.ts';

/** Opening the port again cures an echo, and the problem would be gone before anybody saw it. */
const ECHO_PROBLEM_MS = 60_000;

/** Whether one device is online, why not, and how good its link is. */
export class Health {
  readonly figures: DeviceHealth = { online: false, last_error: null, reconnects: 0, bad_frames: 0, lost_frames: 0 };
  firmware: string | null = null;
  /** The last byte from it. */
  heardAtMs = monotonicMs();
  readonly #around: Surroundings;
  readonly #port: PortDiagnosis;
  #hasBeenOnline = false;

  constructor(around: Surroundings, port: string) {
    this.#around = around;
    this.#port = new PortDiagnosis(port, (cause, forMs) => around.problems.set('link data', cause, forMs));
  }

  goOnline(): void {
    const { problems, emit, services } = this.#around;
    if (this.#hasBeenOnline) this.figures.reconnects++;
    this.#hasBeenOnline = true;
    this.figures.online = true;
    problems.set('connection', undefined);
    emit({ kind: 'availability', online: true });
    services.changes.announce();
  }

  /** With no `failure`, it was stopped on purpose. */
  goOffline(failure: unknown): void {
    const { problems, emit, services, log } = this.#around;
    if (this.figures.online) services.changes.announce();
    this.figures.online = false;
    emit({ kind: 'availability', online: false });
    if (failure === undefined) return;
    const cause = this.#port.explain(causeOf(failure, 'device_failed'));
    if (!(failure instanceof ExplainedError) && cause.message !== this.figures.last_error)
      log.error(failure, 'A fault in the driver.');
    this.figures.last_error = cause.message;
    if (cause.code === 'port_echo') problems.set('echo', cause, ECHO_PROBLEM_MS);
    else problems.set('connection', cause);
  }

  setFirmware(version: string): void {
    if (version !== this.firmware) this.#around.services.changes.announce();
    this.firmware = version;
  }

  note(figure: Figure, amount = 1): void {
    if (figure === 'good_frames') this.#port.count(amount, 0);
    else
      (this.figures as Partial<Record<Figure, number>>)[figure] =
        ((this.figures as Partial<Record<Figure, number>>)[figure] ?? 0) + amount;
    if (figure === 'bad_frames' || figure === 'lost_frames') this.#port.count(0, amount);
  }
}
