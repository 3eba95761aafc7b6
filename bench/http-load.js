// The clients of the benchmark's `http` part. They run in a process of their own, so that they do not delay its clock.
import { connect } from 'node:net';

const request = (path, more = '') => `GET ${path} HTTP/1.1\r\nHost: localhost\r\n${more}\r\n`;
const single = (path) => request(path, 'Connection: close\r\n');

/** A client sends its text, reads all that comes, and begins again when its connection has ended. */
const LOADS = {
  none: { title: 'No client', clients: 0 },
  metrics: { title: '30 clients scrape without pause', clients: 30, texts: [single('/metrics')] },
  exports: {
    title: '30 clients export ten years',
    clients: 30,
    texts: ['year', 'month', 'quarter-hour'].map((by) => single(`/export.csv?by=${by}`)),
  },
  silent: { title: '500 clients send half a request', clients: 500, texts: ['GET / HTTP/1.1\r\n'] },
  pipelined: { title: '30 clients send 1000 requests at once', clients: 30, texts: [request('/').repeat(1000)] },
  bodies: {
    title: '30 clients send a body in 100,000 pieces',
    clients: 30,
    texts: [request('/', 'Transfer-Encoding: chunked\r\n') + '1\r\nx\r\n'.repeat(100_000)],
  },
};

const [name, port] = process.argv.slice(2);
const { title, clients, texts } = LOADS[name];
let connections = 0;
let bytes = 0;

function begin(text) {
  const socket = connect(port, '127.0.0.1', () => connections++);
  socket.on('data', ({ length }) => (bytes += length)).on('error', () => {});
  socket.on('close', () => begin(text)).write(text);
}

for (let client = 0; client < clients; client++) begin(texts[client % texts.length]);
setInterval(() => {}, 60_000);
process.once('SIGTERM', () => {
  console.log(`${title} (${connections} connections, ${Math.round(bytes / 1024)} KiB read)`);
  process.exit();
});
console.log('begun');
