import { ExplainedError, own } from '../../common/index.ts';
import type { DeviceType } from '../../devices/index.ts';
import { askForName, askYesNo, choose } from './answers.ts';
import { type EarlierDevice, surveyBroker } from './broker-survey.ts';
import type { DeviceDraft } from './device-draft.ts';
import { askWhatIsWired, findDevice, titleOf, withDevice } from './device-menu.ts';
import { askForFields } from './fields.ts';
import { keyFor } from './keys.ts';
import { addMeter, freeInputsOf } from './meters.ts';
import { nameableIdsOf } from './names.ts';
import { isSamePort, pickPorts } from './ports.ts';
import { say } from './say.ts';
import type { Session } from './session.ts';

export async function addFirstDevices(session: Session): Promise<void> {
  await addDevices(session);
  if (Object.keys(session.draft.devices).length > 0) return;
  if (await askYesNo('No device is set up yet. Try again?')) return addFirstDevices(session);
  throw new ExplainedError('Nothing is changed. To look around without a device, run "tty2mqtt demo".');
}

export async function addDevices(session: Session): Promise<void> {
  for (const port of await pickPorts(session)) await addDevice(port, session);
}

async function addDevice(port: string, session: Session): Promise<void> {
  const found = await findDevice(port, session);
  if (!found) return;
  const { type, baud, fields } = found;
  say.success(`Found: ${titleOf(type)}.`);
  const unclaimed = await unclaimedDevices(session);
  const claimed = await askWhichEarlier(unclaimed, type, port, session);
  const name = claimed
    ? await askForName("The device's name", claimed.name ?? claimed.key)
    : await askForName("The device's name, such as Cellar", freeKey(type, session), (typed) =>
        whyTaken(keyFor(typed), session),
      );
  const key = claimed?.key ?? keyFor(name);
  const earlier = claimed ?? unclaimed.find((each) => each.key === key);
  say.info(`Its key is ${key}. Topics and commands use that, in exactly this spelling.`);
  if (earlier) say.info(`It goes on from the broker's copy of ${key}: totals, dial readings and settings.`);
  session.draft.setAll(['devices', key], { name: name === key ? undefined : name, type: type.name, port, baud });

  const askForWiring = async (device: DeviceDraft): Promise<void> => {
    if (type.recognition.fieldsIn) await askForFields(device, fields ?? new Map());
    else await askWhatIsWired(device, await takeOverWiring(device));
  };
  await withDevice(key, session, askForWiring, earlier);
}

/** The devices that the broker has copies of, and the draft lacks. The embedded broker loses its copies when it stops. */
async function unclaimedDevices(session: Session): Promise<EarlierDevice[]> {
  const { connection, signal } = session;
  session.earlierDevices ??= connection.mqtt.url ? (await surveyBroker(connection, signal)).devices : [];
  return session.earlierDevices.filter(({ key }) => !whyTaken(key, session));
}

/** Offers the broker's devices, so that the user need not remember the key by which a new card finds its totals. */
async function askWhichEarlier(
  unclaimed: EarlierDevice[],
  type: DeviceType,
  port: string,
  session: Session,
): Promise<EarlierDevice | undefined> {
  const candidates = unclaimed.filter((device) => device.type === type.name);
  if (candidates.length === 0) return undefined;
  const options = candidates.map((device) => {
    const meters = Object.keys(device.meters).flatMap((id) => device.labels[`counter/${id}`] ?? []);
    const label = `Yes: ${device.key}${meters.length > 0 ? `, with ${meters.join(', ')}` : ''}`;
    return { value: device, label, hint: device.port && `it was on ${device.port}` };
  });
  return choose<EarlierDevice | undefined>(
    'The broker has totals from an earlier setup. Is this the same device?',
    [...options, { value: undefined, label: 'No: it gets totals of its own' }],
    likeliestOf(candidates, port, session),
  );
}

/** Suggests the device that had this port, or on a new card any device. It never suggests one that was just removed. */
function likeliestOf(candidates: EarlierDevice[], port: string, { saved }: Session): EarlierDevice | undefined {
  const notRemoved = candidates.filter(({ key }) => !own(saved.devices, key));
  const isNewCard = Object.keys(saved.devices).length === 0;
  return (
    notRemoved.find((device) => device.port && isSamePort(device.port, port)) ?? (isNewCard ? notRemoved[0] : undefined)
  );
}

/** Sets up what the broker remembers. Tells whether the device is then likely to be complete. */
async function takeOverWiring(device: DeviceDraft): Promise<boolean> {
  if (!device.earlier) return false;
  for (const id of await freeInputsOf(device)) {
    const name = device.earlierNameOf('counter', id);
    if (
      device.earlier.meters[id] &&
      (await askYesNo(`Input ${id} had ${name ? `the meter ${name}` : 'a meter'}. Is it still there?`))
    )
      await addMeter(device, id);
  }
  for (const id of await nameableIdsOf(device, 'input'))
    device.set(['inputs', id], { name: device.earlierNameOf('input', id) });
  const relays = (await nameableIdsOf(device, 'relay')).flatMap((id) => {
    const name = device.earlierNameOf('relay', id);
    return name ? [`Relay ${id} was ${name}.`] : [];
  });
  for (const [point, label] of Object.entries(device.earlier.labels))
    if (point.startsWith('cover/')) relays.push(`There was the blind ${label}.`);
  if (relays.length === 0) return Object.keys(device.config.counters ?? {}).length > 0;
  say.warn([...relays, 'The broker does not have their config. Add a blind or name a relay again.'].join('\n'));
  return false;
}

/** A taken key gets no number behind it: the key would then depend on the order in which the devices are set up. */
function whyTaken(key: string, { draft }: Session): string | undefined {
  if (key === 'bridge') return "The gateway's own topics have that name. Choose another";
  const owner = Object.entries(draft.devices).find(([other, { formerly }]) => key === other || key === formerly);
  return owner && `${owner[1].name ?? owner[0]} has the key ${key} already. Choose another name`;
}

function freeKey({ name }: DeviceType, session: Session): string {
  const isTaken = (key: string): boolean =>
    whyTaken(key, session) !== undefined || !!session.earlierDevices?.some((device) => device.key === key);
  let key = name;
  for (let number = 2; isTaken(key); number++) key = `${name}-${number}`;
  return key;
}
