export type { Boards, BoardView } from './boards.ts';
export { NoSocketError, SocketClient } from './client.ts';
export { identityOf, identityOfFaulty } from './identity.ts';
export { SocketOutput } from './socket-output.ts';
