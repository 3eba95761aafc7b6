import { once } from 'node:events';
import { connect, createServer } from 'node:net';

/** A TCP link to a port on loopback that can be cut, or stand still and then deliver all that it has held. */
export async function stallingProxy(world, port, { refusesMqtt5 = false } = {}) {
  const sockets = new Set();
  let held;
  const server = createServer({ noDelay: true }, (near) => {
    const far = connect({ port, host: '127.0.0.1', noDelay: true });
    near.once('data', (bytes) => refusesMqtt5 && bytes.includes('MQTT\x05') && near.destroy());
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      const later = (action) => (held ? held.push(action) : action());
      sockets.add(from);
      from
        .on('error', () => {})
        .on('data', (bytes) => later(() => to.write(bytes)))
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
