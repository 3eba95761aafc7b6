import { existsSync, readdirSync, readFileSync, readlinkSync, realpathSync, statSync } from 'node:fs';
import { basename } from 'node:path';
import { type Cause, tryRead } from '../common/index.ts';
import { CHOOSE_IN_RASPI_CONFIG } from './raspberry-pi.ts';

/** A getty hands its port to this group, and leaves it there when it ends. */
const TTY_GROUP = 5;
const FREE_THE_CONSOLE = `On a Raspberry Pi, ${CHOOSE_IN_RASPI_CONFIG}`;

/**
 * Names what else uses a serial port, or gives undefined if this process can see nothing that does.
 * The port's lock cannot tell: it is advisory, and a getty ignores it.
 */
export function whyPortIsBusy(path: string, wasDenied: boolean): Cause | undefined {
  const device = tryRead(() => realpathSync(path));
  if (!device) return undefined;
  const name = basename(device);
  const busy = (who: string): Cause => ({ code: 'port_busy', message: `Port ${path} is busy: ${who}` });
  const holder = holderOf(device);
  const consoles = tryRead(() => readFileSync('/sys/class/tty/console/active', 'utf8'))?.split(/\s+/);
  const getty = `serial-getty@${name}.service`;

  if (
    /getty|^login/.test(holder ?? '') ||
    existsSync(`/sys/fs/cgroup/system.slice/system-serial\\x2dgetty.slice/${getty}`)
  )
    return busy(
      `a serial console, ${holder ?? 'a getty'}, runs on it. ${FREE_THE_CONSOLE} Elsewhere: "sudo systemctl mask --now ${getty}".`,
    );
  if (holder) return busy(`${holder} has it open too, and takes its bytes. Stop that program.`);
  if (consoles?.includes(name)) return busy(`it is the kernel's serial console. ${FREE_THE_CONSOLE}`);
  if (wasDenied && !device.startsWith('/dev/pts/') && tryRead(() => statSync(device).gid) === TTY_GROUP)
    return busy(
      `a serial console (getty) has or had it. ${FREE_THE_CONSOLE} If it is off already, run "sudo udevadm trigger -c add ${device}".`,
    );
  return undefined;
}

/** Names another process that has the device open, such as `cat (process 812)`. */
function holderOf(device: string): string | undefined {
  const others = tryRead(() => readdirSync('/proc'))?.filter((pid) => /^\d+$/.test(pid) && Number(pid) !== process.pid);
  for (const pid of others ?? []) {
    const targets = tryRead(() => readdirSync(`/proc/${pid}/fd`))?.map((fd) =>
      tryRead(() => readlinkSync(`/proc/${pid}/fd/${fd}`)),
    );
    // A process that holds the master end of a pseudo-terminal acts as the device, and does not compete for the port.
    if (
      targets?.includes(device) &&
      !(device.startsWith('/dev/pts/') && targets.some((target) => target?.endsWith('/ptmx')))
    )
      return `${tryRead(() => readFileSync(`/proc/${pid}/comm`, 'utf8').trim()) ?? 'a program'} (process ${pid})`;
  }
  return undefined;
}
