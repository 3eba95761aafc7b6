import { rmSync, symlinkSync } from 'node:fs';
import { expect, test } from 'vitest';
import { PortDiagnosis } from '../../src/gateway/boards/port-diagnosis.ts';
import { listPorts, openSerialDevice, whyPiPortIsWrong } from '../../src/transport/index.ts';
import { cureForMissingPiPort } from '../../src/transport/raspberry-pi.ts';
import { temporaryFolder } from '../support/folders.js';

function machineWith(ports, serial0) {
  const files = ports.flatMap((name) => [`dev/${name}`, `sys/class/tty/${name}/device/uevent`]);
  const root = temporaryFolder(Object.fromEntries(files.map((file) => [file, ''])));
  if (serial0) symlinkSync(serial0, `${root}/dev/serial0`);
  return root;
}

const MACHINES = {
  'a new Pi 4': () => machineWith([]),
  'a Pi 4 with its header on': () => machineWith(['ttyS0', 'ttyAMA0'], 'ttyS0'),
  'a Pi 4 without Bluetooth': () => machineWith(['ttyAMA0'], 'ttyAMA0'),
  'a new Pi 5': () => machineWith(['ttyAMA10'], 'ttyAMA10'),
  'a Pi 5 with its header on': () => machineWith(['ttyAMA0', 'ttyAMA10'], 'ttyAMA10'),
  'a Pi 5 with serial0 on its header': () => machineWith(['ttyAMA0', 'ttyAMA10'], 'ttyAMA0'),
  'a PC': () => machineWith(['ttyS0']),
};

test.for([
  ['a new Pi 4', 'ttySC1', /"dtparam=spi=on" and "dtoverlay=sc16is752-spi0-ce1"/],
  ['a new Pi 4', 'ttyS0', /is \/dev\/serial0.*enable_uart=1.*raspi-config/],
  ['a Pi 4 without Bluetooth', 'ttyS0', /is \/dev\/ttyAMA0: use that/],
  ['a new Pi 5', 'ttyAMA0', /is \/dev\/ttyAMA0.*"dtparam=uart0=on"/],
  ['a Pi 5 with its header on', 'ttyS0', /is \/dev\/ttyAMA0: use that/],
])('on %s, the missing %s has a cure', ([machine, name, cure]) => {
  expect(cureForMissingPiPort(`/dev/${name}`, MACHINES[machine]())).toMatch(cure);
});

test('a port that only the container lacks needs no overlay', () => {
  const root = machineWith(['ttySC1']);
  rmSync(`${root}/dev/ttySC1`);
  expect(cureForMissingPiPort('/dev/ttySC1', root)).toMatch(/--device \/dev\/ttySC1/);
});

test('only a port that can be plugged in is to be plugged in', async () => {
  const folder = temporaryFolder({});
  await expect(openSerialDevice(`${folder}/ttySC9`, 38400, true)).rejects.toThrow(/not exist. An Andino X2 needs/);
  await expect(openSerialDevice(`${folder}/ttyUSB0`, 38400, true)).rejects.toThrow(/not exist. Plug the device in/);
});

test.for([
  ['a new Pi 5', 'serial0', expect.stringMatching(/debug connector.*ttyAMA0.*dtparam=uart0=on/)],
  ['a Pi 5 with its header on', 'serial0', expect.stringMatching(/debug connector.*ttyAMA0: use that/)],
  ['a Pi 4 with its header on', 'ttyAMA0', expect.stringMatching(/ttyS0: use that/)],
  ['a Pi 5 with its header on', 'ttyAMA0', undefined],
  ['a Pi 5 with serial0 on its header', 'serial0', undefined],
  ['a Pi 4 with its header on', 'serial0', undefined],
  ['a PC', 'ttyS0', undefined],
])('on %s, a silent %s is blamed only if it is the wrong port', ([machine, name, expected]) => {
  expect(whyPiPortIsWrong(`/dev/${name}`, MACHINES[machine]())).toEqual(expected);
});

test.for([
  ['a new Pi 5', [/ttyAMA10 .*debug connector.*dtparam=uart0=on$/]],
  ['a Pi 5 with its header on', [/ttyAMA0 pins 8 and 10/, /ttyAMA10 .*debug connector, not its header$/]],
  ['a Pi 4 with its header on', [/ttyAMA0 $/, /ttyS0 pins 8 and 10/]],
])('on %s, the list says where each port is', ([machine, lines]) => {
  expect(listPorts(MACHINES[machine]()).map(({ path, product = '' }) => `${path} ${product}`)).toEqual(
    lines.map((line) => expect.stringMatching(line)),
  );
});

test('the problem of a device on the debug connector begins with that, and keeps its code', () => {
  const diagnosis = new PortDiagnosis(`${MACHINES['a new Pi 5']()}/dev/serial0`, () => {});
  expect(diagnosis.explain({ code: 'device_silent', message: 'The board is silent.' })).toEqual({
    code: 'device_silent',
    message: expect.stringMatching(/^\S+serial0 is the Pi's debug connector.*The board is silent/),
  });
});
