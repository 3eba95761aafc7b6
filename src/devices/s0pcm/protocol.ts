import { isText } from '../text/index.ts';

export const MODULUS = 2 ** 32;
export const MODULUS_OF_SOME_CLONES = 2 ** 16;
export const MOST_INPUTS = 12;

/** `ID:4711:I:10:M1:2:1502:M2:0:37` */
export interface Report {
  kind: 'report';
  id: string;
  intervalS: number;
  /** From input 1 on. */
  inputs: Input[];
}

/** The pulses in this interval, and the total since the board started. */
export interface Input {
  pulses: number;
  total: number;
  /** The driver has found that this input's two numbers never add up, so it says nothing of its report. */
  isLoose?: boolean;
}

/** `/4711:S0 Pulse Counter V0.6 - 30/30/30/30/30ms` */
export type Message = Report | { kind: 'banner'; version: string | undefined } | { kind: 'text' };

// Neither is bound to the start of the line: a restart can cut the previous line short.
const REPORT = /ID:([\w-]{1,32}):I:(\d{1,4})((?::M\d{1,2}:\d{1,10}:-?\d{1,10})+):? *$/;
const BANNER = /\/[\w-]{1,32}: ?S0/;
/** With seven bits, noise is mostly printable too, so text needs a word. */
const WORD = /[a-z]{3}|[A-Z]{4}/;
const PART_OF_A_REPORT = /:M\d+:/;

/** Undefined for a damaged line. */
export function decode(line: string): Message | undefined {
  const [, id, interval, list] = REPORT.exec(line) ?? [];
  if (!id || !list) {
    if (BANNER.test(line)) return { kind: 'banner', version: /V(\d[\d.]*)/.exec(line)?.[1] };
    return isText(line) && WORD.test(line) && !PART_OF_A_REPORT.test(line) ? { kind: 'text' } : undefined;
  }
  const groups = list.split(':M').slice(1);
  if (groups.length > MOST_INPUTS || !groups.every((group, index) => group.startsWith(`${index + 1}:`)))
    return undefined;
  const inputs = groups.map((group) => {
    const [, pulses = 0, total = 0] = group.split(':').map(Number);
    // A clone that counts in a signed 16-bit number prints the upper half as negative.
    return { pulses, total: total < 0 ? total + MODULUS_OF_SOME_CLONES : total };
  });
  if (inputs.some(({ total }) => total < 0 || total >= MODULUS)) return undefined;
  return { kind: 'report', id, intervalS: Number(interval), inputs };
}

/** Whether the total is the one before plus the pulses since. */
export function addsUp({ total: last }: Input, { pulses, total }: Input): boolean {
  const wraps = last < MODULUS_OF_SOME_CLONES && total === (last + pulses) % MODULUS_OF_SOME_CLONES;
  return wraps || total === (last + pulses) % MODULUS;
}

export function isSameBoard(before: Report | undefined, { id, inputs }: Report): before is Report {
  return before?.id === id && before.inputs.length === inputs.length;
}

/** The number of inputs that do not add up. Undefined for another board. */
export function mismatches(before: Report | undefined, report: Report): number | undefined {
  if (!isSameBoard(before, report)) return undefined;
  return report.inputs.filter((input, index) => !input.isLoose && !addsUp(before.inputs[index] as Input, input)).length;
}

export function hasFallen(before: Report | undefined, { inputs }: Report): boolean {
  return inputs.some(({ total, isLoose }, index) => !isLoose && total < (before?.inputs[index]?.total ?? 0));
}

/** In the first report after a start, each total is just that interval's pulses. */
export function looksLikeFirst({ inputs }: Report): boolean {
  return inputs.every(({ pulses, total, isLoose }) => isLoose || pulses === total);
}
