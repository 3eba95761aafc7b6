import { clamp } from '../../common/index.ts';
import { type CounterPoint, meterKindOf, scaleOf, watchesForLeak } from '../../devices/index.ts';
import { familyOf, PERIOD_NAMES, PLAIN_PULSES, unitNamed } from '../../metering/index.ts';
import { type Component, FINEST_STEP, lookUp, type Owner } from './component.ts';
import { answerButton } from './problem-components.ts';
import { counterLeaf } from './throttled-topics.ts';

/** A number's box is as wide as the digits of its `max` and `step`, and more than ten of them would cover the label. */
const DIAL_RANGE = { max: 9_999_999, step: FINEST_STEP };
const DIAL_RANGE_IN_SMALL_UNITS = { max: 9_999_999_999, step: 1 };
const SMALL_UNITS = ['Wh', 'L', PLAIN_PULSES];
const RATES: Record<string, { deviceClass?: string; word: string; decimals: number }> = {
  W: { deviceClass: 'power', word: 'power', decimals: 0 },
  'm³/h': { deviceClass: 'volume_flow_rate', word: 'flow', decimals: 3 },
  'L/min': { deviceClass: 'volume_flow_rate', word: 'flow', decimals: 1 },
  Hz: { deviceClass: 'frequency', word: 'rate', decimals: 2 },
};

export function counterComponents(point: CounterPoint, { name, topics, readOnly, firstUnits }: Owner): Component[] {
  const { id, label, config, disabledAtFirst = false } = point;
  const { unit, pulsesPerUnit } = scaleOf(config);
  const isMeter = unit !== PLAIN_PULSES;
  const { kinds, rateUnit } = unitNamed(unit);
  const rate = RATES[rateUnit] ?? { word: 'rate', decimals: 2 };
  // Statistics cannot go on in a unit that does not convert. Such a unit gets entities of its own, which begin cleanly.
  const family = familyOf(unit) === familyOf(firstUnits[id] ?? unit) ? '' : `_${familyOf(unit)}`;
  const hasDecimals = point.mayHaveDecimals && pulsesPerUnit === 1 && !SMALL_UNITS.includes(unit);
  const decimals = hasDecimals ? 3 : clamp(Math.ceil(Math.log10(pulsesPerUnit)), 0, 3);
  // A unit that does not fit its class gets the entity rejected.
  const deviceClass = kinds.find((kind) => kind === meterKindOf(config));

  const part = (field: string, title: string, unitOfPart: string, enabled: boolean): Component => ({
    platform: 'sensor',
    key: `counter_${id}_${field}`,
    name: title,
    state_topic: topics.throttled(name, counterLeaf(id, unit)),
    value_template: lookUp(field),
    unit_of_measurement: unitOfPart,
    enabled_by_default: enabled && !disabledAtFirst,
  });
  const amount = (field: string, title: string, enabled: boolean): Component => ({
    ...part(field, title, unit, enabled),
    key: `counter_${id}_${field}${family}`,
    suggested_display_precision: decimals,
  });
  const range = SMALL_UNITS.includes(unit) ? DIAL_RANGE_IN_SMALL_UNITS : DIAL_RANGE;
  // No state class: any of them would book a correction of the dial as consumption.
  const reading = {
    ...amount('reading', `${label} reading`, isMeter),
    icon: 'mdi:counter',
    // A dial often has more decimals than a pulse.
    suggested_display_precision: Math.max(decimals, -Math.log10(range.step)),
  };
  // A number that followed the dial would fill the activity log, and replace what somebody is typing.
  const setDial: Component = {
    ...part('dial_set_to', `Set ${label} dial`, unit, isMeter),
    key: reading.key,
    idName: reading.name,
    platform: 'number',
    entity_category: 'config',
    min: 0,
    ...range,
    mode: 'box',
    command_topic: topics.command(name, point),
    value_template: `{% set to = value_json.get('dial_set_to') if value_json is defined else None %}{{ to if to is number and 0 <= to <= ${range.max} else None }}`,
  };
  const heldButton = (choice: string): Component => ({
    ...answerButton(
      topics,
      `counter_${id}_held_${choice}${family}`,
      `${label} ${choice} held pulses`,
      topics.command(name, point, 'held'),
      choice,
    ),
    enabled_by_default: !disabledAtFirst,
  });
  const leak: Component = {
    platform: 'binary_sensor',
    key: `counter_${id}_leak`,
    name: `${label} leak`,
    device_class: deviceClass === 'water' ? 'moisture' : 'problem',
    state_topic: topics.throttled(name, counterLeaf(id, unit)),
    value_template: "{{ {true: 'ON', false: 'OFF'}.get(value_json.get('leak')) if value_json is defined else None }}",
  };
  const leakTopic = topics.command(name, point, 'leak');
  const clearLeak = answerButton(topics, `counter_${id}_leak_clear`, `${label} clear leak alarm`, leakTopic, 'clear');

  return [
    { ...amount('total', label, true), device_class: deviceClass, state_class: isMeter ? 'total' : undefined },
    {
      ...part('rate', `${label} ${rate.word}`, rateUnit, isMeter),
      key: `counter_${id}_rate${family}`,
      device_class: rate.deviceClass,
      suggested_display_precision: rate.decimals,
      state_class: isMeter ? 'measurement' : undefined,
    },
    { ...reading, key: `${reading.key}_state` },
    {
      ...part('pulses', `${label} pulses`, PLAIN_PULSES, false),
      entity_category: 'diagnostic',
      suggested_display_precision: 0,
    },
    ...(isMeter ? PERIOD_NAMES : []).map((field) => ({
      ...amount(field, `${label} ${field.replace('_', ' ')}`, field === 'today'),
      icon: 'mdi:calendar',
    })),
    ...(watchesForLeak(config) ? [leak] : []),
    ...(config.on_leak && !readOnly ? [clearLeak] : []),
    ...(readOnly ? [] : [setDial, heldButton('book'), heldButton('discard')]),
  ];
}
