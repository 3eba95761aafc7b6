import { once } from 'node:events';
import { createServer } from 'node:net';
import { generate, parser } from 'mqtt-packet';

const matches = (filter, topic) => new RegExp(`^${filter.replaceAll('+', '[^/]+').replace('#', '.*')}$`).test(topic);

/**
 * Behaves as the source of ioBroker's MQTT adapter reads: it speaks 3.1.1, keeps the last message of every topic, sends
 * them all unflagged after each subscription and flagged a while after each connect, flags what it passes on, and
 * sends no client its own messages.
 */
export async function replayingBroker(world) {
  const [last, clients] = [new Map(), new Set()];
  const server = createServer({ noDelay: true }, (socket) => {
    const client = { filters: [], send: (packet) => socket.writable && socket.write(generate(packet)) };
    const pass = (topic, retain, filters = client.filters) =>
      filters.some((filter) => matches(filter, topic)) &&
      client.send({ cmd: 'publish', topic, payload: last.get(topic), retain });
    const replay = (afterMs, retain, filters) =>
      setTimeout(() => {
        for (const topic of last.keys()) pass(topic, retain, filters);
        client.replays = retain;
      }, afterMs).unref();
    const answers = {
      connect({ protocolVersion }) {
        if (protocolVersion === 5) return socket.destroy();
        clients.add(Object.assign(client, { pass }));
        client.send({ cmd: 'connack', returnCode: 0 });
        replay(2000, true);
      },
      subscribe({ messageId, subscriptions }) {
        const filters = subscriptions.map(({ topic }) => topic);
        client.filters.push(...filters);
        client.send({ cmd: 'suback', messageId, granted: filters.map(() => 0) });
        replay(200, false, filters);
      },
      unsubscribe: ({ messageId }) => client.send({ cmd: 'unsuback', messageId }),
      publish({ topic, payload, qos, messageId }) {
        last.set(topic, payload);
        if (qos) client.send({ cmd: 'puback', messageId });
        for (const other of clients) if (other !== client) other.pass(topic, true);
      },
      pingreq: () => client.send({ cmd: 'pingresp' }),
    };
    const packets = parser().on('packet', (packet) => answers[packet.cmd]?.(packet));
    socket
      .on('error', () => {})
      .on('data', (bytes) => packets.parse(bytes))
      .on('close', () => clients.delete(client));
    world.onEnd(() => socket.destroy());
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  world.onEnd(() => server.close());
  world.url = `mqtt://127.0.0.1:${server.address().port}`;
  return { hasReplayedTwice: () => [...clients].every(({ replays }) => replays) };
}
