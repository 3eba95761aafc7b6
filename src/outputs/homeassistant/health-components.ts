import type { Topics } from '../mqtt/index.ts';
import type { Component } from './component.ts';

/** Home Assistant refuses a longer state. */
const LONGEST_STATE = 255;

/** On while the device has a problem; the messages are an attribute. The gateway's own sensor shows them all. */
export function problemSensor(topics: Topics, device: string | undefined): Component {
  const all = "value_json.get('problems', [])";
  const problems = device === undefined ? all : `${all} | selectattr('device', 'eq', '${device}') | list`;
  return {
    ...{
      key: 'problem',
      name: 'Problem',
      platform: 'binary_sensor',
      device_class: 'problem',
      entity_category: 'diagnostic',
    },
    state_topic: topics.bridge('health'),
    value_template: `{{ 'ON' if ${problems} else 'OFF' }}`,
    json_attributes_topic: topics.bridge('health'),
    json_attributes_template: `{{ {'problems': ${problems} | map(attribute='message') | list} | tojson }}`,
    // The sensor stays available while the device is offline, when it matters most.
    availability: [{ topic: topics.bridge('state') }],
  };
}

/** A service call succeeds once its message is sent. Only this sensor shows that a command was refused, and why. */
export function lastCommandSensor(topics: Topics, device: string): Component {
  return {
    ...{ key: 'last_command', name: 'Last command', platform: 'sensor', entity_category: 'diagnostic' },
    state_topic: topics.device(device, 'result'),
    value_template: `{{ 'OK' if value_json.ok else ('Refused: ' ~ value_json.error)[:${LONGEST_STATE}] }}`,
    availability: [{ topic: topics.bridge('state') }],
  };
}

/** The two answers to the problem `other_totals`. */
export function otherTotalsButtons(topics: Topics, device: string): Component[] {
  return Object.entries({ take: 'Take other totals', ignore: 'Ignore other totals' }).map(([choice, name]) => ({
    ...{ key: `other_totals_${choice}`, name, platform: 'button', entity_category: 'config' },
    command_topic: topics.command(device, { kind: 'action', id: 'other_totals' }),
    payload_press: choice,
    availability: [{ topic: topics.bridge('state') }],
  }));
}

export function gatewayComponents(topics: Topics): Component[] {
  const health = { state_topic: topics.bridge('health'), entity_category: 'diagnostic' };
  const figure = (key: string, name: string, field: string, deviceClass: string, unit: string): Component => ({
    ...{ ...health, key, name, platform: 'sensor', value_template: `{{ value_json.${field} }}` },
    ...{
      device_class: deviceClass,
      unit_of_measurement: unit,
      suggested_display_precision: 0,
      enabled_by_default: false,
    },
  });
  const storage = "{{ 'ON' if value_json.storage_error else 'OFF' }}";
  return [
    problemSensor(topics, undefined),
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
