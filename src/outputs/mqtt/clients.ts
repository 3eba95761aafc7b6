import type { IClientOptions, MqttClient } from 'mqtt';
// The library's main file would bring TLS, WebSockets and SOCKS along.
import clientFile from 'mqtt/lib/client';
import { BrokerSocket } from './broker-socket.ts';

type MakeClient = (options: IClientOptions) => MqttClient;

/** Loads only the code that the URL's protocol needs. */
export async function clientMakerFor({ protocol, hostname, port, pathname, search }: URL): Promise<MakeClient> {
  const host = hostname.replace(/^\[|\]$/g, '');
  if (protocol === 'mqtt:') {
    // Some loaders unwrap the default export of a CommonJS file, and Node does not.
    const Client = clientFile.default ?? (clientFile as unknown as typeof MqttClient);
    return (options) => new Client(() => new BrokerSocket().connect({ host, port: Number(port || 1883) }), options);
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
