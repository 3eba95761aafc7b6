import { once } from 'node:events';
import { request } from 'node:http';
import { connect } from 'node:net';
import { text } from 'node:stream/consumers';

/** Unlike `fetch`, this can send any `Host`. */
export async function ask(port, path, options = {}) {
  const [response] = await once(request({ host: '127.0.0.1', port, path, agent: false, ...options }).end(), 'response');
  return { status: response.statusCode, headers: response.headers, body: await text(response) };
}

/** By `name{labels}`, without the prefix that all names have. */
export async function metricsOn(port) {
  const lines = (await ask(port, '/metrics')).body.match(/^tty2mqtt_.*/gm);
  return Object.fromEntries(
    lines.map((line) => /_(.*) (\S+)$/.exec(line)).map(([, key, value]) => [key, Number(value)]),
  );
}

export async function rawClient(world, port, bytes) {
  const socket = connect(port, '127.0.0.1').on('error', () => {});
  world.onEnd(() => socket.destroy());
  await once(socket, 'connect');
  if (bytes) socket.write(bytes);
  return socket;
}
