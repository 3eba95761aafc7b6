import type { IClientSubscribeOptions, MqttClient } from 'mqtt';
import type { Timers } from '../../common/index.ts';

/** How long a working broker may take to answer. */
export const ANSWER_MS = 3000;

/** Gives the filters that the broker has refused. */
export async function subscribe(
  client: MqttClient,
  timers: Timers,
  filters: string[],
  options: Partial<IClientSubscribeOptions> = {},
): Promise<string[]> {
  if (filters.length === 0) return [];
  // QoS 0, because a broker may send a QoS 1 command twice, and drops the last of a flood from its short queue.
  const codes = await timers.waitFor<unknown[] | undefined>(ANSWER_MS, (done) =>
    client.subscribe(filters, { ...options, qos: 0 }, (_error, _granted, answer) => done(answer?.granted)),
  );
  return filters.filter((_, index) => Number(codes?.[index]) >= 0x80);
}

export async function unsubscribe(client: MqttClient, timers: Timers, filters: string[]): Promise<void> {
  await timers.waitFor(ANSWER_MS, (done) => client.unsubscribe(filters, done));
}

/**
 * Has the broker send what it retains on these topics. RabbitMQ does that only for a filter with no wildcard. Each
 * topic goes in a packet of its own, which keeps within any broker's limit.
 */
export async function askForRetained(client: MqttClient, timers: Timers, topics: string[]): Promise<void> {
  await Promise.all(
    topics.map(async (topic) => {
      await subscribe(client, timers, [topic]);
      await unsubscribe(client, timers, [topic]);
    }),
  );
}
