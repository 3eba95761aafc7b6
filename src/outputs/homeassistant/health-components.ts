import type { Topics } from '../mqtt/index.ts';
import { type Component, LONGEST_STATE } from './component.ts';
import { answerButton, problemComponents } from './problem-components.ts';

/** The entities that every device has, whatever it measures. */
export function deviceHealthComponents(topics: Topics, device: string, readOnly: boolean): Component[] {
  return [
    ...problemComponents(topics, device),
    connectionSensor(topics.device(device, 'availability'), [topics.bridge('state')]),
    ...(readOnly ? [] : [lastCommandSensor(topics, device), ...otherTotalsButtons(topics, device)]),
  ];
}

function connectionSensor(stateTopic: string, availability: string[]): Component {
  return {
    key: 'connection',
    name: 'Connection',
    platform: 'binary_sensor',
    entity_category: 'diagnostic',
    device_class: 'connectivity',
    state_topic: stateTopic,
    payload_on: 'online',
    payload_off: 'offline',
    availability: availability.map((topic) => ({ topic })),
  };
}

/** A service call succeeds once its message is sent. Only this sensor shows that a command was refused, and why. */
function lastCommandSensor(topics: Topics, device: string): Component {
  return {
    key: 'last_command',
    name: 'Last command',
    platform: 'sensor',
    entity_category: 'diagnostic',
    state_topic: topics.device(device, 'result'),
    value_template: `{{ 'OK' if value_json.ok else ('Refused: ' ~ value_json.error)[:${LONGEST_STATE}] }}`,
    availability: [{ topic: topics.bridge('state') }],
  };
}

/** The two answers to the problem `other_totals`. */
function otherTotalsButtons(topics: Topics, device: string): Component[] {
  const topic = topics.command(device, { kind: 'action', id: 'other_totals' });
  return [
    answerButton(topics, 'other_totals_take', 'Take other totals', topic, 'take'),
    answerButton(topics, 'other_totals_ignore', 'Ignore other totals', topic, 'ignore'),
  ];
}

export function gatewayComponents(topics: Topics): Component[] {
  const health = { state_topic: topics.bridge('health'), entity_category: 'diagnostic' };
  const figure = (key: string, name: string, field: string, deviceClass: string, unit: string): Component => ({
    ...health,
    key,
    name,
    platform: 'sensor',
    value_template: `{{ value_json.${field} }}`,
    device_class: deviceClass,
    unit_of_measurement: unit,
    suggested_display_precision: 0,
    enabled_by_default: false,
  });
  const storage = "{{ 'ON' if value_json.storage_error else 'OFF' }}";
  return [
    ...problemComponents(topics, undefined),
    connectionSensor(topics.bridge('state'), []),
    {
      ...health,
      key: 'storage',
      name: 'Storage',
      platform: 'binary_sensor',
      device_class: 'problem',
      value_template: storage,
    },
    figure('uptime', 'Uptime', 'uptime_s', 'duration', 's'),
    figure('memory', 'Memory', 'rss_mb', 'data_size', 'MiB'),
  ];
}
