import { findPoint } from '../../devices/index.ts';
import type { Gateway, Snapshot } from '../../gateway/index.ts';
import type { SendResult } from './protocol.ts';

interface Sent {
  topic: string;
  payload: string;
  deadlineMs: number;
}

export async function runCommand(
  gateway: Pick<Gateway, 'snapshot' | 'execute'>,
  baseTopic: string,
  { topic, payload, deadlineMs }: Sent,
): Promise<SendResult> {
  const belowBase = withoutBase(topic, baseTopic, gateway.snapshot());
  const [device = '', ...path] = belowBase.split('/');
  const origin = `${belowBase} from "tty2mqtt send"`;
  const refusal = device ? undefined : "The topic must begin with a device's key, as in cabinet/relay/1/set.";
  const result = await gateway.execute({ device, command: path.join('/'), payload, deadlineMs, origin, refusal });
  const note = result.ok && path[0] === 'relay' ? brokerLossNote(gateway.snapshot(), device, path[1] ?? '') : undefined;
  return { topic: `${baseTopic}/${belowBase}`, ...result, note };
}

/** A topic that is copied from an MQTT client begins with the base topic. A device may have that as its key, too. */
function withoutBase(topic: string, baseTopic: string, { devices }: Snapshot): string {
  if (!topic.startsWith(`${baseTopic}/`)) return topic;
  const beginsWithDevice = (text: string): boolean => devices.some(({ name }) => text.startsWith(`${name}/`));
  const rest = topic.slice(baseTopic.length + 1);
  return beginsWithDevice(topic) && !beginsWithDevice(rest) ? topic : rest;
}

function brokerLossNote({ devices, brokerCountsAsAway }: Snapshot, name: string, id: string): string | undefined {
  const device = devices.find((each) => each.name === name);
  const limitS = findPoint(device?.points ?? [], 'relay', id)?.config.off_after_broker_lost_s;
  if (!brokerCountsAsAway || !limitS || !device?.values.relays[id]) return undefined;
  return `The gateway gets no commands from the broker. If that continues, off_after_broker_lost_s switches this relay off within ${limitS} s.`;
}
