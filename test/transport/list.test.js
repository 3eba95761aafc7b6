import { mkdirSync, rmSync, symlinkSync } from 'node:fs';
import { expect, test } from 'vitest';
import { listPorts } from '../../src/transport/index.ts';
import { temporaryFolder } from '../support/folders.js';

test('ports are listed by their stable names and USB ids, and by their plain names without udev', () => {
  const root = temporaryFolder({
    'dev/ttyACM0': '',
    'dev/ttyS0': '',
    'dev/tty1': '',
    'dev/ttySC1': '',
    'sys/devices/1-1/idVendor': '2e8a\n',
    'sys/devices/1-1/idProduct': '000a\n',
    'sys/devices/1-1/product': 'Pico\n',
    'sys/devices/1-1/1-1:1.0/uevent': '',
    'sys/class/tty/ttyACM0/uevent': '',
    'sys/class/tty/tty1/uevent': '',
    'sys/class/tty/ttyS0/type': '0\n',
    'sys/class/tty/ttyS0/device/uevent': '',
    'sys/class/tty/ttySC1/device/uevent': '',
  });
  symlinkSync(`${root}/sys/devices/1-1/1-1:1.0`, `${root}/sys/class/tty/ttyACM0/device`);
  mkdirSync(`${root}/dev/serial/by-id`, { recursive: true });
  symlinkSync('../../ttyACM0', `${root}/dev/serial/by-id/usb-Pico`);
  expect(listPorts(root)).toEqual([
    { path: `${root}/dev/serial/by-id/usb-Pico`, usbId: '2e8a:000a', product: 'Pico' },
    { path: `${root}/dev/ttySC1` },
  ]);
  rmSync(`${root}/dev/serial`, { recursive: true });
  expect(listPorts(root)[0]).toMatchObject({ path: `${root}/dev/ttyACM0`, usbId: '2e8a:000a' });
});
