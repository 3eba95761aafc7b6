import { multiselect } from '@clack/prompts';
import { messageOf, printable } from '../../common/index.ts';
import {
  FIELD_NAMES,
  type FieldValue,
  type FieldValues,
  overhear,
  quantityOf,
  scaleOfPrinted,
  sensorsField,
} from '../../devices/index.ts';
import { field, matching, type ScalarField } from '../../schema/index.ts';
import { answerTo, askFor, askForName, choose, runMenu, type Task } from './answers.ts';
import { heldByGateway } from './board.ts';
import type { DeviceDraft } from './device-draft.ts';
import { addMeter } from './meters.ts';
import { say } from './say.ts';

const NO_UNIT = 'none';
const UNIT_FIELD = sensorsField().entry.fields.unit as ScalarField;
const FIELD_NAME = field.text('', { allowed: FIELD_NAMES.allowed, normalise: matching(FIELD_NAMES.pattern) });

/** Offers the fields that were heard, and those that the config has, first as counters and then as sensors. */
export async function askForFields(device: DeviceDraft, heard: FieldValues): Promise<void> {
  const { counters: known = {}, sensors: knownSensors = {} } = device.config;
  const numbers = [...heard].filter(([, { value }]) => value !== null).map(([id]) => id);
  const all = [...new Set([...numbers, ...Object.keys({ ...known, ...knownSensors })])];
  const usable = all.filter((id) => FIELD_NAMES.pattern.test(id));
  const leftOut = printable(all.filter((id) => !usable.includes(id)).join(', '));
  if (leftOut) say.warn(`Left out: ${leftOut}. Allowed are ${FIELD_NAMES.allowed}.`);

  const pick = async (group: string, question: string, offered: string[], listed: object): Promise<string[]> => {
    const options = offered.map((id) => ({ value: id, label: labelOf(id, heard.get(id)) }));
    const message = `${question} (Space picks, Enter goes on)`;
    const initialValues = offered.filter((id) => id in listed);
    const picked =
      offered.length > 0
        ? await answerTo<string[]>(multiselect({ message, options, initialValues, required: false }))
        : [];
    for (const id of Object.keys(listed)) if (!picked.includes(id)) device.delete([group, id]);
    return picked;
  };
  const couldCount = (id: string): boolean => id in known || mayBeCount(heard.get(id));
  const counters = await pick('counters', 'Which fields are counts that only go up?', usable.filter(couldCount), known);
  for (const id of counters) if (!(id in known)) await addMeter(device, id, scaleOfPrinted(heard.get(id)?.unit));

  // A field that has just become a counter is no sensor any more. One that the config had as both may stay so.
  const others = usable.filter((id) => !counters.includes(id) || (id in known && id in knownSensors));
  for (const id of await pick('sensors', 'Which are measurements, such as a voltage?', others, knownSensors))
    if (!(id in knownSensors)) await askForSensor(device, id, heard.get(id)?.unit);
}

function labelOf(id: string, printed: FieldValue | undefined): string {
  return printed ? `${id} (${[printed.value ?? 'no number', printed.unit ?? []].flat().join(' ')})` : id;
}

/** A voltage or a temperature is no count. */
function mayBeCount(printed: FieldValue | undefined): boolean {
  return (printed?.value ?? 0) >= 0 && (quantityOf(printed?.unit) ?? 'energy') === 'energy';
}

export function fieldTasks(device: DeviceDraft): Task[] {
  const pickAgain = async (): Promise<void> => askForFields(device, await fieldsOf(device));
  const sensors = Object.entries(device.config.sensors ?? {}).map(([id, { name = id }]) => {
    const tasks = [
      { label: 'Its name and unit', run: () => askForSensor(device, id) },
      { label: 'Remove it', run: () => device.delete(['sensors', id]) },
    ];
    return { label: `The sensor ${name}`, run: () => runMenu(`${name}: what do you want to do?`, tasks, 'Nothing') };
  });
  return [
    { label: 'Choose among its fields', run: pickAgain },
    { label: 'Add a field by its name', run: () => addFieldByName(device) },
    ...sensors,
  ];
}

/** Listens for the device's fields. Finds none if the running gateway holds the port, as it shows only configured ones. */
async function fieldsOf({ config: { port, baud }, session }: DeviceDraft): Promise<FieldValues> {
  if (heldByGateway(port, session)) return new Map();
  say.step(`Waiting for the fields that ${port} sends…`);
  const heard = await overhear(port, baud, false, session.signal).catch(
    (error) => void say.info(`Its fields cannot be shown now. ${messageOf(error)}`),
  );
  session.signal.throwIfAborted();
  return heard?.fields ?? new Map();
}

async function addFieldByName(device: DeviceDraft): Promise<void> {
  const { counters, sensors } = device.config;
  const objection = (id: string): string | undefined =>
    id in { ...counters, ...sensors } ? 'The config has that field already' : undefined;
  const id = await askFor(FIELD_NAME, "The field's name, as the sketch prints it", undefined, objection);
  const isCount = await choose(`What is ${id}?`, [
    { value: false, label: 'A measurement, such as a voltage' },
    { value: true, label: 'A count that only goes up' },
  ]);
  await (isCount ? addMeter(device, id) : askForSensor(device, id));
}

async function askForSensor(device: DeviceDraft, id: string, printedUnit = NO_UNIT): Promise<void> {
  const before = device.config.sensors?.[id];
  const suggestion = before?.name ?? device.earlier?.labels[`sensor/${id}`] ?? id;
  const name = await askForName(`What does ${id} measure? Give it a name`, suggestion);
  const unit = await askFor(UNIT_FIELD, `Its unit: V, A, W, °C, any other, or ${NO_UNIT}`, before?.unit ?? printedUnit);
  device.set(['sensors', id], { name, unit: unit === NO_UNIT ? undefined : unit });
}
