import { own, UsageError } from '../../../common/index.ts';
import { describeAllowed, field, type NumberField, parseScalar, quote } from '../../../schema/index.ts';
import type { Random } from '../../simulation/index.ts';
import type { Load } from './chip.ts';

type Waveform = (seconds: number) => Load & { celsius: number };
type Curve = (seconds: number) => number;

/** The level from 0 to 1, by the part of a period that has passed. */
const SHAPES: Record<string, (phase: number) => number> = {
  sine: (phase) => (1 + Math.sin(2 * Math.PI * phase)) / 2,
  square: (phase) => Number(phase < 0.5),
  triangle: (phase) => 1 - Math.abs(2 * phase - 1),
  sawtooth: (phase) => phase,
};
/** What the chip can measure. The current may go beyond that, to try an overload. */
const QUANTITIES: Record<string, NumberField> = {
  voltage: field.number('', 0, 85, { unit: 'V' }),
  current: field.number('', -100, 100, { unit: 'A' }),
  temperature: field.number('', -40, 125, { unit: '°C' }),
};
const HERTZ = field.number('', 0.0001, 500, { unit: 'Hz' });

const DEFAULT = 'computer';
const NAMED: Record<string, string> = {
  steady: 'voltage=12,current=0.5,temperature=35',
  // The levels and rates of the vendor's simulator.
  sine: 'voltage=sine:11.9:12.1:0.5,current=sine:0.3:0.7:0.8,temperature=sine:35:41:0.05',
  square: 'current=square:0.1:1:1',
  triangle: 'current=triangle:0:1:0.2',
  sawtooth: 'current=sawtooth:0:1:0.2',
};

export const WAVEFORMS = [
  `  ${DEFAULT.padEnd(12)}the default: a small computer, with a burst of work every 4 s`,
  ...Object.entries(NAMED).map(([name, parts]) => `  ${name.padEnd(12)}${parts}`),
  'Or give your own, as QUANTITY=VALUE or QUANTITY=SHAPE:LOW:HIGH:HERTZ, with commas between several.',
  `The shapes are ${Object.keys(SHAPES).join(', ')}. What you leave out is steady.`,
].join('\n');

export function waveformFrom(random: Random, text = DEFAULT): Waveform {
  if (text === DEFAULT) return smallComputer(random);
  const parts = ['steady', ...text.split(',')].flatMap((part) => own(NAMED, part)?.split(',') ?? part);
  const curves = Object.fromEntries(parts.map(curveIn)) as Record<'voltage' | 'current' | 'temperature', Curve>;
  return (seconds) => ({
    volts: curves.voltage(seconds),
    amperes: curves.current(seconds),
    celsius: curves.temperature(seconds),
  });
}

/** Idle, with a burst of work every few seconds and a radio that chirps. */
function smallComputer(random: Random): Waveform {
  return (seconds) => {
    const amperes = 0.42 + (seconds % 4 < 1.2 ? 0.9 : 0) + (seconds % 0.5 < 0.02 ? 0.35 : 0) + 0.03 * random();
    return { volts: 12.1 - 0.08 * amperes + 0.004 * Math.sin(seconds * 2 * Math.PI * 100), amperes, celsius: 31.4 };
  };
}

function curveIn(part: string): [quantity: string, curve: Curve] {
  const [, quantity = '', first = '', lowText, highText, hertzText] =
    /^(\w+)=([^:]+)(?::([^:]+):([^:]+):([^:]+))?$/.exec(part.trim()) ?? [];
  if (part.trim() === '')
    throw new UsageError(`The waveform is empty, or has a comma too many. There are:\n${WAVEFORMS}`);
  if (part === DEFAULT)
    throw new UsageError(`The waveform ${DEFAULT} cannot be combined with another. Give it alone, or leave it out.`);
  const level = own(QUANTITIES, quantity);
  const shape = own(SHAPES, first);
  if (!level || Boolean(shape) !== Boolean(lowText))
    throw new UsageError(`${quote(part)} is no waveform. There are:\n${WAVEFORMS}`);
  const number = (declared: NumberField, text: string | undefined): number => {
    const value = parseScalar(declared, text);
    if (value !== undefined) return value as number;
    throw new UsageError(
      `The waveform ${quote(part)} has ${quote(text)}, but allowed is ${describeAllowed(declared)} ${declared.unit}.`,
    );
  };
  if (!shape) {
    const value = number(level, first);
    return [quantity, () => value];
  }
  const low = number(level, lowText);
  const high = number(level, highText);
  const hertz = number(HERTZ, hertzText);
  return [quantity, (seconds) => low + (high - low) * shape((seconds * hertz) % 1)];
}
