import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';

const MOST_KEPT = 2 ** 22;

/** Gives a function that calls `arrive` once `length` bytes have travelled, behind all that went before. */
function slowWay({ delayMs = 0, bytesPerS = Number.POSITIVE_INFINITY }) {
  if (delayMs === 0) return (_length, arrive) => arrive();
  let freeAtMs = 0;
  let last;
  return (length, arrive) => {
    freeAtMs = Math.max(freeAtMs, performance.now()) + (1000 * length) / bytesPerS;
    last = Promise.all([last, sleep(freeAtMs + delayMs - performance.now())]).then(arrive);
  };
}

/**
 * A TCP link to a port on loopback that can be cut, or stand still and then deliver all that it has held.
 * With `firstAnswer`, the first client gets only those bytes. Each way takes `delayMs`, and carries `bytesPerS`.
 */
export async function stallingProxy(world, port, { refusesMqtt5 = false, firstAnswer, ...slowness } = {}) {
  const sockets = new Set();
  let held;
  let fromServer = '';
  const server = createServer({ noDelay: true }, (near) => {
    if (firstAnswer) {
      const answer = firstAnswer;
      firstAnswer = undefined;
      near.on('error', () => {}).once('data', () => near.end(answer));
      return;
    }
    const far = connect({ port, host: '127.0.0.1', noDelay: true });
    near.once('data', (bytes) => refusesMqtt5 && bytes.includes('MQTT\x05') && near.destroy());
    far.on('data', (bytes) => {
      fromServer = (fromServer + bytes.toString('latin1')).slice(-MOST_KEPT);
    });
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      const travel = slowWay(slowness);
      const later = (action, length = 0) => travel(length, () => (held ? held.push(action) : action()));
      sockets.add(from);
      from
        .on('error', () => {})
        .on('data', (bytes) => later(() => to.write(bytes), bytes.length))
        .on('close', () => later(() => to.end()));
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const cut = () => {
    for (const socket of sockets) socket.destroy();
  };
  world.onEnd(() => {
    server.close();
    cut();
  });
  return {
    port: server.address().port,
    cut,
    /** How often the server has sent this text. */
    count: (text) => fromServer.split(text).length - 1,
    stall() {
      held = [];
    },
    flow() {
      const actions = held;
      held = undefined;
      for (const action of actions) action();
    },
  };
}
