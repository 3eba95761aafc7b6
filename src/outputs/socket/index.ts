export { NoSocketError, SocketClient } from './client.ts';
export { type Identity, identityOf } from './protocol.ts';
export { SocketOutput } from './socket-output.ts';
