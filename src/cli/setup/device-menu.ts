import { messageOf } from '../../common/index.ts';
import { ownCommandFaults } from '../../config/index.ts';
import { type AnyDeviceConfig, type DeviceType, deviceTypeNamed, type Found, probe } from '../../devices/index.ts';
import { askForName, runMenu, type Task } from './answers.ts';
import { addBlind, blindTasks, freeRelaysOf } from './blinds.ts';
import { openBoard } from './board.ts';
import type { EarlierDevice } from './broker-survey.ts';
import { DeviceDraft } from './device-draft.ts';
import { fieldTasks } from './fields.ts';
import { addMeter, freeInputsOf, meterTasks } from './meters.ts';
import { askForPointName, nameableIdsOf } from './names.ts';
import { pickOnePort } from './ports.ts';
import { say } from './say.ts';
import type { Session } from './session.ts';
import { valveTasks } from './valves.ts';

/** Gives `work` a device of the draft, with its board open for that long. */
export async function withDevice(
  key: string,
  session: Session,
  work: (device: DeviceDraft) => Promise<void>,
  earlier?: EarlierDevice,
): Promise<void> {
  const config = session.draft.devices[key] as AnyDeviceConfig;
  const type = deviceTypeNamed(config.type) as DeviceType;
  const board = await openBoard(key, config, type, session);
  try {
    await work(new DeviceDraft(key, type, board, session, earlier));
  } finally {
    await board.close?.();
  }
}

export async function askWhatIsWired(device: DeviceDraft, startsAtDone: boolean): Promise<void> {
  await offer(device, () => wiringTasks(device), startsAtDone);
}

export async function changeDevice(device: DeviceDraft): Promise<void> {
  const { port } = device.config;
  const rename = async (): Promise<void> => {
    const name = await askForName(`The device's name. Its topics keep the key ${device.key}`, device.name);
    if (name !== device.name) device.set([], { name });
  };
  const own = [
    { label: 'Rename this device', run: rename },
    { label: 'Change its port', hint: 'the totals go on, also with a new board', run: () => changePort(device) },
    { label: 'Remove this device', hint: 'its totals stay stored', run: () => device.delete([]) },
  ];
  // A new port ends the menu, because the open board is still the one on the old port.
  const isStillThere = (): boolean => device.has([]) && device.config.port === port;
  await offer(device, async () => (isStillThere() ? [...(await wiringTasks(device)), ...own] : []), false);
}

/** Undefined if no device is found, which it says. */
export async function findDevice(port: string, { signal }: Session): Promise<Found | undefined> {
  try {
    return await probe(port, signal, say.step);
  } catch (error) {
    signal.throwIfAborted();
    return void say.warn(messageOf(error));
  }
}

/** A bare model number, such as X2, needs its maker. */
export function titleOf({ maker, model }: DeviceType): string {
  return model.includes(' ') ? model : `${maker} ${model}`;
}

async function offer(device: DeviceDraft, listTasks: () => Promise<Task[]>, startsAtDone: boolean): Promise<void> {
  for (let isAtDone = startsAtDone; ; isAtDone = true) {
    dropDeadCommands(device.session);
    const tasks = await listTasks();
    if (tasks.length === 0) return;
    if (!(await runMenu(`${device.name}: what do you want to set up?`, tasks, 'Done with this device', isAtDone)))
      return;
  }
}

/** A change may have taken away what an `on_press` or an `on_leak` is for, and the config would then be refused. */
function dropDeadCommands({ draft }: Session): void {
  for (const { path, message } of ownCommandFaults(draft.devices)) {
    say.warn(`${path.slice(1).join('.')} is removed too. Its command no longer fits: ${message}.`);
    draft.delete(path);
  }
}

/** Offers to add only what the board has free inputs or relays for. */
async function wiringTasks(device: DeviceDraft): Promise<Task[]> {
  if (device.type.recognition.fieldsIn) return [...fieldTasks(device), ...meterTasks(device)];
  const relays = await freeRelaysOf(device);
  const additions: [ids: string[], needed: number, task: Task][] = [
    [await freeInputsOf(device), 1, { label: 'Add a meter', run: () => addMeter(device) }],
    [relays, 2, { label: 'Add a blind', hint: 'two relays', run: () => addBlind(device, relays) }],
    [await nameableIdsOf(device, 'relay'), 1, { label: 'Name a relay', run: () => askForPointName(device, 'relay') }],
    [await nameableIdsOf(device, 'input'), 1, { label: 'Name an input', run: () => askForPointName(device, 'input') }],
  ];
  const possible = additions.filter(([ids, needed]) => ids.length >= needed).map(([, , task]) => task);
  return [...possible, ...(await valveTasks(device)), ...meterTasks(device), ...blindTasks(device)];
}

async function changePort(device: DeviceDraft): Promise<void> {
  const port = await pickOnePort(device.session);
  const found = await findDevice(port, device.session);
  if (found?.type === device.type) device.set([], { port, baud: found.baud });
  else if (found)
    say.warn(
      `Found: ${titleOf(found.type)}, so the port is not changed. To go on with another kind of board, change type and port in the config file.`,
    );
}
