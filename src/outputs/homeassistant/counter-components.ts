import { clamp } from '../../common/index.ts';
import { type CounterPoint, meterKindOf, scaleOf } from '../../devices/index.ts';
import { familyOf, PERIOD_NAMES, PLAIN_PULSES, unitNamed } from '../../metering/index.ts';
import { type Component, FINEST_STEP, lookUp, type Owner } from './component.ts';
import { counterLeaf } from './throttled-topics.ts';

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
  const decimals = clamp(Math.ceil(Math.log10(pulsesPerUnit)), 0, 3);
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
  // No state class: any of them would book a correction of the dial as consumption.
  const { suggested_display_precision: _, ...reading } = amount('reading', `${label} reading`, isMeter);
  const dial = {
    platform: 'number',
    command_topic: topics.command(name, point),
    min: 0,
    max: 1e12,
    step: FINEST_STEP,
    mode: 'box',
    entity_category: 'config',
  };
  const heldButton = (choice: string, title: string): Component => ({
    ...{
      platform: 'button',
      key: `counter_${id}_held_${choice}${family}`,
      name: `${label} ${title} held pulses`,
      entity_category: 'config',
    },
    ...{
      command_topic: topics.command(name, point, 'held'),
      payload_press: choice,
      enabled_by_default: !disabledAtFirst,
    },
  });
  const leak: Component = {
    ...{ platform: 'binary_sensor', key: `counter_${id}_leak`, name: `${label} leak` },
    device_class: deviceClass === 'water' ? 'moisture' : 'problem',
    state_topic: topics.throttled(name, counterLeaf(id, unit)),
    value_template: "{{ {true: 'ON', false: 'OFF'}.get(value_json.get('leak')) if value_json is defined else None }}",
  };

  return [
    { ...amount('total', label, true), device_class: deviceClass, state_class: isMeter ? 'total' : undefined },
    {
      ...part('rate', `${label} ${rate.word}`, rateUnit, isMeter),
      ...{
        key: `counter_${id}_rate${family}`,
        device_class: rate.deviceClass,
        suggested_display_precision: rate.decimals,
      },
      state_class: isMeter ? 'measurement' : undefined,
    },
    readOnly
      ? { ...reading, key: `${reading.key}_state`, suggested_display_precision: decimals }
      : { ...reading, ...dial },
    {
      ...part('pulses', `${label} pulses`, PLAIN_PULSES, false),
      entity_category: 'diagnostic',
      suggested_display_precision: 0,
    },
    ...(isMeter ? PERIOD_NAMES : []).map((field) => ({
      ...amount(field, `${label} ${field.replace('_', ' ')}`, field === 'today'),
      icon: 'mdi:calendar',
    })),
    ...(config.leak_after_h === undefined ? [] : [leak]),
    ...(readOnly ? [] : [heldButton('book', 'book'), heldButton('discard', 'discard')]),
  ];
}
