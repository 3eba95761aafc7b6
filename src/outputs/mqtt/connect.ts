import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import type { Socket } from 'node:net';
import type { IClientOptions, IConnackPacket, MqttClient } from 'mqtt';
// @ts-expect-error: this file of the library has no types
import packetConstants from 'mqtt-packet/constants.js';
import { codeOf } from '../../common/index.ts';
import { brokerUrlOf, type Config, type MqttConfig } from '../../config/index.ts';
import { withoutLogin } from '../../schema/index.ts';
import { clientMakerFor } from './clients.ts';
import { explainRefusal, Reason } from './failures.ts';

/** The timeout includes the name lookup, in which each dead name server takes 5 s. */
const CONNECT_TIMEOUT_MS = 30_000;
const ANSWER_TIMEOUT_MS = 6000;
const KEEPALIVE_S = 30;
const LARGEST_INCOMING_BYTES = 256 * 1024;
const MOST_IN_FLIGHT = 256;

// Mosquitto 2.0 refuses a message over its message_size_limit with this code, which the standard does not allow in an
// acknowledgement. The library would end the connection over it, and the next one over the same message.
// No option allows the code, so mqtt-packet is pinned. It must be the version that mqtt uses.
packetConstants.MQTT5_PUBACK_PUBREC_CODES[Reason.packetTooLarge] = 'Packet too large';

/** The limits that the broker has announced. With 3.1.1 it announces none, and none are assumed. */
export interface Capabilities {
  version: 4 | 5;
  retain: boolean;
  qos: 0 | 1;
  largestPacket: number;
  inFlight: number;
}

export interface Session {
  client: MqttClient;
  capabilities: Capabilities;
  /** The broker's URL, without a login. */
  shownUrl: string;
}

/** The broker took the connection, and dropped it or kept silent. Some do that to a version that they do not know. */
class DroppedError extends Error {}

/**
 * A client for one connection, in MQTT 5 or else 3.1.1. Left to reconnect by itself, the library would queue without a
 * bound while the broker is away, and then send stale values as if they were live.
 */
export async function connectOnce(
  config: Pick<Config, 'mqtt' | 'broker'>,
  options: IClientOptions,
  signal: AbortSignal,
): Promise<Session> {
  const url = brokerUrlOf(config);
  let { will } = options;
  let version: 4 | 5 = config.mqtt.url === undefined ? 4 : 5;
  for (;;) {
    try {
      return await attempt(url, { ...loginOf(config.mqtt), ...options, will, protocolVersion: version }, signal);
    } catch (error) {
      const code = codeOf(error);
      const mayBeTheVersion =
        error instanceof DroppedError || code === 'ECONNRESET' || Reason.versionRefused.includes(code as number);
      if (code === Reason.noRetain && will?.retain) will = { ...will, retain: false };
      else if (code === Reason.noQos && will?.qos) will = { ...will, qos: 0 };
      else if (version === 5 && mayBeTheVersion && !signal.aborted) version = 4;
      else throw explainRefusal(withoutLogin(url), error);
    }
  }
}

/** A client for a command such as `status`. Its id is new each time, so that it takes no other client's place. */
export async function connectAs(
  command: string,
  config: Pick<Config, 'mqtt' | 'broker'>,
  signal: AbortSignal,
): Promise<MqttClient> {
  const clientId = `tty2mqtt-${command}-${randomBytes(3).toString('hex')}`;
  return (await connectOnce(config, { clientId }, signal)).client;
}

async function attempt(url: string, options: IClientOptions, signal: AbortSignal): Promise<Session> {
  const makeClient = await clientMakerFor(new URL(url));
  return new Promise<Session>((resolve, reject) => {
    signal.throwIfAborted();
    const client = makeClient({
      ...options,
      reconnectPeriod: 0,
      connectTimeout: CONNECT_TIMEOUT_MS,
      keepalive: KEEPALIVE_S,
      // A session that the broker kept would bring the commands that were sent meanwhile.
      clean: true,
      writeCache: false, // 10 MiB
      properties: options.protocolVersion === 5 ? { maximumPacketSize: LARGEST_INCOMING_BYTES } : undefined,
    });
    let reached = url.startsWith('ws');
    let timer: NodeJS.Timeout | undefined;
    const stopWatching = (): void => {
      clearTimeout(timer);
      signal.removeEventListener('abort', onClose);
      client.off('close', onClose).off('error', fail);
    };
    const fail = (error: Error): void => {
      stopWatching();
      client.end(true);
      reject(reached && codeOf(error) === undefined ? new DroppedError(error.message) : error);
    };
    const onClose = (): unknown => setImmediate(fail, new Error('the connection was closed'));
    signal.addEventListener('abort', onClose);
    client.stream.once('connect', () => {
      reached = true;
      timer = setTimeout(fail, ANSWER_TIMEOUT_MS, new Error('no answer'));
    });
    client.on('error', () => {}); // later errors are followed by 'close'
    client.once('error', fail).once('close', onClose);
    client.once('connect', (packet) => {
      // With Nagle's algorithm a QoS 1 round trip takes 40 ms.
      (client.stream as Partial<Socket>).setNoDelay?.(true);
      stopWatching();
      const capabilities = capabilitiesOf(options.protocolVersion as 4 | 5, packet);
      resolve({ client, capabilities, shownUrl: withoutLogin(url) });
    });
  });
}

function capabilitiesOf(version: 4 | 5, { properties = {} }: IConnackPacket): Capabilities {
  return {
    version,
    retain: properties.retainAvailable ?? true,
    qos: properties.maximumQoS === 0 ? 0 : 1,
    largestPacket: properties.maximumPacketSize ?? Number.POSITIVE_INFINITY,
    inFlight: Math.min(MOST_IN_FLIGHT, properties.receiveMaximum ?? MOST_IN_FLIGHT),
  };
}

/** The files are read at each try, so a renewed certificate needs no restart. */
function loginOf(config: MqttConfig): IClientOptions {
  const { username, password, ca_file, cert_file, key_file, tls_server_name: servername } = config;
  const read = (path?: string): Buffer | undefined => (path === undefined ? undefined : readFileSync(path));
  const tls = { ca: read(ca_file), cert: read(cert_file), key: read(key_file), servername };
  return { username, password, ...tls, wsOptions: servername ? ({ servername } as object) : undefined };
}
