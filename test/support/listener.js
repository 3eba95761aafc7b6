import { connectAsync } from 'mqtt';
import { until } from './processes.js';

function decode(bytes) {
  try {
    return JSON.parse(bytes);
  } catch {
    return bytes.toString();
  }
}

/** A user's MQTT client. Topics under the base topic go without it. */
export class Listener {
  messages = [];
  #resultsTaken = new Set();

  static async connect(url, { base = 'tty2mqtt', filter = '#', liveOnly = false, ...options } = {}) {
    const listener = new Listener();
    listener.base = base;
    const client = await until(() =>
      connectAsync(url, { reconnectPeriod: 50, ...options }, false).catch(() => undefined),
    );
    listener.client = client;
    client.on('error', () => {});
    client.on('message', (topic, bytes, { retain, qos }) => {
      if (retain && liveOnly) return;
      listener.messages.push({
        topic: topic.startsWith(`${base}/`) ? topic.slice(base.length + 1) : topic,
        payload: decode(bytes),
        text: bytes.toString(),
        retain,
        qos,
      });
    });
    await client.subscribeAsync(filter, { qos: 1 });
    return listener;
  }

  all(topic) {
    return this.messages.filter((message) => message.topic === topic).map(({ payload }) => payload);
  }

  last(topic) {
    return this.messages.findLast((message) => message.topic === topic)?.payload;
  }

  /** Waits until the topic's latest payload is `wanted`, or passes it. */
  async sees(topic, wanted = () => true) {
    const fits = (payload) =>
      payload !== undefined && (typeof wanted === 'function' ? wanted(payload) : payload === wanted);
    const [payload] = await until(() => fits(this.last(topic)) && [this.last(topic)]).catch(() => {
      throw new Error(`${topic} never was ${wanted}, but is ${JSON.stringify(this.last(topic))}`);
    });
    return payload;
  }

  /** Waits until the gateway has a problem with this code, and gives it. */
  async problem(code) {
    const has = ({ problems }) => problems.find((problem) => problem.code === code);
    return has(await this.sees('bridge/health', has));
  }

  noProblem() {
    return this.sees('bridge/health', ({ problems }) => problems.length === 0);
  }

  /** Waits for a message that has not come yet. */
  async next(topic) {
    const seen = this.all(topic).length;
    await until(() => this.all(topic).length > seen);
    return this.all(topic)[seen];
  }

  /** Sends a command, and gives its result. */
  async command(topic, payload, options) {
    const from = this.messages.length;
    await this.client.publishAsync(
      `${this.base}/${topic}`,
      typeof payload === 'string' ? payload : JSON.stringify(payload),
      options,
    );
    const isResult = (message) =>
      message.payload?.topic === `${this.base}/${topic}` && !this.#resultsTaken.has(message);
    const result = await until(() => this.messages.slice(from).find(isResult));
    this.#resultsTaken.add(result);
    return result.payload;
  }
}
