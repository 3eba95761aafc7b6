import { existsSync, readdirSync, readFileSync, realpathSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { tryRead } from '../common/index.ts';
import { describePiPort } from './raspberry-pi.ts';
import { parseTcpAddress } from './tcp.ts';

export interface ListedPort {
  /** The name under /dev/serial/by-id where there is one: it survives replugging. */
  path: string;
  /** `vendor:product` in hex. */
  usbId?: string;
  /** A USB device's own name, or where a Pi's port is. */
  product?: string;
}

/** Reads sysfs, because serialport's own list needs udevadm, which containers lack. */
export function listPorts(root = '/'): ListedPort[] {
  const terminals = join(root, 'sys/class/tty');
  return namesIn(terminals).flatMap((name) => {
    const hardware = join(terminals, name, 'device');
    const path = join(root, 'dev', name);
    // Type 0 is a UART slot with nothing behind it.
    if (!existsSync(hardware) || !existsSync(path) || attribute(join(terminals, name), 'type') === '0') return [];
    return [
      { path: stableName(path, root), product: describePiPort(name, root), ...usbIdentity(realpathSync(hardware)) },
    ];
  });
}

/** The value for the config's `port`, for a path or a `tcp://` address that a user has typed. */
export function stableAddress(typed: string): string {
  return parseTcpAddress(typed) ? typed : stableName(resolve(typed), '/');
}

function stableName(path: string, root: string): string {
  if (!existsSync(path)) return path;
  const byId = join(root, 'dev/serial/by-id');
  const links = namesIn(byId).map((name) => join(byId, name));
  return links.find((link) => existsSync(link) && realpathSync(link) === realpathSync(path)) ?? path;
}

/** A USB serial port is an interface, or a child of one; the ids belong to the device above it. */
function usbIdentity(hardware: string): Omit<ListedPort, 'path'> {
  const usb = [dirname(hardware), dirname(dirname(hardware))].find((folder) => attribute(folder, 'idVendor'));
  if (!usb) return {};
  return { usbId: `${attribute(usb, 'idVendor')}:${attribute(usb, 'idProduct')}`, product: attribute(usb, 'product') };
}

function namesIn(folder: string): string[] {
  return existsSync(folder) ? readdirSync(folder).sort() : [];
}

function attribute(folder: string, name: string): string | undefined {
  return tryRead(() => readFileSync(join(folder, name), 'utf8').trim());
}
