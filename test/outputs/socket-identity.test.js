import { expect, test } from 'vitest';
import { isSameGateway } from '../../src/outputs/socket/identity.ts';

const SERVICE = {
  configFile: '/etc/tty2mqtt/config.yaml',
  stateFolder: '/var/lib/tty2mqtt',
  baseTopic: 'tty2mqtt',
  brokerUrl: 'mqtt://localhost',
  devices: ['cabinet on /dev/ttySC1'],
};
const COPY = { ...SERVICE, configFile: '/home/pi/copy.yaml' };

test.each([
  ['its own file, edited', true, { ...SERVICE, brokerUrl: 'mqtt://new', stateFolder: '/new', devices: ['a on b'] }],
  ['its own file, with a new base topic', true, { ...SERVICE, baseTopic: 'home' }],
  ['a copy that agrees in everything', true, COPY],
  ['a copy with its own state folder', false, { ...COPY, stateFolder: '/home/pi/state' }],
  ['another file with faults', false, { configFile: COPY.configFile, stateFolder: COPY.stateFolder }],
])('the service is the gateway of %s: %s', (_, isSame, wanted) => {
  expect(isSameGateway(wanted, SERVICE)).toBe(isSame);
});
