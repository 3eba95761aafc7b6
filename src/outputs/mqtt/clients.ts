import { createConnection, type Socket } from 'node:net';
import type { IClientOptions, MqttClient } from 'mqtt';
// mqtt's main file would bring TLS, WebSockets and SOCKS along. This file is internal, so mqtt's version is pinned.
import clientFile from 'mqtt/lib/client';

const READ_BYTES = 16 * 1024;

type MakeClient = (options: IClientOptions) => MqttClient;

/** Loads only the code that the URL's protocol needs. */
export async function clientMakerFor({ protocol, hostname, port, pathname, search }: URL): Promise<MakeClient> {
  const host = hostname.replace(/^\[|\]$/g, '');
  if (protocol === 'mqtt:') {
    // Some loaders unwrap the default export of a CommonJS file, and Node does not.
    const Client = clientFile.default ?? (clientFile as unknown as typeof MqttClient);
    return (options) => new Client(() => connectTcp(host, Number(port || 1883)), options);
  }
  const { connect } = (await import('mqtt')).default;
  // Given the URL itself, the library would drop the brackets of `ws://[::1]`.
  const address = protocol === 'mqtts:' ? { hostname: host } : { hostname, path: pathname + search };
  return (options) =>
    connect({
      ...options,
      ...address,
      protocol: protocol.slice(0, -1) as IClientOptions['protocol'],
      port: Number(port) || undefined,
    });
}

/** Reads into one buffer, where an ordinary socket takes 64 KiB of new memory for each read. */
function connectTcp(host: string, port: number): Socket {
  const callback = (length: number, buffer: Uint8Array): boolean => {
    // The pinned mqtt reads through 'data' events. It keeps what it is given, so it gets a copy.
    socket.emit('data', Buffer.from(buffer.subarray(0, length)));
    return true;
  };
  const socket = createConnection({ host, port, onread: { buffer: Buffer.allocUnsafeSlow(READ_BYTES), callback } });
  return socket;
}
