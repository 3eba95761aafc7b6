import { messageOf, own, sameJson } from '../../common/index.ts';
import {
  type AnyDeviceConfig,
  type CounterConfig,
  meterKindOf,
  PLAIN_COUNTER,
  type Settings,
  scaleOf,
} from '../../devices/index.ts';
import { conversionFactor, type MeterKind, PLAIN_PULSES, type Scale, unitNamed } from '../../metering/index.ts';
import { askForName, askYesNo, choose, runMenu, type Task } from './answers.ts';
import { idsOf } from './board.ts';
import type { DeviceDraft } from './device-draft.ts';
import { suitsBoard, warnOfLongPulses } from './long-pulses.ts';
import { maySetBoard, settingsNeeded } from './meter-settings.ts';
import { type TestOutcome, testPulses } from './pulse-test.ts';
import { askForPulseValue, KIND_LABELS, suitsKind } from './pulse-value.ts';
import { describePulseValue } from './pulse-value-text.ts';
import { say } from './say.ts';

/** Every household has an hour in a day in which no water runs. */
const USUAL_LEAK_AFTER_H = 24;
const KINDS: { value: MeterKind | undefined; label: string }[] = [
  ...Object.entries(KIND_LABELS).map(([value, label]) => ({ value: value as MeterKind, label })),
  { value: undefined, label: 'Something else' },
];

type Meter = Pick<CounterConfig, 'name' | 'unit' | 'pulses_per_unit' | 'kind' | 'leak_after_h'>;

export async function freeInputsOf({ board, config }: DeviceDraft): Promise<string[]> {
  return idsOf(await board.view(), 'counter').filter((id) => !config.counters?.[id]);
}

/** Without `given`, it asks for the input. `printed` is the pulse value that a field's own unit gives. */
export async function addMeter(device: DeviceDraft, given?: string, printed?: Scale): Promise<void> {
  const free = await freeInputsOf(device);
  let id = given ?? (await chooseInput(device, free));
  const meter = await askForMeter(device, id, printed);
  if (!meter) return;
  // A meter from the broker's copy has its totals on this input.
  const isNew = !device.earlier?.meters[id];
  const others = (): string[] => (isNew ? free.filter((other) => other !== id) : []);
  // The settings are worked out from those that the board has before any is tried out.
  const inForce = (await device.board.view()).settings;
  const maySet = await maySetBoard(device, id, meter, inForce);
  const needed = (): Settings => (maySet ? settingsNeeded(device, id, meter, inForce) : {});
  while ((await tryMeter(device, id, meter, needed(), others())) === 'other input')
    id = await chooseInput(device, others());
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
async function askForMeter(device: DeviceDraft, id: string, printed?: Scale): Promise<Meter | undefined> {
  const saved = savedMeterOf(device, id);
  const suggested = scaleBefore(device, id) ?? printed;
  const nameBefore = saved?.name ?? device.earlierNameOf('counter', id);
  const suits = (kind: MeterKind | undefined): boolean => !suggested || suitsKind(suggested.unit, kind);
  const isGas = /gas/i.test(nameBefore ?? '') && suits('gas');
  const likely = saved?.kind ?? (isGas ? 'gas' : KINDS.find(({ value }) => suits(value))?.value);
  const kind = await choose(`What does the meter ${placeOf(device, id)} measure?`, KINDS, likely);
  if (!(await suitsBoard(kind, await device.board.view()))) return undefined;

  const name = await askForName("The meter's name", (suits(kind) && nameBefore) || freeNameFor(kind, device));
  const scale = await askForPulseValue(kind, suits(kind) ? suggested : undefined);
  if (!scale) return askForMeter(device, id, printed);
  await askWhyPulseValueChanged(device, id, scale);
  const leakAfterH = kind === 'water' ? await askForLeakWatch(saved) : saved?.leak_after_h;
  return { name, ...keysOf(scale, kind), ...leakKeysOf(leakAfterH) };
}

function freeNameFor(kind: MeterKind | undefined, { config }: DeviceDraft): string {
  const word = kind ? KIND_LABELS[kind] : 'Meter';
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

/** The pulse value that the input's total has had, in the saved config or in the broker's copy. */
function scaleBefore(device: DeviceDraft, id: string): Scale | undefined {
  const saved = savedMeterOf(device, id);
  return saved?.unit ? scaleOf(saved) : device.earlier?.meters[id];
}

async function changeMeter(device: DeviceDraft, id: string, meter: CounterConfig): Promise<void> {
  const path = ['counters', id];
  const hint = meter.unit && meter.unit !== PLAIN_PULSES ? describePulseValue(scaleOf(meter)) : undefined;
  const view = await device.board.view();
  warnOfLongPulses(meterKindOf(meter), view);
  const needed = settingsNeeded(device, id, meter, view.settings);
  const test = { label: 'Test its pulses', run: () => tryMeter(device, id, meter, needed, []) };
  const leak = {
    label: 'Its leak warning',
    run: async () => device.set(path, leakKeysOf(await askForLeakWatch(meter))),
  };
  const tasks = [
    ...((await canTest(device, id)) ? [test] : []),
    { label: 'Its pulse value', hint, run: () => changePulseValue(device, id, meter) },
    {
      label: 'Its name',
      run: async () => device.set(path, { name: await askForName("The meter's name", meter.name) }),
    },
    ...(meterKindOf(meter) === 'water' ? [leak] : []),
    { label: 'Remove it', hint: 'its total stays stored', run: () => device.delete(path) },
  ];
  await runMenu(`${meter.name ?? `The meter ${placeOf(device, id)}`}: what do you want to do?`, tasks, 'Nothing');
}

async function changePulseValue(device: DeviceDraft, id: string, meter: CounterConfig): Promise<void> {
  const before = scaleOf(meter);
  if (before.unit === PLAIN_PULSES) {
    device.set(['counters', id], (await askForMeter(device, id)) ?? {});
    return;
  }
  const kind = meterKindOf(meter);
  const scale = await askForPulseValue(kind, before);
  if (!scale) say.info('To change what the meter measures, remove it and add it again.');
  if (!scale || sameJson(scale, before)) return;
  device.set(
    ['counters', id],
    scale.unit === before.unit ? { pulses_per_unit: scale.pulsesPerUnit } : keysOf(scale, kind),
  );
  await askWhyPulseValueChanged(device, id, scale);
}

/** Says what a new pulse value does to the total that the meter has, and asks where only the user can know. */
async function askWhyPulseValueChanged(device: DeviceDraft, id: string, scale: Scale): Promise<void> {
  const before = scaleBefore(device, id);
  device.setFollowUp('recompute', id, false);
  if (!before || before.unit === PLAIN_PULSES || sameJson(before, scale)) return;
  if (!conversionFactor(before.unit, scale.unit)) {
    say.info(`The total in ${scale.unit} starts at 0. The one in ${before.unit} stays stored.`);
    return;
  }
  const hint = device.config.read_only ? 'you must remove read_only from the config first' : undefined;
  const wasWrong = await choose(`Until now, ${describePulseValue(before)}. Why does that change?`, [
    { value: false, label: 'The meter is new: the total so far stays as it is' },
    { value: true, label: 'It was wrong from the start: work the whole total out again', hint },
  ]);
  device.setFollowUp('recompute', id, wasWrong);
  if (wasWrong) say.info('Home Assistant books the difference as use. Correct that hour in its statistics.');
  else device.setFollowUp('dial', id, true);
}

/** `leak_pause_min` does nothing without a watch, so it goes with it. */
function leakKeysOf(hours: number | undefined): { leak_after_h?: number; leak_pause_min?: undefined } {
  return hours === undefined ? { leak_after_h: undefined, leak_pause_min: undefined } : { leak_after_h: hours };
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

/** Runs the pulse test where it can work. */
async function tryMeter(
  device: DeviceDraft,
  id: string,
  meter: Meter,
  needed: Settings,
  otherInputs: string[],
): Promise<TestOutcome> {
  const { board, type, config } = device;
  if (!(await canTest(device, id))) return 'done';
  const { settings } = await board.view();
  const lacksSettings = Object.entries(needed).some(([setting, value]) => settings[setting] !== value);
  if (lacksSettings && board.tryOut && !config.read_only) {
    say.info("The board gets this meter's settings for the test, and its old ones back afterwards.");
    await board.tryOut(needed).catch((error) => say.warn(messageOf(error)));
  } else if (lacksSettings && !savedMeterOf(device, id)) {
    say.info('The board needs other settings for this meter, so the pulse test follows after saving.');
    device.setFollowUp('test', id, true);
    return 'done';
  }
  return testPulses({ board, type, id, meter, otherInputs });
}
