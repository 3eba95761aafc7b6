import { own } from '../../common/index.ts';
import {
  COVER_CLASSES,
  type CoverConfig,
  coverOfRelay,
  interlockOf,
  type RelayConfig,
  relayAsWritten,
  TRAVEL_TIME,
} from '../../devices/index.ts';
import { allowsKey, type MapField } from '../../schema/index.ts';
import { interlocksIn } from '../interlocks.ts';
import { askFor, askForName, askYesNo, choose, runMenu, type Task } from './answers.ts';
import { idsOf } from './board.ts';
import type { DeviceDraft } from './device-draft.ts';
import { keyFor } from './keys.ts';
import { choosePoint } from './names.ts';
import { say } from './say.ts';

export async function freeRelaysOf({ board, config }: DeviceDraft): Promise<string[]> {
  const isFree = (id: string): boolean => !interlockOf(config.relays?.[id]) && !coverOfRelay(config.covers ?? {}, id);
  return idsOf(await board.view(), 'relay').filter(isFree);
}

/** Writes a cover on two of these relays. What the config says of them gives the suggestions. */
export async function addBlind(device: DeviceDraft, ids: string[]): Promise<void> {
  const { relays = {}, covers = {} } = device.config;
  const up = await choosePoint(device, 'relay', 'Which relay moves it up?', ids);
  const others = ids.filter((id) => id !== up);
  const down = others[1]
    ? await choosePoint(device, 'relay', 'Which relay moves it down?', others)
    : (others[0] as string);
  if (!(await mayTakeRelays(device, [up, down]))) return;

  const keyOf = (name: string): string => keyFor(name).toLowerCase();
  const objection = (name: string): string | undefined =>
    own(covers, keyOf(name)) || !allowsKey(device.type.options?.covers as MapField, keyOf(name))
      ? 'That name is taken. Give this blind another'
      : undefined;
  const nameOfUp = relays[up]?.name ?? device.earlierNameOf('relay', up) ?? '';
  const name = await askForName("The blind's name", /^(.+) \S+$/.exec(nameOfUp)?.[1] ?? 'Blind', objection);
  const times = await askForTravelTimes(relays[up]?.pulse_s, relays[down]?.pulse_s);

  for (const id of [up, down]) {
    device.delete(['relays', id]);
    device.set(['relays', id], { interlock_pause_s: relays[id]?.interlock_pause_s });
  }
  device.set(['covers', keyOf(name)], {
    name,
    open_relay: relayAsWritten(up),
    close_relay: relayAsWritten(down),
    ...times,
  });
  say.info(
    [
      `Home Assistant gets the cover ${name}. From a shell: tty2mqtt send ${device.key}/cover/${keyOf(name)}/set CLOSE`,
      'Its position is unknown until it has been opened or closed all the way.',
      'A relay can stick, so the motor also needs an interlock in its wiring.',
    ].join('\n'),
  );
}

/** Each cover, and each pair of interlocked relays with pulse buttons, which may be a blind too. */
export function blindTasks(device: DeviceDraft): Task[] {
  const covers = Object.entries(device.config.covers ?? {}).map(([key, cover]) => ({
    label: `The blind ${cover.name ?? key}`,
    run: () => changeBlind(device, key, cover),
  }));
  const pairs = [...interlocksIn(device.session.draft.devices).values()]
    .filter((group) => group.length === 2 && group.every(({ key, relay }) => key === device.key && relay.pulse_s))
    .map((pair) => ({
      label: `Make one blind of ${pair.map(({ id, relay }) => relay.name ?? `relay ${id}`).join(' and ')}`,
      hint: 'with stop and position',
      run: () =>
        addBlind(
          device,
          pair.map(({ id }) => id),
        ),
    }));
  return [...covers, ...pairs];
}

/** The blind has a name of its own, and keeps only the relays' pause. */
function lostKeysOf(relay: RelayConfig = {}): (keyof RelayConfig)[] {
  return (Object.keys(relay) as (keyof RelayConfig)[]).filter((key) => relay[key] && key !== 'interlock_pause_s');
}

/** Asks only if one of the relays is on, or has had another job. */
async function mayTakeRelays({ board, config }: DeviceDraft, ids: string[]): Promise<boolean> {
  const { relays: states } = await board.view();
  const warnings = ids.flatMap((id) => {
    const relay = config.relays?.[id] ?? {};
    const lost = lostKeysOf(relay).map((key) => `"${key}: ${relay[key]}"`);
    return [
      states[id] && `Relay ${id} is on now, and the gateway will switch it off.`,
      lost.length > 0 && `Relay ${id} loses ${lost.join(' and ')}.`,
    ].filter(Boolean);
  });
  if (warnings.length === 0) return true;
  const switches =
    'Both relays will refuse ON and pulses, and Home Assistant loses their switches and buttons. Change any automation that uses them.';
  say.warn([...warnings, switches].join('\n'));
  return askYesNo('Use these relays for the blind?', false);
}

async function changeBlind(device: DeviceDraft, key: string, cover: CoverConfig): Promise<void> {
  const { name = key, open_relay: up, close_relay: down, open_s: openS, close_s: closeS = openS } = cover;
  const path = ['covers', key];
  const classes = COVER_CLASSES.map((value) => ({ value }));
  const tasks = [
    { label: 'Its travel times', run: async () => device.set(path, await askForTravelTimes(openS, closeS)) },
    { label: 'Its name', run: async () => device.set(path, { name: await askForName("The blind's name", name) }) },
    {
      label: 'Its kind',
      hint: cover.class,
      run: async () => device.set(path, { class: await choose('What is it?', classes, cover.class) }),
    },
    { label: 'Swap up and down', run: () => device.set(path, { open_relay: down, close_relay: up }) },
    { label: 'Remove it', hint: 'both relays can then be on together', run: () => device.delete(path) },
  ];
  await runMenu(`${name}: what do you want to change?`, tasks, 'Nothing');
}

/** A blind may be slower on its way up, so each direction has its own time. */
async function askForTravelTimes(upS?: number, downS?: number): Promise<{ open_s: number; close_s: number }> {
  const openS = await askFor<number>(TRAVEL_TIME, 'Its travel time up, from end to end, in seconds', upS);
  return { open_s: openS, close_s: await askFor<number>(TRAVEL_TIME, 'Its travel time down', downS ?? openS) };
}
