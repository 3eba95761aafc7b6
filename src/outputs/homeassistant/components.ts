import { nest, own, type Scalar } from '../../common/index.ts';
import { isButton, type Point, type RelayPoint, type SettingPoint, showsPresses } from '../../devices/index.ts';
import { type Component, FINEST_STEP, lookUp, type Owner } from './component.ts';
import { counterComponents } from './counter-components.ts';

const DECIMALS: Record<string, number> = { V: 2, A: 3, W: 2, Wh: 2, Ah: 3, '°C': 1 };
/** The voltage across a shunt is only millivolts. */
const SHUNT_DECIMALS = 6;
/**
 * Home Assistant keeps a cover's last position while that is unknown, and greys out an arrow at 0 and at 100. So such
 * a position moves off its end by 1.
 */
const POSITION =
  "{% set position = value_json.get('position') if value_json is defined else None %}" +
  "{{ position if position is number else {0: 1, 100: 99}.get(state_attr(entity_id, 'current_position'), '') }}";

/** The template can read the last position only while the cover is available, so it needs this state again then. */
export function isUnknownPosition(_topic: string, payload: string): boolean {
  return payload === '{"state":null,"position":null}';
}

export function componentsOf(point: Point, owner: Owner): Component[] {
  const { topics, name, readOnly } = owner;
  const base = {
    // A sketch may have both `a.b` and `a_b`.
    key: `${point.kind}_${point.kind === 'sensor' ? point.id : point.id.replaceAll('.', '_')}`,
    name: point.label,
    state_topic: topics.state(name, point),
    enabled_by_default: point.disabledAtFirst ? false : undefined,
  };
  const control = { ...base, command_topic: topics.command(name, point) };
  switch (point.kind) {
    case 'counter':
      return point.isNoMeter ? [] : counterComponents(point, owner);
    case 'input': {
      // An input with a class is a contact, such as a door's, and nobody presses that.
      const button = point.config.class ? { ...base, enabled_by_default: false } : base;
      return [
        { ...base, platform: 'binary_sensor', device_class: point.config.class },
        ...(showsPresses(point, owner.points) ? [pressEvent(button, topics.press(name, point.id))] : []),
      ];
    }
    case 'cover': {
      const commands = { command_topic: control.command_topic, set_position_topic: control.command_topic };
      const states = { value_template: lookUp('state'), position_topic: base.state_topic, position_template: POSITION };
      return [{ ...base, platform: 'cover', device_class: point.config.class, ...states, ...(!readOnly && commands) }];
    }
    case 'relay':
      if (point.cover !== undefined) return [];
      if (readOnly) return [{ ...base, key: `${base.key}_state`, platform: 'binary_sensor' }];
      return [{ ...control, platform: 'switch' }, ...pulseButton(point, base.key, owner)];
    case 'light': {
      const abilities = { supported_color_modes: ['rgb'], brightness: true, flash: false, transition: false };
      // As the device's configuration, an LED is not one of the lights of its room.
      const light = { ...control, platform: 'light', schema: 'json', entity_category: 'config', ...abilities };
      return readOnly ? [] : [light];
    }
    case 'sensor':
      return [
        {
          ...base,
          platform: 'sensor',
          device_class: point.quantity,
          unit_of_measurement: point.unit,
          // Home Assistant refuses an energy as a measurement, and only a counter knows what a restart means for a total.
          state_class: point.quantity === 'energy' ? undefined : 'measurement',
          // A sensor that fails has its topic cleared, which would leave the last value standing.
          value_template: '{{ value or None }}',
          suggested_display_precision: own(DECIMALS, point.unit ?? ''),
        },
      ];
    case 'measurement':
      return [
        {
          ...base,
          platform: 'sensor',
          state_topic: topics.throttled(name, 'measurement'),
          value_template: lookUp(point.id),
          suggested_display_precision: point.id.startsWith('shunt') ? SHUNT_DECIMALS : DECIMALS[point.unit],
          device_class: point.quantity,
          unit_of_measurement: point.unit,
          state_class: point.lifetimeTotal ? 'total' : 'measurement',
          enabled_by_default: !point.rarelyNeeded,
        },
      ];
    case 'setting':
      return readOnly ? [] : settingComponents(point, { ...control, entity_category: 'config' });
    case 'action': {
      const { state_topic: _none, ...button } = control;
      if (readOnly || !isButton(point)) return [];
      return [
        {
          ...button,
          platform: 'button',
          entity_category: 'config',
          device_class: point.id === 'restart' ? 'restart' : undefined,
        },
      ];
    }
  }
}

type Base = { key: string; name: string; [option: string]: unknown };

function pressEvent(input: Base, topic: string): Component {
  return {
    ...input,
    key: `${input.key}_press`,
    name: `${input.name} press`,
    platform: 'event',
    device_class: 'button',
    state_topic: topic,
    event_types: ['press'],
  };
}

function pulseButton(point: RelayPoint, key: string, { topics, name }: Owner): Component[] {
  if (point.config.pulse_s === undefined) return [];
  const press = { command_topic: topics.command(name, point, 'pulse'), payload_press: String(point.config.pulse_s) };
  return [{ key: `${key}_pulse`, platform: 'button', name: `${point.label} pulse`, ...press }];
}

function settingComponents({ id, field }: SettingPoint, base: Base): Component[] {
  const setting = (value: Scalar): string => JSON.stringify(nest({ [id]: value }));
  const templates = {
    value_template: lookUp(...id.split('.')),
    command_template: setting('?').replace('"?"', ' {{ value }} '),
  };
  switch (field.kind) {
    case 'boolean':
      // Jinja renders a JSON boolean as True or False.
      return [
        {
          ...base,
          platform: 'switch',
          value_template: templates.value_template,
          state_on: 'True',
          state_off: 'False',
          payload_on: setting(true),
          payload_off: setting(false),
        },
      ];
    case 'number': {
      const range = { min: field.min, max: field.max, step: field.integer ? 1 : FINEST_STEP, mode: 'box' };
      return [{ ...base, platform: 'number', ...templates, ...range, unit_of_measurement: field.unit }];
    }
    case 'choice': {
      const name = field.unit ? `${base.name} (${field.unit})` : base.name;
      return [
        {
          ...base,
          name,
          platform: 'select',
          ...templates,
          command_template: setting('{{ value }}'),
          options: field.options.map(String),
        },
      ];
    }
    case 'text':
      return [];
  }
}
