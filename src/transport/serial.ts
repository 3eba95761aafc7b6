import { execFile } from 'node:child_process';
import { existsSync, readFileSync, readSync, writeSync } from 'node:fs';
import type { LinuxPortBinding } from '@serialport/bindings-cpp';
import { codeOf, messageOf, ProblemError } from '../common/index.ts';
import type { Port, PortOptions } from './port.ts';
import { cureForMissingPiPort } from './raspberry-pi.ts';

/** The kernel hands out at most this much of a terminal's input at a time. */
const FULL_READ_BYTES = 4095;
/** Keeps a flood on one port from starving the others. */
const MAX_READS_IN_A_ROW = 16;
const STTY_TIMEOUT_MS = 2000;

type SerialDevice = LinuxPortBinding;

/** Opens a terminal in raw mode, with DTR raised, and reads nothing from it. */
export async function openSerialDevice(path: string, baudRate: number, lock: boolean): Promise<SerialDevice> {
  const { autoDetect } = await import('./binding.ts');
  try {
    // This only keeps serialport from turning HUPCL on. `keepDtrAtClose` turns it off.
    return (await autoDetect().open({ path, baudRate, lock, hupcl: false })) as SerialDevice;
  } catch (error) {
    throw explainOpenFailure(path, messageOf(error));
  }
}

// serialport's errors carry no code, only the C library's text.
function explainOpenFailure(path: string, cause: string): ProblemError {
  if (/No such (file|device)/.test(cause)) {
    const cure = cureForMissingPiPort(path) ?? 'Plug the device in, or find its name with "tty2mqtt scan".';
    return new ProblemError('port_missing', `Port ${path} does not exist. ${cure}`);
  }
  if (/Permission denied|not permitted/.test(cause)) {
    const advice = isInDialout()
      ? `This user is in the dialout group, so look at the port with "ls -lL ${path}": that group must be able to read and write it.`
      : 'Add the user to the dialout group ("sudo usermod -aG dialout $USER") and log in again.';
    return new ProblemError('port_denied', `No permission to open ${path}. ${advice}`);
  }
  if (/Cannot lock|busy/.test(cause))
    return new ProblemError(
      'port_busy',
      `Port ${path} is busy: a running gateway or another program holds its lock. Stop that one first ("sudo fuser -v ${path}" names it).`,
    );
  return new ProblemError(
    'port_missing',
    `Cannot open ${path} (${cause}). Check that it is a serial port; "tty2mqtt scan" lists them.`,
  );
}

function isInDialout(): boolean {
  const id = existsSync('/etc/group') && /^dialout:[^:]*:(\d+)/m.exec(readFileSync('/etc/group', 'utf8'))?.[1];
  return Boolean(id && process.getgroups?.().includes(Number(id)));
}

export async function openSerial(path: string, options: PortOptions): Promise<Port> {
  const device = await openSerialDevice(path, options.baud, true);
  // The power monitor talks only with DTR raised. A pseudo-terminal has no such line, and fails here.
  await device.set({ dtr: true, rts: true }).catch(() => {});
  await keepDtrAtClose(path);
  return new DescriptorPort(path, device, options);
}

/**
 * Linux drops DTR when a port is closed, also by a crash, unless the terminal's HUPCL flag is off. serialport can only
 * turn that flag on. If stty fails, the worst is a restart of the board, which the gateway notices like any other.
 */
function keepDtrAtClose(path: string): Promise<void> {
  return new Promise((resolve) =>
    execFile('stty', ['-F', path, '-hupcl'], { timeout: STTY_TIMEOUT_MS }, () => resolve()),
  );
}

/**
 * Reads the descriptor itself. serialport's stream costs many times the CPU, and spins without an error when a busy
 * port is unplugged.
 */
class DescriptorPort implements Port {
  readonly remote = false;
  readonly #path: string;
  readonly #device: SerialDevice;
  readonly #options: PortOptions;
  readonly #buffer = Buffer.allocUnsafe(FULL_READ_BYTES);
  #fd: number | null;
  #batchTimer: NodeJS.Timeout | undefined;
  #batchIntervalMs = 0;
  #watching = false;

  constructor(path: string, device: SerialDevice, options: PortOptions) {
    this.#path = path;
    this.#device = device;
    this.#options = options;
    this.#fd = device.fd;
    this.#watch();
  }

  graceMs(): number {
    return 0;
  }

  write(bytes: Uint8Array): void {
    if (this.#fd === null) return;
    try {
      if (writeSync(this.#fd, bytes) < bytes.length) this.#lose('takes no more bytes');
    } catch (error) {
      this.#lose(codeOf(error) === 'EAGAIN' ? 'takes no more bytes' : 'is gone');
    }
  }

  batchReads(intervalMs: number): void {
    if (this.#fd === null || intervalMs === this.#batchIntervalMs) return;
    this.#batchIntervalMs = intervalMs;
    clearInterval(this.#batchTimer);
    if (intervalMs > 0) this.#batchTimer = setInterval(() => this.#read(), intervalMs);
    else this.#watch();
  }

  async close(dropsDtr = false): Promise<void> {
    this.#stop();
    if (dropsDtr) await this.#device.set({ dtr: false, rts: false }).catch(() => {});
    // Drop unsent output first, or closing waits up to 30 s for a hung device to take it.
    await this.#device.flush().catch(() => {});
    await this.#device.close().catch(() => {});
  }

  #watch(): void {
    if (this.#fd === null || this.#watching || this.#batchIntervalMs > 0) return;
    this.#watching = true;
    this.#device.poller.once('readable', (error) => {
      this.#watching = false;
      this.#read();
      if (error) this.#lose('is gone');
      this.#watch();
      // From Node 26.4, promises that this callback settles would wait for the next unrelated event.
      setImmediate(() => {});
    });
  }

  // A short read has emptied the buffer. Reading on until EAGAIN would cost an exception each time.
  #read(): void {
    for (let reads = 0; reads < MAX_READS_IN_A_ROW && this.#fd !== null; reads++) {
      let length = 0;
      try {
        length = readSync(this.#fd, this.#buffer, 0, FULL_READ_BYTES, null);
      } catch (error) {
        if (codeOf(error) === 'EAGAIN') return;
      }
      if (length === 0) this.#lose('is gone');
      else this.#options.onData(this.#buffer.subarray(0, length));
      if (length < FULL_READ_BYTES) return;
    }
  }

  #lose(what: string): void {
    if (this.#fd === null) return;
    this.#stop();
    this.#options.onLost(
      new ProblemError('port_lost', `Port ${this.#path} ${what}. Check the cable and the device's power.`),
    );
  }

  #stop(): void {
    this.#fd = null;
    clearInterval(this.#batchTimer);
  }
}
