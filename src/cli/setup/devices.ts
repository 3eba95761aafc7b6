import { existsSync, realpathSync } from 'node:fs';
import { resolve } from 'node:path';
import { confirm, log, multiselect } from '@clack/prompts';
import { ExplainedError, type Logger, messageOf } from '../../common/index.ts';
import { DEVICE_NAME, PORT_FIELD, resolveConfig } from '../../config/index.ts';
import {
  type CountersConfig,
  type DeviceConfig,
  type DeviceType,
  deviceTypeNamed,
  type FieldValues,
  type Found,
  overhear,
  probe,
  type SensorsConfig,
} from '../../devices/index.ts';
import { field, listedKeys, matching } from '../../schema/index.ts';
import { listPorts, parseTcpAddress, stableName } from '../../transport/index.ts';
import { answerTo, askFor } from './answers.ts';
import type { Draft } from './draft.ts';
import { askForFields } from './fields.ts';
import { askForMeters, type MeteredDevice } from './meters.ts';
import { Trial } from './trial.ts';

const ANOTHER = '';
const KEY = field.text('', { allowed: 'up to 64 letters, digits, _ and -', normalise: matching(DEVICE_NAME) });

export interface Search {
  draft: Draft;
  /** The devices already in the config, by key. */
  known: Record<string, DeviceConfig>;
  ports: string[];
  log: Logger;
  signal: AbortSignal;
}

export async function askForDevices(search: Search): Promise<void> {
  const keys = new Set(Object.keys(search.known));
  for (let more = true; more; ) {
    for (const port of await pickPorts(search)) {
      const key = await askForDevice(port, keys, search);
      if (key) keys.add(key);
    }
    more = keys.size === 0;
    if (more && !(await answerTo<boolean>(confirm({ message: 'No device is set up yet. Try again?' }))))
      throw new ExplainedError('Nothing is changed. To look around without a device, run "tty2mqtt demo".');
  }
}

async function pickPorts({ known, ports }: Search): Promise<string[]> {
  const given = ports.map(addressOf);
  const offers = [
    ...Object.entries(known).map(([key, { port, type }]) => ({
      value: port,
      hint: `${key}, ${type}: pick it to change its meters`,
    })),
    ...given.map((value) => ({ value, hint: undefined })),
    ...listPorts().map(({ path, product }) => ({ value: path, hint: product })),
  ].filter(({ value }, index, all) => all.findIndex((other) => isSamePort(other.value, value)) === index);
  const message = 'Which ports have a device? (Space picks, Enter goes on)';
  const options = [...offers, { value: ANOTHER, label: 'Another port, or tcp://host:port' }];
  const picked =
    offers.length === 0
      ? [ANOTHER]
      : await answerTo<string[]>(multiselect({ message, options, initialValues: given, required: false }));
  if (picked.includes(ANOTHER))
    picked.push(addressOf(await askFor(PORT_FIELD, 'The port, such as /dev/ttyUSB0 or tcp://host:port')));
  return picked.filter((port) => port !== ANOTHER);
}

/** Sets up the device on this port, and returns its key. Undefined if no device is found. */
async function askForDevice(port: string, keys: Set<string>, search: Search): Promise<string | undefined> {
  const { draft, known, signal } = search;
  const [knownKey, before] = Object.entries(known).find(([, device]) => isSamePort(device.port, port)) ?? [];
  const found: Found | undefined = before
    ? { type: deviceTypeNamed(before.type) as DeviceType, baud: before.baud }
    : await probe(port, signal, log.step).catch((error) => void log.warn(messageOf(error)));
  if (!found) return undefined;
  const { type, baud } = found;
  const objection = (name: string): string | undefined =>
    keys.has(name) || name === 'bridge' ? 'That one is taken' : undefined;
  const key =
    knownKey ??
    (await askFor(
      KEY,
      `Found: ${titleOf(type)}. A short name for its topics, such as cellar`,
      freeKey(type, keys),
      objection,
    ));
  if (!before)
    for (const [name, value] of Object.entries({ type: type.name, port, ...(baud && { baud }) }))
      draft.set(['devices', key, name], value);

  const { counters = {}, sensors = {} } = (before ?? {}) as { counters?: CountersConfig; sensors?: SensorsConfig };
  if (type.recognition.fieldsIn) {
    const heard = found.fields ?? (await fieldsOn(port, baud ?? type.baud, signal));
    await askForFields({ key, type, heard, known: counters, knownSensors: sensors }, draft);
  } else if (type.options?.counters) {
    // A config with no meters and no settings, so that the driver writes nothing by itself.
    const { bare } = resolveConfig({ devices: { bare: { type: type.name, port, baud } } }, '/').devices;
    await askForInputs({ key, type, known: counters }, new Trial(type, bare as DeviceConfig), search);
  }
  return key;
}

async function fieldsOn(port: string, baud: number, signal: AbortSignal): Promise<FieldValues> {
  log.step(`Waiting for the fields that ${port} sends…`);
  const heard = await overhear(port, baud, false, signal).catch(
    (error) => void log.info(`Its fields cannot be shown now. ${messageOf(error)}`),
  );
  return heard?.fields ?? new Map();
}

async function askForInputs(
  device: Pick<MeteredDevice, 'key' | 'type' | 'known'>,
  trial: Trial,
  { draft, log: driverLog }: Search,
): Promise<void> {
  const { type, known } = device;
  if (type.listenOnly) log.step('Waiting for its next report…');
  try {
    const isOpen = await trial.open(driverLog).then(
      () => true,
      (error) => void log.info(`Its pulses cannot be shown now. ${messageOf(error)}`),
    );
    // Only a connection shows which inputs the device has. Without one, offer all that it can have.
    const ids = isOpen ? trial.points.filter(({ kind }) => kind === 'counter').map(({ id }) => id) : inputsOf(type);
    const inputs = [...new Set([...ids, ...Object.keys(known)])];
    if (inputs.length > 0) await askForMeters({ ...device, inputs, trial: isOpen ? trial : undefined }, draft);
  } finally {
    await trial.close();
  }
}

function inputsOf({ options }: DeviceType): readonly string[] {
  return options?.counters?.kind === 'map' ? listedKeys(options.counters) : [];
}

function freeKey({ name }: DeviceType, taken: Set<string>): string {
  let key = name;
  for (let number = 2; taken.has(key); number++) key = `${name}-${number}`;
  return key;
}

function addressOf(port: string): string {
  return parseTcpAddress(port) ? port : stableName(resolve(port));
}

function isSamePort(one: string, other: string): boolean {
  return one === other || (existsSync(one) && existsSync(other) && realpathSync(one) === realpathSync(other));
}

/** A bare model number, such as X2, needs its maker. */
function titleOf({ maker, model }: DeviceType): string {
  return model.includes(' ') ? model : `${maker} ${model}`;
}
