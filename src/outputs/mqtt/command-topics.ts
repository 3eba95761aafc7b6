import { DEVICE_NAME } from '../../config/index.ts';
import { takesAnyPayload } from '../../devices/index.ts';
import type { Gateway } from '../../gateway/index.ts';
import type { BrokerClient } from './broker-client.ts';
import type { Incoming, Refusal } from './command-screen.ts';

const LONGEST_TOPIC = 512;
const KNOWN_SHAPES = /^((relay|led|counter)\/[^/]+\/(set|pulse|held|recompute)|config\/set|action\/[^/]+)$/;
const REFUSALS: Record<Refusal, string> = {
  stored:
    'The broker had retained this command, so it may be old. It is cleared, and not run. If it is new, send it again.',
  clearing: 'This may only clear a retained command, so it is not run. Send any text, such as PRESS, to run an action.',
};

type CommandGateway = Pick<Gateway, 'snapshot' | 'subscribe' | 'execute'>;

/** Tells the client which topics take commands, and runs those that come. */
export function serveCommands(gateway: CommandGateway, client: BrokerClient): void {
  const listTopics = (): void => {
    const entries = gateway
      .snapshot()
      .devices.flatMap(({ name, points }) =>
        points.flatMap((point) =>
          client.topics
            .commandsOf(name, point)
            .map((topic) => [topic, { takesAnyPayload: takesAnyPayload(point) }] as const),
        ),
      );
    client.setCommandTopics(new Map(entries));
  };
  listTopics();
  gateway.subscribe(({ kind }) => kind === 'changed' && listTopics());
  client.on('command', (incoming) => void runCommand(gateway, client, incoming));
}

/** Has the gateway execute a message from a command's topic, and publishes the one result. */
async function runCommand(
  gateway: CommandGateway,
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
