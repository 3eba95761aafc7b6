import { isRecord, mapValues } from '../../common/index.ts';
import { ConfigError, DEVICE_NAME, deviceField, GATEWAY_FIELDS } from '../../config/index.ts';
import { deviceTypes } from '../../devices/index.ts';
import { type Field, type Fields, field, type MapField, type ScalarField } from '../../schema/index.ts';

// The form of a Home Assistant app has no maps with free keys. So devices and meters are flat lists, in which each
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
  input: field.integer('The input or channel that it is wired to', 0, 8, { required: true }),
  ...Object.assign({}, ...deviceTypes.map(({ options }) => (options?.counters as MapField | undefined)?.entry.fields)),
};
const OTHER_FIELDS: Fields = Object.fromEntries(
  ['time_zone', 'commit_interval_s', 'log_level'].map((key) => [key, GATEWAY_FIELDS[key] as Field]),
);

/** The `schema` of the app's config.yaml. */
export function formSchema(): object {
  return {
    devices: [{ ...mapValues(DEVICE_FIELDS, typeOf), key: KEY_PATTERN }],
    meters: [{ ...mapValues(METER_FIELDS, typeOf), device: KEY_PATTERN }],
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
  const { devices = [], meters = [], ...others } = isRecord(options) ? options : {};
  const entries = (list: unknown): Record<string, unknown>[] =>
    (Array.isArray(list) ? list : [])
      .filter(isRecord)
      .map((entry) => Object.fromEntries(Object.entries(entry).filter(([, value]) => value !== '' && value !== null)));
  const byKey = new Map<string, Record<string, unknown> & { counters?: Record<string, object> }>();
  for (const { key, ...device } of entries(devices)) {
    if (byKey.has(String(key)))
      throw new ConfigError(`The app's configuration has two devices with the key ${key}. Give each its own.`);
    byKey.set(String(key), device);
  }
  for (const { device: key, input, ...meter } of entries(meters)) {
    const device = byKey.get(String(key)) ?? {};
    if (device.counters?.[String(input)])
      throw new ConfigError(`The app's configuration has two meters on input ${input} of ${key}. Remove one.`);
    byKey.set(String(key), { ...device, counters: { ...device.counters, [String(input)]: meter } });
  }
  return { ...others, devices: Object.fromEntries(byKey) };
}
