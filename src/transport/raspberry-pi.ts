// The serial ports that are built into a Raspberry Pi or the board under it. Nothing is plugged in to get one of these.
import { existsSync, realpathSync } from 'node:fs';
import { basename, join } from 'node:path';

/** Only a Pi 5 has this port. It tells the model also in a container, where the device tree is hidden. */
const DEBUG_CONNECTOR = 'ttyAMA10';
const PI_5_HEADER = 'ttyAMA0';
/** The names that the header's port has on one model or another. */
const HEADER_NAMES = ['serial0', 'ttyS0', PI_5_HEADER];

const INSTALL_THE_OVERLAY =
  "An Andino X2 needs its maker's overlay: copy Andino-X2/src/sc16is752-spi0-ce1.dtbo from " +
  'https://github.com/andino-systems/Andino to /boot/firmware/overlays, add the lines "dtparam=spi=on" and ' +
  '"dtoverlay=sc16is752-spi0-ce1" to /boot/firmware/config.txt, and reboot.';
export const CHOOSE_IN_RASPI_CONFIG =
  'run "sudo raspi-config", choose Interface Options, then Serial Port, turn the login shell off and the hardware on, ' +
  'and reboot.';

/** A few words for a list of ports, by the kernel's name of the port. */
export function describePiPort(name: string, root = '/'): string | undefined {
  if (name === headerPort(root)) return "pins 8 and 10 of the Pi's header";
  if (name !== DEBUG_CONNECTOR) return undefined;
  const cure = headerPort(root) ? '' : `; the header's ${PI_5_HEADER} needs dtparam=uart0=on`;
  return `the Pi 5's debug connector, not its header${cure}`;
}

/** How to get a built-in port that does not exist. Undefined for any other port. */
export function cureForMissingPiPort(path: string, root = '/'): string | undefined {
  const name = basename(path);
  const isOnSpi = /^ttySC\d+$/.test(name);
  if (!isOnSpi && !HEADER_NAMES.includes(name)) return undefined;
  if (hasPort(name, root) && !existsSync(join(root, path)))
    return `The machine has it, so pass it into this container, as with "--device ${path}".`;
  return isOnSpi ? INSTALL_THE_OVERLAY : wayToHeader(root);
}

/** Says so if this is one of the Pi's own ports, but not the header's. Such a port opens, and stays silent. */
export function whyPiPortIsWrong(path: string, root = '/'): string | undefined {
  const name = kernelName(path, root);
  if (name === DEBUG_CONNECTOR) return `${path} is the Pi's debug connector, not its header. ${wayToHeader(root)}`;
  const header = headerPort(root);
  return header && name && name !== header && HEADER_NAMES.includes(name) ? wayToHeader(root) : undefined;
}

function wayToHeader(root: string): string {
  const header = headerPort(root);
  if (header) return `On this Pi, the header's port is /dev/${header}: use that as the port.`;
  return hasPort(DEBUG_CONNECTOR, root)
    ? `On a Pi 5, the header's port is /dev/${PI_5_HEADER}. To turn it on, add the line "dtparam=uart0=on" to /boot/firmware/config.txt, and reboot.`
    : `On a Raspberry Pi, the header's port is /dev/serial0. To turn it on (enable_uart=1), ${CHOOSE_IN_RASPI_CONFIG}`;
}

/** The port on a Pi's header, if it is turned on. On a Pi 5, serial0 is no guide: it may lead to the debug connector. */
function headerPort(root: string): string | undefined {
  if (!hasPort(DEBUG_CONNECTOR, root)) return kernelName('/dev/serial0', root);
  return hasPort(PI_5_HEADER, root) ? PI_5_HEADER : undefined;
}

function hasPort(name: string, root: string): boolean {
  return existsSync(join(root, 'sys/class/tty', name));
}

function kernelName(path: string, root: string): string | undefined {
  return existsSync(join(root, path)) ? basename(realpathSync(join(root, path))) : undefined;
}
