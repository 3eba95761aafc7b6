import { once } from 'node:events';
import { connect, isIP } from 'node:net';
import { monotonicMs, ProblemError, reasonOf } from '../common/index.ts';
import type { Port, PortOptions } from './port.ts';

const CONNECT_TIMEOUT_MS = 5000;
const MAX_UNSENT_BYTES = 4096;
/** A link that has worked may stall for this long, as Wi-Fi does. */
const LONGEST_STALL_MS = 7000;

interface TcpAddress {
  host: string;
  port: number;
}

export function parseTcpAddress(address: string): TcpAddress | undefined {
  const [, ipv6, name, digits] = /^tcp:\/\/(?:\[([\da-f:.]+)\]|([\w.-]+)):(\d{1,5})\/?$/i.exec(address) ?? [];
  const host = ipv6 ?? name;
  const port = Number(digits);
  return host && port >= 1 && port <= 65535 ? { host, port } : undefined;
}

export async function openTcp(address: TcpAddress, { signal, onData, onLost }: PortOptions): Promise<Port> {
  const name = `tcp://${address.host}:${address.port}`;
  const buffer = Buffer.allocUnsafe(16_384);
  let hasWorked = false;
  let unansweredSinceMs: number | undefined;
  const callback = (length: number): boolean => {
    hasWorked = true;
    unansweredSinceMs = undefined;
    onData(buffer.subarray(0, length));
    return true;
  };
  const socket = connect({ ...address, noDelay: true, timeout: CONNECT_TIMEOUT_MS, onread: { buffer, callback } });
  socket.once('timeout', () => socket.destroy(new Error('no answer')));
  // A name server that is away takes longer than the timeout, so the error alone does not tell.
  let hasAddress = isIP(address.host) !== 0;
  socket.once('lookup', (error) => {
    hasAddress = !error;
  });
  try {
    await once(socket, 'connect', { signal });
  } catch (error) {
    socket.destroy();
    const cause = reasonOf(error);
    throw new ProblemError(
      'port_missing',
      hasAddress
        ? `Cannot reach ${name} (${cause}). Check the address, and that the serial server runs.`
        : `Cannot reach ${name}: this machine cannot find that name (${cause}). Check its spelling, or give the serial server's IP address instead. Your router lists it.`,
    );
  }
  socket.setTimeout(0);
  socket.on('error', () => {}); // 'close' follows
  socket.once('close', () =>
    onLost(new ProblemError('port_lost', `${name} closed the connection. Check the serial server.`)),
  );
  return {
    remote: true,
    graceMs: () =>
      hasWorked && unansweredSinceMs !== undefined ? unansweredSinceMs + LONGEST_STALL_MS - monotonicMs() : 0,
    write(bytes: Uint8Array): void {
      unansweredSinceMs ??= monotonicMs();
      // A command that waited in a buffer would run long after it was given.
      if (socket.writableLength > MAX_UNSENT_BYTES) socket.destroy();
      else socket.write(bytes);
    },
    batchReads(): void {},
    async close(): Promise<void> {
      // A reset also drops what the kernel still holds for a peer that is away.
      socket.removeAllListeners('close');
      if (!socket.destroyed) socket.resetAndDestroy();
    },
  };
}
