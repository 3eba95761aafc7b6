import { flatten, mapValues, messageOf, own, sameJson } from '../../common/index.ts';
import { type CounterConfig, meterKindOf, PLAIN_COUNTER, type Settings, scaleOf } from '../../devices/index.ts';
import { conversionFactor, type MeterKind, PLAIN_PULSES, type Scale, unitNamed } from '../../metering/index.ts';
import { askForName, askYesNo, choose, runMenu, type Task } from './answers.ts';
import { idsOf } from './board.ts';
import { askForConstant } from './constant.ts';
import { describeConstant } from './constant-text.ts';
import type { DeviceDraft } from './device-draft.ts';
import type { AnyDeviceConfig } from './draft.ts';
import { suitsBoard, warnOfLongPulses } from './long-pulses.ts';
import { testPulses } from './pulse-test.ts';
import { say } from './say.ts';

/** Every household has an hour in a day in which no water runs. */
const USUAL_LEAK_AFTER_H = 24;
const KINDS: { value: MeterKind | undefined; label: string }[] = [
  { value: 'energy', label: 'Electricity' },
  { value: 'water', label: 'Water' },
  { value: 'gas', label: 'Gas' },
  { value: undefined, label: 'Something else' },
];

type Meter = Pick<CounterConfig, 'name' | 'unit' | 'pulses_per_unit' | 'kind' | 'leak_after_h'>;

export async function freeInputsOf({ board, config }: DeviceDraft): Promise<string[]> {
  return idsOf(await board.view(), 'counter').filter((id) => !config.counters?.[id]);
}

/** Without `given`, it asks for the input. */
export async function addMeter(device: DeviceDraft, given?: string): Promise<void> {
  const free = await freeInputsOf(device);
  let id = given ?? (await chooseInput(device, free));
  const meter = await askForMeter(device, id);
  if (!meter) return;
  // A meter from the broker's copy has its totals on this input.
  const isNew = !device.earlier?.meters[id];
  const others = (): string[] => (isNew ? free.filter((other) => other !== id) : []);
  // The settings are worked out from those that the board has before any is tried out.
  const inForce = (await device.board.view()).settings;
  const needed = (): Settings => settingsNeeded(device, id, meter, inForce);
  while (await tryMeter(device, id, meter, needed(), others())) id = await chooseInput(device, others());
  device.set(['counters', id], meter);
  for (const [setting, value] of Object.entries(needed()))
    device.session.draft.set(['devices', device.key, 'settings', ...setting.split('.')], value);
  if (isNew && meter.unit) device.setFollowUp('dial', id, true);
}

export function meterTasks(device: DeviceDraft): Task[] {
  return Object.entries(device.config.counters ?? {}).map(([id, meter]) => ({
    label: `The meter ${meter.name ? `${meter.name} ` : ''}${placeOf(device, id)}`,
    run: () => changeMeter(device, id, meter),
  }));
}

function placeOf({ type }: DeviceDraft, id: string): string {
  return `${type.recognition.fieldsIn ? 'in the field' : 'on input'} ${id}`;
}

function chooseInput({ config }: DeviceDraft, ids: string[]): Promise<string> {
  const options = ids.map((id) => ({ value: id, label: `Input ${id}`, hint: config.inputs?.[id]?.name }));
  return choose('Which input is the meter wired to?', options);
}

/** Undefined if the user leaves the meter off this board. */
async function askForMeter(device: DeviceDraft, id: string): Promise<Meter | undefined> {
  const saved = savedMeterOf(device, id);
  const scaleBefore = saved?.unit ? scaleOf(saved) : device.earlier?.meters[id];
  const nameBefore = saved?.name ?? device.earlierNameOf('counter', id);
  const { kinds } = unitNamed(scaleBefore?.unit ?? '');
  const offered = KINDS.filter(({ value }) => !scaleBefore || (value ? kinds.includes(value) : kinds.length === 0));
  const likely = saved?.kind ?? (/gas/i.test(nameBefore ?? '') ? 'gas' : offered[0]?.value);
  const kind = await choose(`What does the meter ${placeOf(device, id)} measure?`, offered, likely);
  if (!(await suitsBoard(kind, await device.board.view()))) return undefined;

  const name = await askForName("The meter's name", nameBefore ?? freeNameFor(kind, device));
  const scale = await askForConstant(kind, scaleBefore);
  await settleTotal(device, id, scale);
  const leakAfterH = kind === 'water' ? await askForLeakWatch(saved) : saved?.leak_after_h;
  return { name, ...keysOf(scale, kind), leak_after_h: leakAfterH };
}

function freeNameFor(kind: MeterKind | undefined, { config }: DeviceDraft): string {
  const word = (kind && KINDS.find(({ value }) => value === kind)?.label) ?? 'Meter';
  const taken = Object.values(config.counters ?? {}).map(({ name }) => name);
  let name = word;
  for (let number = 2; taken.includes(name); number++) name = `${word} ${number}`;
  return name;
}

function keysOf({ unit, pulsesPerUnit }: Scale, kind: MeterKind | undefined): Meter {
  if (unit === PLAIN_PULSES) return {};
  return { unit, pulses_per_unit: pulsesPerUnit, kind: unitNamed(unit).kinds.length > 1 ? kind : undefined };
}

function savedMeterOf({ session, key }: DeviceDraft, id: string): CounterConfig | undefined {
  return (own(session.saved.devices, key) as AnyDeviceConfig | undefined)?.counters?.[id];
}

async function changeMeter(device: DeviceDraft, id: string, meter: CounterConfig): Promise<void> {
  const path = ['counters', id];
  const constant = meter.unit && meter.unit !== PLAIN_PULSES ? describeConstant(scaleOf(meter)) : undefined;
  const view = await device.board.view();
  warnOfLongPulses(meterKindOf(meter), view);
  const needed = settingsNeeded(device, id, meter, view.settings);
  const test = { label: 'Test its pulses', run: () => tryMeter(device, id, meter, needed, []) };
  const leak = {
    label: 'Its leak warning',
    run: async () => device.set(path, { leak_after_h: await askForLeakWatch(meter) }),
  };
  const tasks = [
    ...((await canTest(device, id)) ? [test] : []),
    { label: 'What one pulse means', hint: constant, run: () => changeConstant(device, id, meter) },
    {
      label: 'Its name',
      run: async () => device.set(path, { name: await askForName("The meter's name", meter.name) }),
    },
    ...(meterKindOf(meter) === 'water' ? [leak] : []),
    { label: 'Remove it', hint: 'its total stays stored', run: () => device.delete(path) },
  ];
  await runMenu(`${meter.name ?? `The meter ${placeOf(device, id)}`}: what do you want to do?`, tasks, 'Nothing');
}

async function changeConstant(device: DeviceDraft, id: string, meter: CounterConfig): Promise<void> {
  const before = scaleOf(meter);
  if (before.unit === PLAIN_PULSES) {
    device.set(['counters', id], (await askForMeter(device, id)) ?? {});
    return;
  }
  const kind = meterKindOf(meter);
  const scale = await askForConstant(kind, before);
  if (sameJson(scale, before)) return;
  device.set(
    ['counters', id],
    scale.unit === before.unit ? { pulses_per_unit: scale.pulsesPerUnit } : keysOf(scale, kind),
  );
  await settleTotal(device, id, scale);
}

/** Says what a new constant does to the total that the meter has, and asks where only the user can know. */
async function settleTotal(device: DeviceDraft, id: string, scale: Scale): Promise<void> {
  const saved = savedMeterOf(device, id);
  const before = saved?.unit ? scaleOf(saved) : device.earlier?.meters[id];
  device.setFollowUp('recompute', id, false);
  if (!before || before.unit === PLAIN_PULSES || sameJson(before, scale)) return;
  if (!conversionFactor(before.unit, scale.unit)) {
    say.info(`The total in ${scale.unit} starts at 0. The one in ${before.unit} stays stored.`);
    return;
  }
  const wasWrong = await choose(`Until now, ${describeConstant(before)}. Why does that change?`, [
    { value: false, label: 'The meter is new: the total so far stays as it is' },
    { value: true, label: 'It was wrong from the start: work the whole total out again' },
  ]);
  device.setFollowUp('recompute', id, wasWrong);
  if (wasWrong) say.info('Home Assistant books the difference as use. Correct that hour in its statistics.');
  else device.setFollowUp('dial', id, true);
}

/** Gives the meter's `leak_after_h`, or undefined for no watch. */
async function askForLeakWatch(before: CounterConfig | undefined): Promise<number | undefined> {
  const hours = before?.leak_after_h ?? USUAL_LEAK_AFTER_H;
  const { leak_pause_min: minutes } = before ?? PLAIN_COUNTER;
  return (await askYesNo(`Warn of a leak, if water runs for ${hours} h with no pause of ${minutes} min?`))
    ? hours
    : undefined;
}

async function canTest({ board }: DeviceDraft, id: string): Promise<boolean> {
  const view = await board.view();
  return view.online && idsOf(view, 'counter').includes(id);
}

/** The board's settings that such a meter needs. Where the config has one of them, its value stands. */
function settingsNeeded({ type, config }: DeviceDraft, id: string, meter: Meter, inForce: Settings): Settings {
  const inConfig = flatten(config.settings);
  return mapValues(
    type.settingsForMeter?.(id, meterKindOf(meter), inForce) ?? {},
    (value, key) => inConfig[key] ?? value,
  );
}

/** Runs the pulse test where it can work. Tells whether the user wants to try another input. */
async function tryMeter(
  device: DeviceDraft,
  id: string,
  meter: Meter,
  needed: Settings,
  otherInputs: string[],
): Promise<boolean> {
  const { board, type } = device;
  if (!(await canTest(device, id))) return false;
  const { settings } = await board.view();
  if (board.tryOut) await board.tryOut(needed).catch((error) => say.warn(messageOf(error)));
  else if (
    !savedMeterOf(device, id) &&
    Object.entries(needed).some(([setting, value]) => settings[setting] !== value)
  ) {
    say.info('The board needs other settings for this meter, so the pulse test follows after saving.');
    device.setFollowUp('test', id, true);
    return false;
  }
  return testPulses({ board, type, id, meter, otherInputs });
}
