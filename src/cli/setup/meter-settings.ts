import { flatten, mapValues } from '../../common/index.ts';
import { type CounterConfig, meterKindOf, type Settings } from '../../devices/index.ts';
import { askYesNo } from './answers.ts';
import type { DeviceDraft } from './device-draft.ts';
import { say } from './say.ts';

const BOUNCE = 'A reed contact that bounces may then count twice, so compare the total with the dial after some days.';

type Meter = Partial<CounterConfig>;

/** The board's settings that such a meter needs. Where the config has one of them, its value stands. */
export function settingsNeeded({ type, config }: DeviceDraft, id: string, meter: Meter, inForce: Settings): Settings {
  const inConfig = flatten(config.settings);
  return mapValues(
    type.settingsForMeter?.(id, meterKindOf(meter), inForce) ?? {},
    (value, key) => inConfig[key] ?? value,
  );
}

/**
 * An electricity meter's short pulses may need a setting that applies to all inputs. Warns where that meets another
 * kind of meter, and tells whether the new meter is to get its settings.
 */
export async function maySetBoard(device: DeviceDraft, id: string, meter: Meter, inForce: Settings): Promise<boolean> {
  const { type, config } = device;
  // The setting of a single input has that input in its path.
  const forAllInputs = Object.entries(type.settingsForMeter?.(id, 'energy', inForce) ?? {}).filter(
    ([key]) => !key.split('.').includes(id),
  );
  const inConfig = flatten(config.settings);
  const inWords = forAllInputs.map(([key, value]) => `"${key}: ${value}"`).join(' and ');
  if (meterKindOf(meter) !== 'energy') {
    if (forAllInputs.some(([key, value]) => (inConfig[key] ?? inForce[key]) === value))
      say.warn(`This board has ${inWords} on all its inputs. ${BOUNCE}`);
    return true;
  }
  if (forAllInputs.every(([key, value]) => key in inConfig || inForce[key] === value)) return true;
  say.info(`An electricity meter's short pulses need ${inWords}, which applies to all inputs of this board.`);
  const affected = Object.entries(config.counters ?? {})
    .filter(([, other]) => meterKindOf(other) !== 'energy')
    .map(([input, { name }]) => name ?? `input ${input}`);
  if (affected.length === 0) return true;
  say.warn(`That includes ${affected.join(', ')}. ${BOUNCE}`);
  return askYesNo("Change the setting? With No, this meter's short pulses may be missed");
}
