import {
  atMost,
  ExplainedError,
  keepTrying,
  type Logger,
  messageOf,
  monotonicMs,
  ProblemError,
  Timers,
  whenAborted,
} from '../../common/index.ts';
import { type DeviceType, type Driver, identify, LISTEN_MS, type Point, Recogniser } from '../../devices/index.ts';
import { openPort, type Port } from '../../transport/index.ts';
import type { Board } from './board.ts';

const DRIVER_STOP_MS = 1000;
const CLOSE_MS = 300;
const IDENTIFY_MS = 600;

/** Keeps one board connected: open, identify, set up, run, and on any failure go offline and try again. */
export class Supervisor {
  #triedAtMs = monotonicMs();
  readonly #board: Board;
  readonly #life = new AbortController();
  #driver: Driver | undefined;
  /** The latest driver, even before the device is online. */
  #lastDriver: Driver | undefined;
  #running: Promise<void> | undefined;
  /** What was found on the port when the device did not answer. The port is probed once each time that it appears. */
  #foundInstead: { type: DeviceType | undefined } | undefined;

  constructor(board: Board) {
    this.#board = board;
  }

  /** The time by which the next byte or try was due. Every driver gives a silent device up, so one of the two keeps coming. */
  get progressDueAtMs(): number {
    return Math.max(this.#triedAtMs, this.#board.heardAtMs) + (this.#lastDriver?.longestSilenceMs?.() ?? 0);
  }

  start(): void {
    this.#running = keepTrying(() => this.#connection().catch((error) => this.#onFailure(error)), this.#life.signal);
  }

  async stop(): Promise<void> {
    this.#board.stopCommands();
    await atMost(DRIVER_STOP_MS, this.#driver?.stop?.());
    this.#life.abort(new ExplainedError('The gateway is stopping.'));
    await atMost(CLOSE_MS, this.#running);
    this.#board.goOffline();
  }

  /** Runs one connection until it fails. Its port, driver and timers all end with one signal. */
  async #connection(): Promise<void> {
    const { config, type } = this.#board;
    const { log } = this.#board.context;
    const ending = new AbortController();
    const fail = (error: unknown): void => ending.abort(error);
    const onStop = (): void => fail(this.#life.signal.reason);
    let recogniser: Recogniser | undefined = new Recogniser();
    let driver: Driver | undefined;
    let port: Port | undefined;

    const onData = (bytes: Buffer): void => {
      this.#board.heardAtMs = monotonicMs();
      trace(log, 'received', bytes);
      try {
        const found = recogniser?.push(bytes);
        if (found) recogniser = undefined;
        if (found && found !== type) {
          this.#foundInstead = { type: found };
          throw this.#mismatch(found);
        }
        if (!ending.signal.aborted) driver?.receive(bytes);
      } catch (error) {
        fail(error);
      }
    };
    const write = (bytes: Uint8Array): void => {
      if (type.listenOnly) throw new Error(`The driver of ${type.name} must not write.`);
      trace(log, 'sent', bytes);
      if (!ending.signal.aborted) port?.write(bytes);
    };

    this.#triedAtMs = monotonicMs();
    this.#life.signal.addEventListener('abort', onStop);
    try {
      port = await openPort(config.port, { baud: config.baud, signal: ending.signal, onData, onLost: fail });
      const forDriver = {
        write,
        remote: port.remote,
        batchReads: port.batchReads.bind(port),
        graceMs: port.graceMs.bind(port),
      };
      const timers = new Timers(ending.signal, fail);
      // A device that must not be written to was heard here. If it still is, `onData` ends this wait.
      if (this.#foundInstead?.type?.listenOnly && !type.listenOnly) await timers.sleep(LISTEN_MS);
      driver = type.connect(this.#board.link(forDriver, timers, fail));
      this.#lastDriver = driver;
      await Promise.race([driver.start(), whenAborted(ending.signal)]);
      ending.signal.throwIfAborted();
      recogniser = undefined;
      this.#goOnline(driver);
      await whenAborted(ending.signal);
    } catch (error) {
      const unanswered = port !== undefined && recogniser !== undefined && !ending.signal.aborted;
      fail(error);
      if (unanswered)
        throw new UnansweredError(error instanceof ProblemError ? error.code : 'device_silent', messageOf(error));
      if (!port) this.#foundInstead = undefined;
    } finally {
      this.#life.signal.removeEventListener('abort', onStop);
      this.#driver = undefined;
      this.#board.stopCommands();
      await port?.close(this.#dropsDtrAtClose(ending.signal.reason));
    }
    throw ending.signal.reason;
  }

  /** Dropping DTR may reset a board, which drops its relays and can zero its counts. It is also the one cure for a counter that has hung. */
  #dropsDtrAtClose(reason: unknown): boolean {
    const has = (kind: Point['kind']): boolean => this.#board.points.some((point) => point.kind === kind);
    const code = reason instanceof ProblemError ? reason.code : undefined;
    const { type } = this.#board;
    const isAnother = (this.#foundInstead?.type ?? type) !== type;
    return !isAnother && !type.listenOnly && !has('relay') && (!has('counter') || code === 'device_silent');
  }

  #goOnline(driver: Driver): void {
    this.#driver = driver;
    this.#foundInstead = undefined;

    this.#board.context.log.info(`Online on ${this.#board.config.port}.`);
    this.#board.goOnline(driver);
  }

  async #onFailure(error: unknown): Promise<void> {
    const { config, type } = this.#board;
    const { signal } = this.#life;
    // Opening the port turns its echo off. That cannot wait for the next try, because the relays chatter meanwhile.
    if (error instanceof ProblemError && error.code === 'port_echo') {
      await openPort(config.port, { baud: config.baud, signal, onData() {}, onLost() {} }).then(
        (port) => port.close(),
        () => {},
      );
    }
    if (error instanceof UnansweredError && !type.listenOnly) {
      this.#foundInstead ??= { type: await identify(config.port, IDENTIFY_MS, signal, type).catch(() => undefined) };
    }
    if (signal.aborted) return;
    const other = error instanceof UnansweredError ? this.#foundInstead?.type : undefined;
    this.#board.goOffline(other && other !== type ? this.#mismatch(other) : error);
  }

  #mismatch(found: DeviceType): Error {
    const { context, config, type } = this.#board;
    return new ProblemError(
      'wrong_device',
      `${context.name} is configured as ${type.name}, but the device on ${config.port} answers as ${found.name}. ` +
        'Change its type or its port. Adapters can swap names: use those in /dev/serial/by-id ("tty2mqtt scan" lists them).',
    );
  }
}

/** The port opened, but sent nothing that any driver knows. */
class UnansweredError extends ProblemError {}

function trace(log: Logger, direction: string, bytes: Uint8Array): void {
  if (!log.isLevelEnabled('debug')) return;
  const text = Buffer.from(bytes).toString('latin1');
  log.debug(/^[ -~\r\n]*$/.test(text) ? { text } : { hex: Buffer.from(bytes).toString('hex') }, direction);
}
