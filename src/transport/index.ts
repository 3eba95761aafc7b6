export { type ListedPort, listPorts, stableAddress } from './list.ts';
export { openPort } from './open.ts';
export type { Port } from './port.ts';
export { whyPortIsBusy } from './port-busy.ts';
export { whyPiPortIsWrong } from './raspberry-pi.ts';
export { openSerialDevice } from './serial.ts';
export { parseTcpAddress } from './tcp.ts';
