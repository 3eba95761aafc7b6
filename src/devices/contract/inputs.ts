import { field, type MapField } from '../../schema/index.ts';

export type InputsConfig = Record<string, { name?: string }>;

/** The `inputs` key of a device whose inputs have these ids. */
export function inputsField(ids: readonly string[]): MapField {
  const input = field.group('A switch, a button or a contact', { name: field.text('The name that people see') });
  return field.map('Names for inputs that have no meter', ids, input);
}
