import { confirm, log, multiselect, select } from '@clack/prompts';
import { type CounterConfig, type DeviceType, meterKindOf, PLAIN_COUNTER } from '../../devices/index.ts';
import { PLAIN_PULSES, unitNamed } from '../../metering/index.ts';
import type { MapField, ScalarField } from '../../schema/index.ts';
import { answerTo, askFor } from './answers.ts';
import type { Draft } from './draft.ts';
import type { Trial } from './trial.ts';

const USUAL_PULSES: Record<string, number> = { kWh: 1000, 'm³': 100 };
/** Every household has an hour in a day in which no water runs. */
const USUAL_LEAK_AFTER_H = 24;

export interface MeteredDevice {
  key: string;
  type: DeviceType;
  inputs: string[];
  /** The meters that the config has now. */
  known: Record<string, CounterConfig>;
  /** Undefined where the port is in use, as it is by a running gateway. */
  trial: Trial | undefined;
}

export async function askForMeters(device: MeteredDevice, draft: Draft): Promise<void> {
  const { key, inputs, known } = device;
  const ids = await answerTo<string[]>(
    multiselect({
      message: `Which inputs of ${key} have a meter? (Space picks, Enter goes on)`,
      options: inputs.map((id) => ({ value: id, label: `Input ${id}`, hint: known[id]?.name })),
      initialValues: Object.keys(known),
      required: false,
    }),
  );
  for (const id of inputs) {
    if (ids.includes(id)) await askForMeter(device, id, draft);
    else draft.delete(['devices', key, 'counters', id]);
  }
}

export async function askForMeter(
  { key, type, known, trial }: Omit<MeteredDevice, 'inputs'>,
  id: string,
  draft: Draft,
  place = 'on input',
): Promise<void> {
  const { fields } = (type.options as { counters: MapField }).counters.entry;
  const field = (name: string): ScalarField => fields[name] as ScalarField;
  const before = known[id];
  const name = await askFor(
    field('name'),
    `What does the meter ${place} ${id} measure? Give it a name`,
    before?.name ?? `Meter ${id}`,
  );
  const unit = await askFor(field('unit'), 'Its unit: kWh, m3, L, or any other', before?.unit ?? 'kWh');
  const usual = unit === before?.unit ? before.pulses_per_unit : (USUAL_PULSES[unit] ?? 1);
  const pulses =
    unit === PLAIN_PULSES
      ? 1
      : await askFor<number>(field('pulses_per_unit'), `Pulses for one ${unit}, as printed on the meter`, usual);
  const { kinds } = unitNamed(unit);
  const options = kinds.map((value) => ({ value }));
  const kind =
    kinds.length > 1
      ? await answerTo<CounterConfig['kind']>(select({ message: 'Gas or water?', options, initialValue: before?.kind }))
      : undefined;
  const leakAfterH = meterKindOf({ kind, unit }) === 'water' ? await askForLeakWatch(before) : before?.leak_after_h;

  const path = ['devices', key, 'counters', id];
  for (const [each, value] of Object.entries({ name, unit, pulses_per_unit: pulses, kind, leak_after_h: leakAfterH })) {
    if (value === undefined) draft.delete([...path, each]);
    else draft.set([...path, each], value);
  }
  if (!trial) return;
  const settings = before ? {} : (type.settingsForMeter?.(id, meterKindOf({ kind, unit }), trial.settings) ?? {});
  for (const [setting, value] of Object.entries(settings))
    draft.set(['devices', key, 'settings', ...setting.split('.')], value);
  await trial.set(settings);
  await showPulses(trial, id, name);
}

/** Gives the meter's `leak_after_h`, or undefined for no watch. */
async function askForLeakWatch(before: CounterConfig | undefined): Promise<number | undefined> {
  const hours = before?.leak_after_h ?? USUAL_LEAK_AFTER_H;
  const { leak_pause_min: minutes } = before ?? PLAIN_COUNTER;
  const message = `Warn of a leak, if water runs for ${hours} h with no pause of ${minutes} min?`;
  const initialValue = !before || before.leak_after_h !== undefined;
  return (await answerTo<boolean>(confirm({ message, initialValue }))) ? hours : undefined;
}

/** Shows a live pulse count inside the question, by asking the question again at each pulse. */
async function showPulses(trial: Trial, id: string, name: string): Promise<void> {
  let first = trial.counts[id];
  let pulses = 0;
  for (let answered = false; !answered; ) {
    const outdated = new AbortController();
    trial.onCounts = (): void => {
      first ??= trial.counts[id];
      const counted = Math.max(0, (trial.counts[id] ?? 0) - (first ?? 0));
      if (counted !== pulses) outdated.abort();
      pulses = counted;
    };
    const state =
      pulses === 0
        ? 'no pulse yet. Switch a load on, or open a tap'
        : `${pulses} pulse${pulses === 1 ? '' : 's'} so far`;
    const question = confirm({ message: `${name}: ${state}. Go on?`, signal: outdated.signal });
    await question;
    answered = !outdated.signal.aborted && (await answerTo<boolean>(question));
    // The question that was withdrawn is wiped, so that the new one takes its place.
    if (outdated.signal.aborted) process.stdout.write('\x1b[4F\x1b[J');
  }
  trial.onCounts = undefined;
  if (pulses === 0)
    log.warn(
      "No pulse came. An S0 output has a plus and a minus, and works only one way round. Check the wires, and the input's number.",
    );
}
