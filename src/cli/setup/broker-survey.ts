import { randomBytes } from 'node:crypto';
import { atMost, isRecord, printable, tryJson, valueAt } from '../../common/index.ts';
import { type Config, DEVICE_NAME } from '../../config/index.ts';
import { PLAIN_PULSES, type Scale } from '../../metering/index.ts';
import { connectAs, Topics } from '../../outputs/mqtt/index.ts';
import { decodeCopy, splitStateKey } from '../../storage/index.ts';

const ANSWER_MS = 1500;
const MOST_MESSAGES = 256;

/** A device whose copy the broker holds, as it does after a card has died. */
export interface EarlierDevice {
  key: string;
  name?: string;
  type: string;
  port?: string;
  /** The counters that had a unit. */
  meters: Record<string, Scale>;
  /** The labels of its points, by `<kind>/<id>`. */
  labels: Record<string, string>;
}

interface Survey {
  /** A gateway is running under the base topic. */
  isInUse: boolean;
  devices: EarlierDevice[];
}

/** Finds what the broker has under a base topic. It shows nothing if it cannot be reached. */
export async function surveyBroker(config: Pick<Config, 'mqtt' | 'broker'>, signal: AbortSignal): Promise<Survey> {
  const client = await connectAs('setup', config, signal).catch(() => undefined);
  if (!client) return { isInUse: false, devices: [] };
  const topics = new Topics(config.mqtt.base_topic);
  const heard = new Map<string, string>();
  client.on('message', (topic, payload) => heard.size < MOST_MESSAGES && heard.set(topic, payload.toString()));
  const valueOn = (leaf: 'info' | 'points'): unknown => tryJson(heard.get(topics.bridge(leaf)) ?? '');
  const subscribe = (topic: string): Promise<unknown> => client.subscribeAsync(topic).catch(() => {});
  let isInUse = false;
  const ask = async (): Promise<void> => {
    for (const topic of [topics.bridge('info'), topics.bridge('points'), topics.copy('+', '+'), topics.rollCall])
      await subscribe(topic);
    // RabbitMQ sends no retained message to a wildcard.
    const listed = valueAt(valueOn('info'), ['devices']);
    for (const [key, device] of Object.entries(isRecord(listed) ? listed : {})) {
      const topic = topics.copy(key, String(valueAt(device, ['type'])));
      if (!heard.has(topic)) await subscribe(topic);
    }
    // A retained `online` may be a dead card's, so setup calls the roll. It answers no call, and so is no second gateway.
    const id = randomBytes(6).toString('hex');
    client.publish(topics.rollCall, `call ${id}`);
    isInUse = await new Promise((resolve) =>
      client.on('message', (_, text) => `${text}` === `here ${id}` && resolve(true)),
    );
  };
  await atMost(ANSWER_MS, ask());
  client.end(true);
  const info = valueOn('info');
  const points = valueOn('points');
  const devices = [...heard].flatMap(([topic, text]) => deviceIn(topics.copyKeyOf(topic), text, info, points) ?? []);
  return { isInUse, devices };
}

function deviceIn(
  stateKey: string | undefined,
  copy: string,
  info: unknown,
  points: unknown,
): EarlierDevice | undefined {
  if (!stateKey) return undefined;
  const { name: key, type } = splitStateKey(stateKey);
  const decoded = decodeCopy(copy, key);
  if (typeof decoded === 'string' || !DEVICE_NAME.test(key)) return undefined;
  const meters = Object.entries(decoded.state.counters).flatMap(([id, { unit, pulsesPerUnit }]) =>
    unit === PLAIN_PULSES ? [] : [[id, { unit: printable(unit), pulsesPerUnit }]],
  );
  const infoOn = (field: string): string | undefined => {
    const value = valueAt(info, ['devices', key, field]);
    return value === undefined ? undefined : printable(value);
  };
  const own = valueAt(points, [key]);
  const labels = (Array.isArray(own) ? own : [])
    .filter(isRecord)
    .map(({ kind, id, label }) => [`${kind}/${id}`, printable(label)]);
  return {
    key,
    name: infoOn('name'),
    type,
    port: infoOn('port'),
    meters: Object.fromEntries(meters),
    labels: Object.fromEntries(labels),
  };
}
