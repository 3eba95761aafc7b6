import { text } from '@clack/prompts';
import { sameJson } from '../../common/index.ts';
import { countersField } from '../../devices/index.ts';
import { type MeterKind, PLAIN_PULSES, type Scale, unitNamed } from '../../metering/index.ts';
import { type Fault, parse } from '../../schema/index.ts';
import { answerTo, askYesNo, choose } from './answers.ts';
import { describePulseValue, inUnit, pulseValuesMeantBy, sizeOfPulse } from './pulse-value-text.ts';
import { say } from './say.ts';

export const KIND_LABELS: Record<MeterKind, string> = { energy: 'Electricity', water: 'Water', gas: 'Gas' };

interface Usual {
  examples: string;
  /** The units that such meters print. The first is the one on the dial. */
  units: string[];
  /** A usual pulse, in Wh or in litres. */
  pulseSize: number;
}

const USUAL_FOR_KIND: Record<MeterKind | 'other', Usual> = {
  energy: { examples: '1000 imp/kWh or 1 Wh/imp', units: ['kWh', 'Wh'], pulseSize: 1 },
  gas: { examples: '1 imp = 0.01 m³ or 100 imp/m³', units: ['m³'], pulseSize: 10 },
  water: { examples: '1 imp = 10 L or 1000 imp/m³', units: ['m³', 'L'], pulseSize: 1 },
  other: { examples: '1 imp = 0.2 mm or 10 imp/kg', units: [], pulseSize: 1 },
};
/** A household's meter gives a pulse for 1 kWh or 1 m³ at the most, and for a thousandth of a Wh or litre at the least. */
const USUAL_PULSE_SIZES = { least: 0.001, most: 1000 };
const PLAIN: Scale = { unit: PLAIN_PULSES, pulsesPerUnit: 1 };
const METER_FIELD = countersField([]).entry;

/**
 * A meter that has a unit keeps it where the two convert, so that its statistics go on. Undefined if the user steps
 * back, because the meter is of another kind.
 */
export async function askForPulseValue(
  kind: MeterKind | undefined,
  before: Scale | undefined,
): Promise<Scale | undefined> {
  const kept = before ?? (kind ? undefined : PLAIN);
  for (;;) {
    const printed = await askWhatIsPrinted(kind, kept);
    if (!printed) return undefined;
    if (printed === kept) {
      if (kept.unit !== PLAIN_PULSES) say.info(`${describePulseValue(kept)}.`);
      return kept;
    }
    const scale = (before && inUnit(printed, before.unit)) ?? (await inUnitOfDial(printed, kind));
    say.info(`${describePulseValue(scale)}.`);
    const size = sizeOfPulse(scale) ?? 1;
    if (size >= USUAL_PULSE_SIZES.least && size <= USUAL_PULSE_SIZES.most) return scale;
    if (await askYesNo('That is unusual for a meter. Is it right?', false)) return scale;
  }
}

/** There is no usual answer for Enter to take, because a wrong pulse value makes every total wrong. */
async function askWhatIsPrinted(kind: MeterKind | undefined, kept: Scale | undefined): Promise<Scale | undefined> {
  const { examples } = USUAL_FOR_KIND[kind ?? 'other'];
  const meantBy = (typed = ''): Scale[] => (kept && !typed.trim() ? [kept] : pulseValuesFor(kind, typed));
  const keptInWords = kept && (kept === PLAIN ? 'just count the pulses' : describePulseValue(kept));
  const typed = await answerTo<string>(
    text({
      message: `Which pulse value is printed on the meter? Such as ${examples}`,
      placeholder: keptInWords && `Press Enter to keep this: ${keptInWords}`,
      validate: (each) =>
        meantBy(each).length > 0 || unitOfOtherKind(kind, each)
          ? undefined
          : `Type the pulses and the unit, with numbers as in ${examples}`,
    }),
  );
  const meant = meantBy(typed);
  if (meant.length === 1) return meant[0] as Scale;
  if (meant.length === 0) {
    const unit = unitOfOtherKind(kind, typed) as string;
    say.warn(
      `For ${unit}, choose ${unitNamed(unit)
        .kinds.map((each) => KIND_LABELS[each])
        .join(' or ')} as what the meter measures.`,
    );
    const goesBack = await choose('What now?', [
      { value: true, label: 'Go back' },
      { value: false, label: 'Type it again' },
    ]);
    return goesBack ? undefined : askWhatIsPrinted(kind, kept);
  }
  const options = meant.map((value) => ({ value, label: describePulseValue(value) }));
  const message = `"${typed.trim()}" can be read in more than one way. Which is right?`;
  // The first choice asks again, so that one Enter too many picks no number.
  const chosen = await choose<Scale | undefined>(message, [{ value: undefined, label: 'Type it again' }, ...options]);
  return chosen ?? askWhatIsPrinted(kind, kept);
}

function unitOfOtherKind(kind: MeterKind | undefined, typed = ''): string | undefined {
  return pulseValuesMeantBy(typed, []).find(({ unit }) => unitNamed(unit).kinds.length > 0 && !suitsKind(unit, kind))
    ?.unit;
}

/** "Something else" has the units that no kind has. */
export function suitsKind(unit: string, kind: MeterKind | undefined): boolean {
  const { kinds } = unitNamed(unit);
  return kind ? kinds.includes(kind) : kinds.length === 0;
}

/** The pulse values that the text can mean and the config takes for such a meter: each once, and the likeliest first. */
function pulseValuesFor(kind: MeterKind | undefined, typed: string): Scale[] {
  const { units, pulseSize } = USUAL_FOR_KIND[kind ?? 'other'];
  const fits = ({ unit, pulsesPerUnit }: Scale): boolean => {
    const faults: Fault[] = [];
    parse(METER_FIELD, { unit, pulses_per_unit: pulsesPerUnit, ...(kind && { kind }) }, [], faults);
    return faults.length === 0 && (!kind || suitsKind(unit, kind));
  };
  const distanceFromUsual = (scale: Scale): number => Math.abs(Math.log((sizeOfPulse(scale) ?? 1) / pulseSize));
  return pulseValuesMeantBy(typed, units)
    .filter((scale) => fits(scale) && fits(inUnit(scale, units[0] ?? scale.unit) ?? scale))
    .filter((scale, index, all) => all.findIndex((other) => sameJson(inUnit(other, scale.unit), scale)) === index)
    .sort((one, other) => distanceFromUsual(one) - distanceFromUsual(other));
}

/** A pulse value is often printed in a smaller unit than the dial shows. */
async function inUnitOfDial(printed: Scale, kind: MeterKind | undefined): Promise<Scale> {
  const { size = 0 } = unitNamed(printed.unit);
  const [usual] = USUAL_FOR_KIND[kind ?? 'other'].units;
  if (!usual || size !== 1) return printed;
  const options = [{ value: usual }, { value: printed.unit }];
  const unit = kind === 'water' ? await choose("Which unit does the meter's dial show?", options) : usual;
  return inUnit(printed, unit) ?? printed;
}
