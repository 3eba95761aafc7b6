import type { Config } from '../../config/index.ts';
import type { Gateway } from '../../gateway/index.ts';
import type { StateStore } from '../../storage/index.ts';
import type { BrokerClient } from '../mqtt/index.ts';
import { followDevices, type Output } from '../output.ts';
import { DiscoveryPublisher } from './discovery-publisher.ts';
import { ThrottledTopics } from './throttled-topics.ts';

/** Discovery, and the throttled topics that the entities read. `store` keeps what has been announced. */
export function homeAssistantOutput(
  gateway: Pick<Gateway, 'snapshot' | 'subscribe'>,
  client: BrokerClient,
  store: Pick<StateStore, 'state' | 'saveNow'>,
  config: Config['homeassistant'],
): Output {
  const discovery = new DiscoveryPublisher(gateway, client, store, config);
  return {
    start(): void {
      // Discovery also runs where it is not enabled, to remove what was announced before.
      discovery.start();
      if (config.enabled) followDevices(gateway, (device) => new ThrottledTopics(client, device));
    },
  };
}
