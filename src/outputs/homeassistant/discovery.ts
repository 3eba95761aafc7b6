import { mapValues, VERSION } from '../../common/index.ts';
import type { DeviceSnapshot } from '../../gateway/index.ts';
import type { Announced } from '../../storage/index.ts';
import { gatewayIdOf, type Topics } from '../mqtt/index.ts';
import type { Component } from './component.ts';
import { componentsOf } from './components.ts';
import { deviceHealthComponents, gatewayComponents } from './health-components.ts';

const ORIGIN = { name: 'tty2mqtt', sw_version: VERSION };

/** Home Assistant rejects the whole device if this level has any other key. */
export interface DiscoveryPayload {
  device: object;
  origin: object;
  availability?: { topic: string }[];
  availability_mode?: 'all';
  components: Record<string, { platform: string; state_topic?: string }>;
}

/** By topic: the gateway's own device, and one for each serial device. No id depends on a port or a display name. */
export function discoveryMessages(
  prefix: string,
  topics: Topics,
  devices: DeviceSnapshot[],
  isDue: (device: DeviceSnapshot) => boolean,
): Map<string, DiscoveryPayload> {
  const gatewayId = gatewayIdOf(topics.base);
  const messages = new Map<string, DiscoveryPayload>();
  const add = (
    identity: string,
    device: { name: string; [key: string]: unknown },
    availability: string[],
    components: Component[],
  ): void => {
    const topic = `${prefix}/device/${gatewayId}/${identity}/config`;
    const taken = new Set<string>();
    const entries = components.map(({ key, idName, ...options }) => {
      const entityId = (name: string): string =>
        `${options.platform}.${slug(device.name) || slug(identity) || 'device'}_${slug(name)}`;
      const wanted = idName ?? options.name;
      const id = slug(wanted) && !taken.has(entityId(wanted)) ? entityId(wanted) : entityId(key);
      taken.add(id);
      return [key, { ...options, unique_id: `${deviceIdOf(topic)}:${key}`, default_entity_id: id }];
    });
    messages.set(topic, {
      device: { identifiers: [deviceIdOf(topic)], ...device },
      origin: ORIGIN,
      availability: [topics.bridge('state'), ...availability].map((each) => ({ topic: each })),
      availability_mode: 'all',
      components: Object.fromEntries(entries),
    });
  };

  add(
    'bridge',
    { name: topics.base, manufacturer: 'tty2mqtt', model: 'Gateway', sw_version: VERSION },
    [],
    gatewayComponents(topics),
  );
  for (const snapshot of devices) {
    const { name, identity, config, maker, model, firmware, points, firstUnits } = snapshot;
    const owner = { name, topics, points, readOnly: config.read_only, firstUnits };
    const components = points.flatMap((point) => componentsOf(point, owner));
    // A board that has not yet shown its points is announced a moment later, with them.
    if (components.length === 0 && !isDue(snapshot)) continue;
    components.push(...deviceHealthComponents(topics, name, config.read_only));
    const device = {
      name: config.name ?? name,
      manufacturer: maker,
      model,
      sw_version: firmware ?? undefined,
    };
    add(
      identity,
      { ...device, via_device: `tty2mqtt:${gatewayId}:bridge` },
      [topics.device(name, 'availability')],
      components,
    );
  }
  return messages;
}

/**
 * The smallest config that makes Home Assistant discover removed entities again. It removes only those that it has
 * discovered since its start, so if it was down at their removal, it must be shown them once more.
 */
export function withRemovedEntities(
  topic: string,
  removed: Record<string, Announced>,
  present: DiscoveryPayload | undefined,
  nowhere: string,
): DiscoveryPayload {
  const components = mapValues(removed, ({ platform }, key) => ({
    platform,
    unique_id: `${deviceIdOf(topic)}:${key}`,
    state_topic: nowhere,
    command_topic: nowhere,
    ...(platform === 'select' && { options: ['removed'] }),
    ...(platform === 'event' && { event_types: ['removed'] }),
  }));
  const { device = { identifiers: [deviceIdOf(topic)], name: 'Removed' }, ...rest } = present ?? {};
  return { ...rest, device, origin: ORIGIN, components: { ...components, ...present?.components } };
}

function deviceIdOf(topic: string): string {
  return ['tty2mqtt', ...topic.split('/').slice(-3, -1)].join(':');
}

function slug(name: string): string {
  const plain = name.toLowerCase().replaceAll('ß', 'ss').normalize('NFKD').replace(/\p{M}/gu, '');
  return plain
    .replace(/[^a-z0-9]+/g, '_')
    .slice(0, 100)
    .replace(/^_|_$/g, '');
}
