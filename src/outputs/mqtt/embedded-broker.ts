import { createHash, timingSafeEqual } from 'node:crypto';
import { once } from 'node:events';
import { type AddressInfo, createServer, type Socket } from 'node:net';
import type { Aedes, AedesPublishPacket, Client } from 'aedes';
import { Budget, codeOf, ExplainedError, type Logger } from '../../common/index.ts';
import type { MqttConfig } from '../../config/index.ts';

const MAX_CLIENTS = 256;
/** Three times the largest discovery config. */
const LARGEST_PACKET_BYTES = 1024 * 1024;
/** A subscriber that stops reading holds up all others until it is thrown out. */
const DRAIN_TIMEOUT_MS = 3000;
const SAY_OFFLINE_MS = 200;
const MOST_QUEUED_FOR_A_CLIENT = 100;
const MOST_QUEUED = 10_000;

/** The methods that are replaced here. aedes awaits them, but their package declares only the forms with a callback. */
interface Persistence {
  outgoingEnqueueCombi(subscriptions: { clientId: string }[], packet: object): Promise<void>;
  outgoingUpdate(client: object, packet: object): Promise<void>;
  storeRetained(packet: AedesPublishPacket): Promise<void>;
}

/** A client's parser. `packet.length` is the declared length of the packet that it has begun to read. */
interface Parser {
  packet: { length: number };
  parse(bytes: Buffer): void;
}

export interface EmbeddedBroker {
  port: number;
  close(): Promise<void>;
}

/**
 * With a username in `login`, only that login is let in. Port 0 takes a free one. A client with a lasting session can miss
 * a message of a burst that somebody publishes at QoS 2, which the gateway never uses.
 */
export async function startEmbeddedBroker(
  { host, port }: { host: string; port: number },
  login: Pick<MqttConfig, 'username' | 'password'>,
  log?: Logger,
): Promise<EmbeddedBroker> {
  const { Aedes } = await import('aedes');
  const { default: inMemory } = await import('aedes-persistence');
  const persistence = (inMemory as unknown as () => Persistence)();
  const logBudget = new Budget(1, 600_000);
  const broker = await Aedes.createBroker({
    persistence,
    drainTimeout: DRAIN_TIMEOUT_MS,
    preConnect: (_client, { protocolVersion, clientId }, done) => {
      if (protocolVersion === 5 && logBudget.take()) {
        log?.warn(
          `A client (${JSON.stringify(clientId.slice(0, 64))}) wants MQTT 5, and the embedded broker speaks only 3.1.1. ` +
            'For Home Assistant, use Mosquitto and set mqtt.url.',
        );
      }
      done(null, true);
    },
    authenticate: (_client, username, password, done) =>
      done(
        null,
        login.username === undefined ||
          (username === login.username && sameSecret(password ?? '', login.password ?? '')),
      ),
  });
  boundQueues(broker, persistence);
  sendLatestRetained(broker, persistence);
  const sockets = new Set<Socket>();
  const refusalLogBudget = new Budget(3, 600_000);
  const server = createServer({ noDelay: true }, (socket) => {
    sockets.add(socket.once('close', () => sockets.delete(socket)));
    limitPackets(broker.handle(socket), (bytes) => {
      if (refusalLogBudget.take()) {
        log?.warn(
          `The embedded broker has refused a message of ${bytes} bytes from ${socket.remoteAddress}, and closed that ` +
            'connection. It takes up to 1 MiB. For more, use Mosquitto and set mqtt.url.',
        );
      }
      socket.destroy();
    });
  });
  server.maxConnections = MAX_CLIENTS;
  try {
    await once(server.listen(port, host), 'listening');
  } catch (error) {
    broker.close();
    throw new ExplainedError(
      codeOf(error) === 'EADDRINUSE'
        ? `The embedded broker's port ${port} is taken. If a broker runs there, set mqtt.url to mqtt://localhost:${port}; else change broker.port.`
        : `The embedded broker cannot listen on ${host}:${port} (${codeOf(error)}). Change broker.host or broker.port.`,
    );
  }
  return {
    port: (server.address() as AddressInfo).port,
    async close(): Promise<void> {
      server.close();
      // aedes acknowledges a message before it passes it on, and the last one says that the gateway is offline.
      if (sockets.size > 0) await new Promise((resolve) => setTimeout(resolve, SAY_OFFLINE_MS));
      await new Promise<void>((resolve) => broker.close(resolve));
      for (const socket of sockets) socket.destroy();
    },
  };
}

/** aedes gathers a packet of any length before it asks a hook. Its parser is internal, so its version is pinned. */
function limitPackets(client: Client, refuse: (bytes: number) => void): void {
  const parser = (client as unknown as { _parser: Parser })._parser;
  const parse = parser.parse.bind(parser);
  parser.parse = (bytes) => {
    parse(bytes);
    if (parser.packet.length > LARGEST_PACKET_BYTES) refuse(parser.packet.length);
  };
}

/** aedes keeps every QoS 1 message for an absent client that has asked for a lasting session. */
function boundQueues(broker: Aedes, persistence: Persistence): void {
  const enqueue = persistence.outgoingEnqueueCombi.bind(persistence);
  const present = new Set<string>();
  broker.on('client', ({ id }) => present.add(id)).on('clientDisconnect', ({ id }) => present.delete(id));
  const queued = new Map<string, number>();
  let inAll = 0;
  broker.on('clientReady', ({ id }) => {
    inAll -= queued.get(id) ?? 0;
    queued.delete(id);
  });
  const hasRoom = ({ clientId }: { clientId: string }): boolean => {
    if (present.has(clientId)) return true;
    const count = queued.get(clientId) ?? 0;
    if (count >= MOST_QUEUED_FOR_A_CLIENT || inAll >= MOST_QUEUED) return false;
    queued.set(clientId, count + 1);
    inAll++;
    return true;
  };
  persistence.outgoingEnqueueCombi = (subscriptions, packet) => enqueue(subscriptions.filter(hasRoom), packet);

  // A client that comes back amid traffic is sent messages that its queue never had, or has already let go.
  // The update fails for those alone, and aedes would drop the client for it.
  const update = persistence.outgoingUpdate.bind(persistence);
  persistence.outgoingUpdate = (client, packet) => update(client, packet).catch(() => {});
}

/**
 * aedes reads several retained messages at once for a new subscription, and then sends them one by one. A newer message
 * on the same topic can get there first, so each is sent with its topic's latest payload.
 */
function sendLatestRetained(broker: Aedes, persistence: Persistence): void {
  const store = persistence.storeRetained.bind(persistence);
  const latest = new Map<string, AedesPublishPacket['payload']>();
  persistence.storeRetained = (packet) => {
    if (packet.payload.length === 0) latest.delete(packet.topic);
    else latest.set(packet.topic, packet.payload);
    return store(packet);
  };
  broker.authorizeForward = (_client, packet) => {
    // aedes sets `brokerId` to null only on the retained messages that it sends for a new subscription.
    // It does not document that, so its version is pinned.
    if (packet.brokerId !== null) return packet;
    // Dropping an outdated one would make aedes take another message off a lasting session's queue.
    return { ...packet, payload: latest.get(packet.topic) ?? Buffer.alloc(0) };
  };
}

function sameSecret(given: Buffer | string, expected: string): boolean {
  const digest = (secret: Buffer | string): Buffer => createHash('sha256').update(secret).digest();
  return timingSafeEqual(digest(given), digest(expected));
}
