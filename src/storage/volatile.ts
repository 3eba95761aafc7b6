import { readFileSync, realpathSync } from 'node:fs';

const IN_MEMORY = ['tmpfs', 'ramfs', 'rootfs'];
/** What Raspberry Pi OS adds to the kernel's command line for a read-only card: since Bookworm, and before. */
const OVERLAY_IN_MEMORY = /\b(overlayroot=tmpfs|boot=overlay)\b/;

/** Whether the folder's files are lost when the machine stops. False where the system does not say. */
export function isVolatile(folder: string): boolean {
  try {
    const mounts = readFileSync('/proc/self/mounts', 'utf8');
    return liesInMemory(realpathSync(folder), mounts, readFileSync('/proc/cmdline', 'utf8'));
  } catch {
    return false;
  }
}

/** `mounts` is the kernel's table of mounts. */
export function liesInMemory(path: string, mounts: string, commandLine: string): boolean {
  const isMemory = ({ source, type }: Mount): boolean => IN_MEMORY.includes(type) || source.startsWith('/dev/zram');
  const mount = mountOf(path, mounts);
  if (mount?.type !== 'overlay') return mount !== undefined && isMemory(mount);
  // An overlay writes to its upper folder. A container's lies on the host's disk, and a Pi's may be hidden from view.
  const upper = mountOf(unescaped(/upperdir=([^,]*)/.exec(mount.options)?.[1] ?? ''), mounts);
  return upper && upper.type !== 'overlay' ? isMemory(upper) : OVERLAY_IN_MEMORY.test(commandLine);
}

interface Mount {
  source: string;
  point: string;
  type: string;
  options: string;
}

/** The deepest mount above the path. Of two in one place, the later hides the earlier. */
function mountOf(path: string, mounts: string): Mount | undefined {
  return mounts
    .split('\n')
    .map((line) => line.split(' '))
    .map(([source = '', point = '', type = '', options = '']) => ({ source, point: unescaped(point), type, options }))
    .filter(({ point }) => point === '/' || (point !== '' && `${path}/`.startsWith(`${point}/`)))
    .sort((a, b) => a.point.length - b.point.length)
    .at(-1);
}

function unescaped(field: string): string {
  return field.replace(/\\([0-7]{3})/g, (_, octal) => String.fromCharCode(Number.parseInt(octal, 8)));
}
