import { execFile } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { existsSync, readFileSync } from 'node:fs';
import { uptime } from 'node:os';
import { tryRead } from './errors.ts';

/** systemd-timesyncd makes this file when it has set the clock. It is gone after a boot. */
const TIMESYNC_MARK = '/run/systemd/timesync/synchronized';
const TIMEDATECTL_TIMEOUT_MS = 5000;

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
    isClockSynchronised: (thorough) => existsSync(TIMESYNC_MARK) || (thorough && askTimedatectl()),
  };
}

/** timedatectl gives the kernel's own flag, which chrony and ntpd set too. Node cannot read that flag itself. */
function askTimedatectl(): Promise<boolean> {
  const args = ['show', '--property=NTPSynchronized', '--value'];
  return new Promise((resolve) => {
    execFile('timedatectl', args, { timeout: TIMEDATECTL_TIMEOUT_MS }, (error, output) =>
      resolve(!error && /yes$/.test(output.trim())),
    );
  });
}
