import { type Answer, SHELL_HINT_START } from '../../common/index.ts';
import type { Topics } from '../mqtt/index.ts';
import { type Component, LONGEST_STATE } from './component.ts';

const ALL_PROBLEMS = "value_json.get('problems', [])";

/**
 * A device's page shows no attributes, so two sensors hold the message of its newest problem. The gateway's **Status**
 * is also on for any device's problem, so that one automation can watch them all.
 */
export function problemComponents(topics: Topics, device: string | undefined): Component[] {
  const own = `${ALL_PROBLEMS} | selectattr('device', 'eq', ${device === undefined ? 'none' : `'${device}'`}) | list`;
  const watched = device === undefined ? ALL_PROBLEMS : own;
  const base = {
    entity_category: 'diagnostic',
    state_topic: topics.bridge('health'),
    // The sensors stay available while the device is offline, when they matter most.
    availability: [{ topic: topics.bridge('state') }],
  };
  const elsewhere = `${watched} | map(attribute='device') | unique | join(', ')`;
  const messageSensor = (key: string, name: string, icon: string, part: string, otherwise: string): Component => ({
    ...base,
    key,
    name,
    platform: 'sensor',
    icon,
    value_template: `{% set own = ${own} %}{% if own %}${SPLIT_MESSAGE}{{ ${clipped(part)} }}{% else %}${otherwise}{% endif %}`,
  });
  return [
    {
      ...base,
      key: 'problem',
      name: 'Status',
      idName: 'Problem',
      platform: 'binary_sensor',
      device_class: 'problem',
      value_template: `{{ 'ON' if ${watched} else 'OFF' }}`,
      json_attributes_topic: topics.bridge('health'),
      json_attributes_template: `{{ {'problems': ${watched} | map(attribute='message') | list, 'details': ${watched}} | tojson }}`,
    },
    messageSensor(
      'problem_message',
      'Problem',
      'mdi:alert-circle-outline',
      'text[:cut]',
      `{{ ${clipped(`'See the device ' ~ ${elsewhere} if ${watched} else 'No problem'`)} }}`,
    ),
    messageSensor('problem_details', 'Problem details', 'mdi:text', `text[cut:] | trim or '–'`, '–'),
  ];
}

/** Sets `text`, and `cut` to the first end of a sentence that lets the rest fit into one state. */
const SPLIT_MESSAGE =
  `{% set text = ('(1 of ' ~ own | length ~ ') ' if own | length > 1 else '') ~ ` +
  `(own | max(attribute='since')).message.split('${SHELL_HINT_START}')[0] %}` +
  `{% set cut = text.find('. ', [text | length - ${LONGEST_STATE + 2}, 0] | max, ${LONGEST_STATE + 1}) + 1 ` +
  `or text.rfind('. ', 0, ${LONGEST_STATE + 1}) + 1 or ${LONGEST_STATE} %}`;

function clipped(expression: string): string {
  return `(${expression}) | truncate(${LONGEST_STATE}, false, '…', 0)`;
}

/** A button that is usable only while a problem asks for it. The commands work while the device is offline. */
export function answerButton(
  topics: Topics,
  key: string,
  name: string,
  commandTopic: string,
  payload: string,
): Component {
  const answer: Answer = { topic: commandTopic.slice(topics.base.length + 1), payload };
  const asked = `${ALL_PROBLEMS} | map(attribute='answers', default=[]) | sum(start=[])`;
  return {
    key,
    name,
    platform: 'button',
    entity_category: 'config',
    command_topic: commandTopic,
    payload_press: payload,
    availability: [
      { topic: topics.bridge('state') },
      {
        topic: topics.bridge('health'),
        value_template: `{{ 'online' if ${JSON.stringify(answer)} in ${asked} else 'offline' }}`,
      },
    ],
  };
}
