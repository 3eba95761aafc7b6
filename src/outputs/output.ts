import type { DeviceSnapshot, Gateway, GatewayEvent } from '../gateway/index.ts';

/** An adapter between the gateway and something outside. `cli/daemon.ts` builds, starts and stops each. */
export interface Output {
  /** Subscribe here, before the first `await`. The gateway opens no port until every `start` has ended. */
  start(): void | Promise<void>;
  /** Called when the devices are offline, and their last totals are on the disk and have been emitted. */
  stop?(): void | Promise<void>;
}

export interface DeviceFollower {
  /** Gets the events of one device. The last one is `removed`. */
  onEvent(event: GatewayEvent): unknown;
}

/** For an output that keeps something for each device. Gives the followers by name, and keeps that map up to date. */
export function followDevices<Follower extends DeviceFollower>(
  gateway: Pick<Gateway, 'snapshot' | 'subscribe'>,
  follow: (device: DeviceSnapshot) => Follower,
): ReadonlyMap<string, Follower> {
  const followers = new Map(gateway.snapshot().devices.map((device) => [device.name, follow(device)]));
  gateway.subscribe((event) => {
    if (!('device' in event)) return undefined;
    if (event.kind === 'added') followers.set(event.device, follow(event.snapshot));
    try {
      // The result goes back to the gateway, which logs a promise that rejects.
      return followers.get(event.device)?.onEvent(event);
    } finally {
      if (event.kind === 'removed') followers.delete(event.device);
    }
  });
  return followers;
}
