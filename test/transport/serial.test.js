import { expect, onTestFinished, test } from 'vitest';
import { openPseudoTerminal } from '../../src/devices/simulation/index.ts';
import { openSerialDevice } from '../../src/transport/index.ts';

test('a port that is opened again and again leaves no pollers behind, and still wakes its reader', async () => {
  const terminal = await openPseudoTerminal(undefined, () => {});
  onTestFinished(() => terminal.close());
  const descriptors = new Set();
  const pollers = new Set();
  for (let opens = 0; opens < 20; opens++) {
    const device = await openSerialDevice(terminal.address, 9600, true);
    descriptors.add(device.fd);
    pollers.add(device.poller);
    const woken = new Promise((resolve) => device.poller.once('readable', resolve));
    terminal.write(Buffer.from('x'));
    expect(await woken).toBeNull();
    await device.close();
  }
  expect([pollers.size, descriptors.size < 20]).toEqual([descriptors.size, true]);
});
