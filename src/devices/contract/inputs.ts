import { field, type MapField } from '../../schema/index.ts';

export interface InputConfig {
  name?: string;
  class?: string;
  invert?: boolean;
  on_press?: string;
}

export type InputsConfig = Record<string, InputConfig>;

/** Home Assistant's classes of a binary sensor. */
const INPUT_CLASSES = `battery battery_charging carbon_monoxide cold connectivity door garage_door gas heat light lock
  moisture motion moving occupancy opening plug power presence problem running safety smoke sound tamper update
  vibration window`.split(/\s+/);

/** The `inputs` key of a device whose inputs have these ids. */
export function inputsField(ids: readonly string[]): MapField {
  const input = field.group('A switch, a button or a contact', {
    name: field.text('The name that people see'),
    class: field.choice('What Home Assistant shows it as', INPUT_CLASSES),
    invert: field.boolean('A closed contact is OFF, as for a reed contact on a door'),
    on_press: field.text('A command for each press, such as cabinet/cover/lounge/set STEP'),
  });
  return field.map('Inputs that have no meter', ids, input);
}
