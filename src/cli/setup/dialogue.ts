import { existsSync } from 'node:fs';
import { dirname } from 'node:path';
import { cancel, intro, outro } from '@clack/prompts';
import { messageOf } from '../../common/index.ts';
import { ConfigError, loadConfig, resolveConfig, stateFolderIn } from '../../config/index.ts';
import { type DeviceType, deviceTypeNamed } from '../../devices/index.ts';
import { identityOf, NoSocketError, SocketClient } from '../../outputs/socket/index.ts';
import { withoutLogin } from '../../schema/index.ts';
import { envFor } from '../process.ts';
import { afterSaving } from './after-saving.ts';
import { CancelledError, runMenu, type Task } from './answers.ts';
import { askForBroker } from './broker.ts';
import { changeDevice, titleOf, withDevice } from './device-menu.ts';
import { addDevices, addFirstDevices } from './devices.ts';
import { Draft } from './draft.ts';
import { givenPorts } from './ports.ts';
import { hasChanges, save } from './saving.ts';
import { say } from './say.ts';
import type { Session, Setup } from './session.ts';

/** A first setup asks for the broker and the devices. A later one begins at the menu. Only saving writes anything. */
export async function runDialogue(setup: Setup): Promise<void> {
  const isFirst = !existsSync(setup.file);
  const session = await beginSession(setup, isFirst);
  intro(`tty2mqtt setup: ${isFirst ? 'writes' : 'changes'} ${setup.file}`);
  say.info(
    `${session.running ? 'The gateway keeps running. ' : ''}The config changes only when you save, and Ctrl-C leaves all as it is.`,
  );
  let isSaved: boolean;
  try {
    // The broker comes first, because on a new card it knows the devices.
    if (isFirst) await askForBroker(session);
    if (isFirst) await addFirstDevices(session);
    else if (givenPorts(session).length > 0) await addDevices(session);
    isSaved = await runMainMenu(session);
  } catch (error) {
    if (!(error instanceof CancelledError) && !setup.signal.aborted) throw error;
    cancel('Nothing is changed.');
    throw new CancelledError();
  }
  outro(isSaved ? await afterSaving(session) : 'Nothing is changed.');
}

async function beginSession(setup: Setup, isFirst: boolean): Promise<Session> {
  const { file } = setup;
  // The dialogue changes the file, so the variables that overrule it are left out, except to find the state.
  const inFile = isFirst ? resolveConfig({ devices: {} }, dirname(file)) : loadConfig(file, {});
  const saved = isFirst ? inFile : { ...inFile, state_dir: stateFolderIn(file, envFor(file)) };
  const client = new SocketClient(identityOf(saved, file));
  const running = isFirst
    ? undefined
    : await client.boards().catch((error) => {
        if (!(error instanceof NoSocketError)) throw error;
        return undefined;
      });
  const connection = { mqtt: saved.mqtt, broker: saved.broker };
  return { ...setup, draft: new Draft(file), saved, connection, client, running, followUps: [] };
}

/** Tells whether the config is saved. */
async function runMainMenu(session: Session): Promise<boolean> {
  for (let isAtEnd = hasChanges(session); ; isAtEnd = true) {
    const question = isAtEnd ? 'Anything else?' : 'What do you want to change?';
    const saving = labelForSaving(session);
    if (await runMenu(question, mainTasks(session), saving ?? 'Nothing', isAtEnd)) continue;
    if (!saving) return false;
    try {
      if (await save(session)) return true;
    } catch (error) {
      // Such a fault is found before anything is written, and must not cost the answers.
      if (!(error instanceof ConfigError)) throw error;
      say.error(messageOf(error));
    }
  }
}

/** Undefined if there is nothing to save. */
function labelForSaving(session: Session): string | undefined {
  const { asService, running } = session;
  if (asService && !running) return 'Save, and start the service';
  if (!hasChanges(session)) return undefined;
  return asService ? 'Save, and restart the service' : 'Save';
}

function mainTasks(session: Session): Task[] {
  const devices = Object.entries(session.draft.devices).map(([key, { name = key, type, port }]) => ({
    label: `${name}, ${titleOf(deviceTypeNamed(type) as DeviceType)}`,
    hint: port,
    run: () => withDevice(key, session, changeDevice),
  }));
  return [
    ...devices,
    { label: 'Add a device', run: () => addDevices(session) },
    {
      label: 'The broker',
      hint: withoutLogin(session.connection.mqtt.url ?? 'the embedded one'),
      run: () => askForBroker(session),
    },
  ];
}
