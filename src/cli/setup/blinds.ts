import type { RelayConfig } from '../../devices/index.ts';
import type { MapField, NumberField } from '../../schema/index.ts';
import { askFor, askForName, runMenu, type Task } from './answers.ts';
import { idsOf } from './board.ts';
import type { DeviceDraft } from './device-draft.ts';
import { keyFor } from './keys.ts';
import { choosePoint } from './names.ts';
import { say } from './say.ts';

// A blind is two relays that share an interlock. A pulse of the travel time moves it all the way.

type Pair = [[string, RelayConfig], [string, RelayConfig]];

export async function relaysFreeForBlind({ board, config }: DeviceDraft): Promise<string[]> {
  return idsOf(await board.view(), 'relay').filter((id) => !config.relays?.[id]?.interlock);
}

export async function addBlind(device: DeviceDraft): Promise<void> {
  const free = await relaysFreeForBlind(device);
  const up = await choosePoint(device, 'relay', 'Which relay moves it up?', free);
  const others = free.filter((id) => id !== up);
  const down = await choosePoint(device, 'relay', 'Which relay moves it down?', others);
  // An interlock reaches across devices, and its case does not count.
  const taken = Object.values(device.session.draft.devices)
    .flatMap(({ relays = {} }) => Object.values(relays))
    .map(({ interlock }) => interlock?.toLowerCase());
  const interlockFor = (name: string): string => keyFor(name).toLowerCase();
  const name = await askForName(
    "The blind's name",
    /^(.+) up$/.exec(device.earlierNameOf('relay', up) ?? '')?.[1] ?? 'Blind',
    (typed) => (taken.includes(interlockFor(typed)) ? 'Another blind has that name. Give this one its own' : undefined),
  );
  // A blind that moved again by itself after a power cut would be a surprise, so neither relay keeps `restore`.
  const shared = { interlock: interlockFor(name), pulse_s: await askForTravelTime(device), restore: undefined };
  device.set(['relays', up], { name: `${name} up`, ...shared });
  device.set(['relays', down], { name: `${name} down`, ...shared });
  say.info(
    [
      `"${name} up" and "${name} down" are never on together.`,
      `In Home Assistant, each has a pulse button that runs the motor for ${shared.pulse_s} s.`,
      'A relay can stick, so the motor also needs an interlock in its wiring.',
    ].join('\n'),
  );
}

export function blindTasks(device: DeviceDraft): Task[] {
  const groups = new Map<string, [string, RelayConfig][]>();
  for (const [id, relay] of Object.entries(device.config.relays ?? {})) {
    const interlock = relay.interlock?.toLowerCase();
    if (interlock) groups.set(interlock, [...(groups.get(interlock) ?? []), [id, relay]]);
  }
  return [...groups.values()]
    .filter((group): group is Pair => group.length === 2 && group.every(([, relay]) => relay.pulse_s))
    .map((pair) => {
      const label = `The blind ${pair.map(([id, { name }]) => name ?? `relay ${id}`).join(' / ')}`;
      return { label, run: () => changeBlind(device, label, pair) };
    });
}

async function changeBlind(device: DeviceDraft, label: string, [[oneId, one], [otherId, other]]: Pair): Promise<void> {
  const setBoth = (forOne: Partial<RelayConfig>, forOther = forOne): void => {
    device.set(['relays', oneId], forOne);
    device.set(['relays', otherId], forOther);
  };
  const tasks = [
    { label: 'Its travel time', run: async () => setBoth({ pulse_s: await askForTravelTime(device, one.pulse_s) }) },
    {
      label: 'Swap up and down',
      run: () => setBoth({ name: other.name, pulse_s: other.pulse_s }, { name: one.name, pulse_s: one.pulse_s }),
    },
    {
      label: 'Remove it',
      hint: 'both relays can then be on together',
      run: () => setBoth({ name: undefined, interlock: undefined, pulse_s: undefined }),
    },
  ];
  await runMenu(`${label}: what do you want to change?`, tasks, 'Nothing');
}

function askForTravelTime({ type }: DeviceDraft, before?: number): Promise<number> {
  const pulse = (type.options as { relays: MapField }).relays.entry.fields.pulse_s as NumberField;
  return askFor<number>(pulse, `Its travel time from end to end, in seconds (${pulse.max} at the most)`, before);
}
