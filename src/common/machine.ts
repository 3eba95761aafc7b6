import { execFile } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { existsSync, readFileSync } from 'node:fs';
import { uptime } from 'node:os';
import { tryRead } from './errors.ts';

/** systemd-timesyncd makes this file when it has set the clock. It is gone after a boot. */
const TIMESYNC_MARK = '/run/systemd/timesync/synchronized';
const ANSWER_TIMEOUT_MS = 5000;
/** The number of adjtimex(2), by Node's name for the architecture. */
const ADJTIMEX: Record<string, number> = { x64: 159, arm64: 171, arm: 124, ia32: 124 };
/** The kernel's `maxerror` stays at this limit until a time service lowers it. systemd goes by the same rule. */
const UNSYNCHRONISED_ERROR_US = 16_000_000;

/** What the system knows of time, beyond its wall clock. */
export interface Machine {
  /** The same for every process until the machine restarts. */
  bootId: string;
  uptimeMs(): number;
  /** With `thorough`, the answer may take a moment, and cost a process. */
  isClockSynchronised(thorough: boolean): boolean | Promise<boolean>;
}

export function thisMachine(): Machine {
  return {
    bootId: tryRead(() => readFileSync('/proc/sys/kernel/random/boot_id', 'utf8').trim()) ?? randomUUID(),
    uptimeMs: () => uptime() * 1000,
    isClockSynchronised: (thorough) => existsSync(TIMESYNC_MARK) || (thorough && askKernel()),
  };
}

/**
 * Node cannot read the kernel's flag, which chrony and ntpd set too. A hardened service must ask timedatectl. A container
 * has none, but it shares the kernel with its host, and every Debian image has Perl.
 */
async function askKernel(): Promise<boolean> {
  const answer = await outputOf('timedatectl', ['show', '--property=NTPSynchronized', '--value']);
  const call = ADJTIMEX[process.arch];
  if (answer !== undefined || !call || process.platform !== 'linux') return /yes$/.test(answer ?? '');
  // With a struct of zeros the call only reads, and needs no capability. Its fourth long is `maxerror`.
  const script = `$t = "\\0" x 256; syscall(${call}, $t) < 0 or print((unpack "l!4", $t)[3])`;
  return Number.parseInt((await outputOf('perl', ['-e', script])) ?? '', 10) < UNSYNCHRONISED_ERROR_US;
}

/** Empty if the program fails, and undefined if there is no such program. */
function outputOf(program: string, args: string[]): Promise<string | undefined> {
  return new Promise((resolve) => {
    execFile(program, args, { timeout: ANSWER_TIMEOUT_MS }, (error, output) => {
      if (error) resolve(error.code === 'ENOENT' ? undefined : '');
      else resolve(output.trim());
    });
  });
}
