import { DEVICE_NAME } from '../../config/index.ts';
import type { Gateway } from '../../gateway/index.ts';
import type { BrokerClient, Incoming } from './broker-client.ts';
import type { NoCommand } from './replays.ts';

const LONGEST_TOPIC = 512;
const KNOWN_SHAPES = /^((relay|led|counter)\/[^/]+\/(set|pulse|held|recompute)|config\/set|action\/[^/]+)$/;
const REFUSALS: Record<NoCommand, string> = {
  retained: 'This command is retained by the broker, and may be old. Clear it, and send commands without retain.',
  replayed:
    'The broker sends old commands again after each subscription, and this may be one. If it is new, send it again.',
  clearing: 'This may only clear a retained command, so it is not run. Send any text, such as PRESS, to run an action.',
};

/** Has the gateway execute a message from a command's topic, and publishes the one result. */
export async function runCommand(
  gateway: Pick<Gateway, 'snapshot' | 'execute'>,
  client: BrokerClient,
  { topic, payload, refusal, deadlineMs }: Incoming,
): Promise<void> {
  const { name, path } = client.topics.split(topic) ?? {};
  if (!name || !path || !DEVICE_NAME.test(name) || topic.length > LONGEST_TOPIC) return;
  const command = path.join('/');
  // Under an unknown name there may be another gateway, whose base topic begins like this one's.
  const mayBeForAnother = refusal || !KNOWN_SHAPES.test(command);
  if (mayBeForAnother && !gateway.snapshot().devices.some((device) => device.name === name)) return;

  const result = await gateway.execute({
    device: name,
    command,
    payload,
    deadlineMs,
    origin: topic,
    refusal: refusal && REFUSALS[refusal],
  });
  client.send(client.topics.device(name, 'result'), { topic, ...result }, { qos: 1 });
}
