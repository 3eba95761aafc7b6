import { log, multiselect } from '@clack/prompts';
import { type DeviceType, FIELD_NAMES, type FieldValues, type SensorsConfig } from '../../devices/index.ts';
import type { MapField, ScalarField } from '../../schema/index.ts';
import { answerTo, askFor } from './answers.ts';
import type { Draft } from './draft.ts';
import { askForMeter, type MeteredDevice } from './meters.ts';

const NO_UNIT = 'none';

export interface DeviceWithFields extends Pick<MeteredDevice, 'key' | 'type' | 'known'> {
  /** Empty where the port is in use, as it is by a running gateway. */
  heard: FieldValues;
  /** The sensors that the config has now. */
  knownSensors: SensorsConfig;
}

/** Offers the fields that were heard, and those that the config has, first as counters and then as sensors. */
export async function askForFields(device: DeviceWithFields, draft: Draft): Promise<void> {
  const { key, type, heard, known, knownSensors } = device;
  const all = [...new Set([...heard.keys(), ...Object.keys({ ...known, ...knownSensors })])];
  const usable = all.filter((id) => FIELD_NAMES.pattern.test(id));
  if (usable.length < all.length) log.warn(`Some fields are left out. Allowed are ${FIELD_NAMES.allowed}.`);

  const pick = async (group: string, question: string, offered: string[], listed: object): Promise<string[]> => {
    const options = offered.map((id) => ({
      value: id,
      label: heard.has(id) ? `${id} (${heard.get(id) ?? 'no number'})` : id,
    }));
    const message = `${question} (Space picks, Enter goes on)`;
    const initialValues = Object.keys(listed);
    const picked =
      offered.length > 0
        ? await answerTo<string[]>(multiselect({ message, options, initialValues, required: false }))
        : [];
    for (const id of initialValues) if (!picked.includes(id)) draft.delete(['devices', key, group, id]);
    return picked;
  };
  const couldCount = (id: string): boolean => id in known || /^\d+$/.test(String(heard.get(id) ?? 0));
  const counters = await pick('counters', 'Which fields are counts that only go up?', usable.filter(couldCount), known);
  for (const id of counters) await askForMeter({ key, type, known, trial: undefined }, id, draft, 'in the field');

  const others = usable.filter((id) => !counters.includes(id) || id in knownSensors);
  for (const id of await pick('sensors', 'Which are measurements, such as a voltage?', others, knownSensors))
    await askForSensor(type, id, knownSensors[id], ['devices', key, 'sensors', id], draft);
}

async function askForSensor(
  type: DeviceType,
  id: string,
  before: SensorsConfig[string] | undefined,
  path: string[],
  draft: Draft,
): Promise<void> {
  const { name, unit } = (type.options as { sensors: MapField }).sensors.entry.fields;
  draft.set(
    [...path, 'name'],
    await askFor(name as ScalarField, `What does ${id} measure? Give it a name`, before?.name ?? id),
  );
  const chosen = await askFor(
    unit as ScalarField,
    `Its unit: V, A, W, °C, any other, or ${NO_UNIT}`,
    before?.unit ?? NO_UNIT,
  );
  if (chosen === NO_UNIT) draft.delete([...path, 'unit']);
  else draft.set([...path, 'unit'], chosen);
}
