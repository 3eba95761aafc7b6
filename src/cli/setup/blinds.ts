import { interlockOf, RELAY_FIELDS, type RelayConfig } from '../../devices/index.ts';
import { type InterlockedRelay, interlocksIn } from '../interlocks.ts';
import { askFor, askForName, askYesNo, runMenu, type Task } from './answers.ts';
import { idsOf } from './board.ts';
import type { DeviceDraft } from './device-draft.ts';
import { keyFor } from './keys.ts';
import { choosePoint } from './names.ts';
import { say } from './say.ts';

// A blind is two relays that share an interlock. A pulse of the travel time moves it all the way.

const LONGEST_TRAVEL_S = 3600;
/** A blind that moved again by itself after a power cut would be a surprise, so neither relay keeps `restore`. */
const DROPPED_KEYS = ['name', 'restore', 'pulse_s', 'max_on_s'] as const;

type Pair = [InterlockedRelay, InterlockedRelay];

export async function relaysFreeForBlind({ board, config }: DeviceDraft): Promise<string[]> {
  return idsOf(await board.view(), 'relay').filter((id) => !interlockOf(config.relays?.[id]));
}

export async function addBlind(device: DeviceDraft): Promise<void> {
  const free = await relaysFreeForBlind(device);
  const up = await choosePoint(device, 'relay', 'Which relay moves it up?', free);
  const others = free.filter((id) => id !== up);
  const down = await choosePoint(device, 'relay', 'Which relay moves it down?', others);
  if (!(await mayTakeRelays(device, [up, down]))) return;

  const taken = interlocksIn(device.session.draft.devices);
  // A name such as None would mean no interlock.
  const interlockFor = (name: string): string => interlockOf({ interlock: keyFor(name) }) ?? 'blind';
  const name = await askForName(
    "The blind's name",
    /^(.+) \S+$/.exec(device.earlierNameOf('relay', up) ?? '')?.[1] ?? 'Blind',
    (typed) => (taken.has(interlockFor(typed)) ? 'Another blind has that name. Give this one its own' : undefined),
  );
  const askForDirection = (id: string, direction: string): Promise<string> => {
    const earlier = device.earlierNameOf('relay', id);
    const suggestion = earlier?.startsWith(`${name} `) ? earlier : `${name} ${direction}`;
    return askForName(`The name of its switch for ${direction}`, suggestion);
  };
  const upName = await askForDirection(up, 'up');
  const downName = await askForDirection(down, 'down');
  const pulseS = await askForTravelTime('Its travel time from end to end');

  const shared = { interlock: interlockFor(name), pulse_s: pulseS, max_on_s: undefined, restore: undefined };
  device.set(['relays', up], { name: upName, ...shared });
  device.set(['relays', down], { name: downName, ...shared });
  say.info(
    [
      `The gateway switches "${upName}" off before it switches "${downName}" on, and the other way round.`,
      `In Home Assistant, each has a pulse button that runs the motor for ${pulseS} s. Its switch stays on until you turn it off.`,
      'A relay can stick, so the motor also needs an interlock in its wiring.',
    ].join('\n'),
  );
}

/** Asks only if one of the relays is on, or has had another job. */
async function mayTakeRelays({ board, config, key }: DeviceDraft, ids: string[]): Promise<boolean> {
  const { relays: states } = await board.view();
  const warnings = ids.flatMap((id) => warningsFor(key, id, config.relays?.[id] ?? {}, states[id]));
  if (warnings.length === 0) return true;
  const switches =
    'In Home Assistant, both switches keep their ids, so automations that use them will drive the motor.';
  say.warn([...warnings, switches].join('\n'));
  return askYesNo('Use these relays for the blind?', false);
}

function warningsFor(key: string, id: string, relay: RelayConfig, isOn: boolean | null | undefined): string[] {
  const dropped = DROPPED_KEYS.filter((each) => relay[each]).map((each) => `${each}: ${relay[each]}`);
  const limitS = relay.off_after_broker_lost_s;
  return [
    isOn &&
      `Relay ${id} is on now, and saving leaves it on. Send OFF to ${key}/relay/${id}/set before you connect the motor.`,
    dropped.length > 0 && `Relay ${id} loses "${dropped.join('" and "')}".`,
    limitS && `Relay ${id} keeps "off_after_broker_lost_s: ${limitS}".`,
  ].filter((warning) => typeof warning === 'string');
}

export function blindTasks(device: DeviceDraft): Task[] {
  return [...interlocksIn({ [device.key]: device.config }).values()]
    .filter((group): group is Pair => group.length === 2 && group.every(({ relay }) => relay.pulse_s))
    .map((pair) => {
      const label = `The blind ${pair.map(nameOf).join(' / ')}`;
      return { label, run: () => changeBlind(device, label, pair) };
    });
}

function nameOf({ id, relay }: InterlockedRelay): string {
  return relay.name ?? `relay ${id}`;
}

async function changeBlind(device: DeviceDraft, label: string, pair: Pair): Promise<void> {
  const remove = (): void => {
    for (const { id } of pair)
      device.set(['relays', id], {
        name: undefined,
        interlock: undefined,
        interlock_pause_s: undefined,
        pulse_s: undefined,
      });
  };
  const rename = async (): Promise<void> => {
    for (const { id, relay } of pair)
      device.set(['relays', id], { name: await askForName(`The name of relay ${id}`, relay.name) });
  };
  const tasks = [
    { label: 'Its travel time', run: () => changeTravelTimes(device, pair) },
    { label: 'Its names', run: rename },
    { label: 'Swap up and down', run: () => swapDirections(device, pair) },
    { label: 'Remove it', hint: 'both relays can then be on together', run: remove },
  ];
  await runMenu(`${label}: what do you want to change?`, tasks, 'Nothing');
}

/** A blind may be slower on its way up, so each direction has its own time. */
async function changeTravelTimes(device: DeviceDraft, pair: Pair): Promise<void> {
  for (const each of pair)
    device.set(['relays', each.id], {
      pulse_s: await askForTravelTime(`The travel time for ${nameOf(each)}`, each.relay),
    });
}

function swapDirections(device: DeviceDraft, [one, other]: Pair): void {
  const giveTo = (id: string, { name, pulse_s, max_on_s }: RelayConfig): void =>
    device.set(['relays', id], { name, pulse_s, max_on_s });
  giveTo(one.id, other.relay);
  giveTo(other.id, one.relay);
  say.warn(
    "The names and travel times are swapped. Topics and Home Assistant's entity ids stay with their relays, so swap those in your automations too.",
  );
}

function askForTravelTime(question: string, { pulse_s: before, max_on_s: maxOnS }: RelayConfig = {}): Promise<number> {
  const objection = (seconds: number): string | undefined =>
    maxOnS !== undefined && seconds > maxOnS ? `Its max_on_s allows ${maxOnS} s at the most` : undefined;
  return askFor({ ...RELAY_FIELDS.pulse_s, max: LONGEST_TRAVEL_S }, `${question}, in seconds`, before, objection);
}
