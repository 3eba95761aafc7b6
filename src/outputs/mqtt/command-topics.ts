import { DEVICE_NAME } from '../../config/index.ts';
import { takesAnyPayload } from '../../devices/index.ts';
import type { Gateway, Request } from '../../gateway/index.ts';
import type { BrokerClient } from './broker-client.ts';
import type { Incoming, NotRun } from './command-screen.ts';
import type { Topics } from './topics.ts';

const LONGEST_TOPIC = 512;
const KNOWN_SHAPES = /^((relay|cover|led|counter)\/[^/]+\/(set|pulse|held|leak|recompute)|config\/set|action\/[^/]+)$/;
const REFUSALS: Record<NotRun, string> = {
  stored:
    'The broker had retained this command, so it may be old. It is cleared, and not run. If it is new, send it again.',
  clearing: 'This may only clear a retained command, so it is not run. Send PRESS to run an action.',
};

type CommandGateway = Pick<Gateway, 'snapshot' | 'subscribe' | 'execute'>;

/** The device and the command that a topic stands for. */
type Target = Pick<Request, 'device' | 'command'>;

/** Tells the client which topics take commands, and runs those that come. */
export function serveCommands(gateway: CommandGateway, client: BrokerClient): void {
  /** The listed topics are taken apart beforehand, so that their commands do not wait for that. */
  let listed = new Map<string, { takesAnyPayload: boolean; target: Target | undefined }>();
  const listTopics = (): void => {
    listed = new Map();
    for (const { name, points, config } of gateway.snapshot().devices)
      for (const point of points) {
        const topics = client.topics.commandsOf(name, point);
        // An OFF that was retained before a rename must still overrule `restore`.
        if (config.formerly && point.kind === 'relay' && point.config.restore)
          topics.push(client.topics.command(config.formerly, point));
        for (const topic of topics)
          listed.set(topic, { takesAnyPayload: takesAnyPayload(point), target: targetOf(client.topics, topic) });
      }
    client.setCommandTopics(listed);
  };
  const unlistedTarget = ({ topic, refusal }: Incoming): Target | undefined => {
    const target = targetOf(client.topics, topic);
    // Under an unknown name there may be another gateway, whose base topic begins like this one's.
    const mayBeForAnother = refusal || !KNOWN_SHAPES.test(target?.command ?? '');
    return mayBeForAnother && !gateway.snapshot().devices.some(({ name }) => name === target?.device)
      ? undefined
      : target;
  };
  listTopics();
  gateway.subscribe(({ kind }) => kind === 'changed' && listTopics());
  client.on('command', (incoming) => {
    const target = listed.get(incoming.topic)?.target ?? unlistedTarget(incoming);
    if (target) void runCommand(gateway, client, target, incoming);
  });
}

function targetOf(topics: Topics, topic: string): Target | undefined {
  const { name, path } = topics.split(topic) ?? {};
  if (!name || !path || !DEVICE_NAME.test(name) || topic.length > LONGEST_TOPIC) return undefined;
  return { device: name, command: path.join('/') };
}

/** Has the gateway execute a message from a command's topic, and publishes the one result. */
async function runCommand(
  gateway: CommandGateway,
  client: BrokerClient,
  { device, command }: Target,
  { topic, payload, refusal, deadlineMs }: Incoming,
): Promise<void> {
  const result = await gateway.execute({
    device,
    command,
    payload,
    deadlineMs,
    origin: topic,
    refusal: refusal && REFUSALS[refusal],
    isStored: refusal === 'stored',
  });
  client.send(client.topics.device(device, 'result'), { topic, ...result }, { qos: 1 });
}
