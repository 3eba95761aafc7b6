import { type Cause, monotonicMs, type ProblemCode } from '../../common/index.ts';
import { parseTcpAddress, whyPiPortIsWrong, whyPortIsBusy } from '../../transport/index.ts';

const LEAST_SPAN_MS = 3000;
const LEAST_FRAMES = 6;
const CLEAN_FRAMES = 3;
const PROBLEM_MS = 120_000;
/** Looking for another program on the port reads all of /proc. */
const BUSY_CAUSE_CACHE_MS = 5000;
const SYMPTOMS_OF_A_BUSY_PORT: ProblemCode[] = [
  'port_denied',
  'port_busy',
  'port_lost',
  'port_echo',
  'device_silent',
  'damaged_data',
];

/** Finds the likely cause when a port gives no data, or mostly damaged data. */
export class PortDiagnosis {
  readonly #address: string;
  readonly #isRemote: boolean;
  readonly #setProblem: (cause: Cause | undefined, forMs?: number) => void;
  #span = { good: 0, bad: 0, sinceMs: monotonicMs() };
  #wasBad = false;
  #lastBusyCheck: { cause: Cause | undefined; atMs: number } | undefined;

  constructor(address: string, setProblem: (cause: Cause | undefined, forMs?: number) => void) {
    this.#address = address;
    this.#isRemote = parseTcpAddress(address) !== undefined;
    this.#setProblem = setProblem;
  }

  countFrames(good: number, bad: number): void {
    const span = this.#span;
    span.good += good;
    span.bad += bad;
    const isClean = span.bad === 0 && span.good >= CLEAN_FRAMES;
    if (!isClean && (span.good + span.bad < LEAST_FRAMES || monotonicMs() - span.sinceMs < LEAST_SPAN_MS)) return;
    const isBad = span.bad > span.good;
    // One burst of noise, as when a plug goes in, is no problem.
    if (this.#wasBad) this.#setProblem(isBad ? this.#blameBusyPortIfAny(this.#damage()) : undefined, PROBLEM_MS);
    this.#wasBad = isBad;
    this.#span = { good: 0, bad: 0, sinceMs: monotonicMs() };
  }

  /** The likely cause of a failed connection: the one given, or noise, another program, or the wrong port. */
  explain(cause: Cause): Cause {
    const likely = this.#likelyCause(cause);
    // Freeing a console or checking the wires does not help on the wrong port, so this comes first.
    const wrongPort = this.#isRemote ? undefined : whyPiPortIsWrong(this.#address);
    return wrongPort ? { ...likely, message: `${wrongPort} ${likely.message}` } : likely;
  }

  #likelyCause(cause: Cause): Cause {
    const { good, bad } = this.#span;
    const wasNoisy = bad > 0 ? bad > good : this.#wasBad;
    this.#span = { good: 0, bad: 0, sinceMs: monotonicMs() };
    this.#wasBad = false;
    if (cause.code !== 'device_silent') return this.#blameBusyPortIfAny(cause);
    const hint = this.#isRemote ? '' : ` If another program reads the port, "sudo fuser -v ${this.#address}" names it.`;
    return this.#blameBusyPortIfAny(wasNoisy ? this.#damage() : { ...cause, message: cause.message + hint });
  }

  #damage(): Cause {
    const causes = this.#isRemote
      ? "Check the serial server's baud rate, that it is in raw mode (no Telnet or RFC 2217), and that no other client uses it."
      : /ttyACM/.test(this.#address) || /usb/i.test(this.#address)
        ? 'Check the baud rate, the USB cable and the power supply, and that no other program, such as ModemManager, reads the port.'
        : 'Check the baud rate, the wires and their ground, and that no other program, such as a serial console, reads the port.';
    return { code: 'damaged_data', message: `Most of what comes from ${this.#address} is damaged. ${causes}` };
  }

  #blameBusyPortIfAny(cause: Cause): Cause {
    if (this.#isRemote || !SYMPTOMS_OF_A_BUSY_PORT.includes(cause.code)) return cause;
    if (!this.#lastBusyCheck?.cause || monotonicMs() - this.#lastBusyCheck.atMs > BUSY_CAUSE_CACHE_MS)
      this.#lastBusyCheck = { cause: whyPortIsBusy(this.#address, cause.code === 'port_denied'), atMs: monotonicMs() };
    const busyCause = this.#lastBusyCheck.cause;
    return busyCause && cause.code === 'port_echo'
      ? { ...cause, message: `${cause.message} ${busyCause.message}` }
      : (busyCause ?? cause);
  }
}
