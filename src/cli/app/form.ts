import { isRecord, mapValues } from '../../common/index.ts';
import { ConfigError, DEVICE_NAME, deviceField, GATEWAY_FIELDS } from '../../config/index.ts';
import { deviceTypes, sensorsField } from '../../devices/index.ts';
import { type Field, type Fields, field, type MapField, type ScalarField } from '../../schema/index.ts';

// The form of a Home Assistant app has no maps with free keys. So devices, meters and sensors are flat lists, in which each
// entry names its key.

const KEY_PATTERN = `match(${DEVICE_NAME.source})`;
const isScalar = (each: Field): each is ScalarField => each.kind !== 'group' && each.kind !== 'map';
const scalarsOf = (fields: Fields): Fields =>
  Object.fromEntries(Object.entries(fields).filter(([, each]) => isScalar(each)));

const DEVICE_FIELDS: Fields = {
  key: field.text('A short name for its topics, such as cellar', { required: true }),
  ...Object.assign({}, ...deviceTypes.map((type) => scalarsOf(deviceField(type).fields))),
  type: field.choice(
    'The kind of device',
    deviceTypes.map(({ name }) => name),
    { required: true },
  ),
};
const METER_FIELDS: Fields = {
  device: field.text('The key of its device', { required: true }),
  input: field.integer('The input or channel that it is wired to', 0, 12),
  field: field.text('In place of the input, for the type lines: the name of its field'),
  ...Object.assign({}, ...deviceTypes.map(({ options }) => (options?.counters as MapField | undefined)?.entry.fields)),
};
const SENSOR_FIELDS: Fields = {
  device: field.text('The key of its device', { required: true }),
  field: field.text('The name of its field', { required: true }),
  ...sensorsField().entry.fields,
};
const OTHER_FIELDS: Fields = Object.fromEntries(
  ['time_zone', 'commit_interval_s', 'log_level'].map((key) => [key, GATEWAY_FIELDS[key] as Field]),
);

/** The `schema` of the app's config.yaml. */
export function formSchema(): object {
  return {
    devices: [{ ...mapValues(DEVICE_FIELDS, typeOf), key: KEY_PATTERN }],
    meters: [{ ...mapValues(METER_FIELDS, typeOf), device: KEY_PATTERN }],
    sensors: [{ ...mapValues(SENSOR_FIELDS, typeOf), device: KEY_PATTERN }],
    ...mapValues(OTHER_FIELDS, typeOf),
  };
}

export function formTranslations(): object {
  const labels = (fields: Fields): object => mapValues(fields, ({ title }, name) => ({ name, description: title }));
  return {
    configuration: {
      devices: {
        name: 'Devices',
        description: "The app's log lists the serial ports that it finds.",
        fields: labels(DEVICE_FIELDS),
      },
      meters: {
        name: 'Meters',
        description: 'What is wired to the inputs of the devices.',
        fields: labels(METER_FIELDS),
      },
      sensors: {
        name: 'Sensors',
        description: 'The measurements among the fields that a sketch prints.',
        fields: labels(SENSOR_FIELDS),
      },
      ...labels(OTHER_FIELDS),
    },
  };
}

/** A port is plain text: the Supervisor's own type for it would keep all devices down while one is unplugged. */
function typeOf(declared: Field): string {
  const optional = declared.required ? '' : '?';
  if (declared.kind === 'choice') return `list(${declared.options.join('|')})${optional}`;
  if (declared.kind === 'number')
    return `${declared.integer ? 'int' : 'float'}(${declared.min},${declared.max})${optional}`;
  return `${declared.kind === 'boolean' ? 'bool' : 'str'}${optional}`;
}

/** The form's values in the shape of a config file. */
export function valuesOfForm(options: unknown): object {
  const { devices = [], meters = [], sensors = [], ...others } = isRecord(options) ? options : {};
  const entries = (list: unknown): Record<string, unknown>[] =>
    (Array.isArray(list) ? list : [])
      .filter(isRecord)
      .map((entry) => Object.fromEntries(Object.entries(entry).filter(([, value]) => value !== '' && value !== null)));
  const byKey = new Map<string, Record<string, unknown>>();
  for (const { key, ...device } of entries(devices)) {
    if (byKey.has(String(key)))
      throw new ConfigError(`The app's configuration has two devices with the key ${key}. Give each its own.`);
    byKey.set(String(key), device);
  }
  const addAll = (list: unknown, word: string, group: 'counters' | 'sensors'): void => {
    for (const { device: key, input, field: fieldName, ...entry } of entries(list)) {
      if ((input === undefined) === (fieldName === undefined))
        throw new ConfigError(
          `The app's configuration has a ${word} of ${key} that needs either an input or a field. Give just one.`,
        );
      const [id, place] = input === undefined ? [String(fieldName), 'field'] : [String(input), 'input'];
      const device = byKey.get(String(key)) ?? {};
      const others = (device[group] ?? {}) as object;
      if (Object.hasOwn(others, id))
        throw new ConfigError(`The app's configuration has two ${word}s on ${place} ${id} of ${key}. Remove one.`);
      byKey.set(String(key), { ...device, [group]: { ...others, [id]: entry } });
    }
  };
  addAll(meters, 'meter', 'counters');
  addAll(sensors, 'sensor', 'sensors');
  return { ...others, devices: Object.fromEntries(byKey) };
}
