import type { MeterKind } from '../../metering/index.ts';
import type { BoardView } from '../../outputs/socket/index.ts';
import { choose } from './answers.ts';
import { say } from './say.ts';

const WIRING = `  24 V supply, plus ──── reed contact ──── the Andino's input
  24 V supply, minus ───────────────────── the input's other terminal`;

/** Warns of gas or water on a board that has a limit to a pulse's length. Tells whether it has warned. */
export function warnOfLongPulses(kind: MeterKind | undefined, { points }: BoardView): boolean {
  const limit = points.find(({ kind: each, id }) => each === 'setting' && id.endsWith('.max_pulse_ms'));
  if (!limit || (kind !== 'gas' && kind !== 'water')) return false;
  say.warn(
    [
      `This board drops every pulse of 250 ms or more. Most ${kind} meters have a reed contact, which stays closed for seconds, so the total would be too low.`,
      'An input of an Andino X1 or X2 counts a pulse of any length:',
      '',
      WIRING,
    ].join('\n'),
  );
  return true;
}

/** Tells whether the meter is to be set up on this board. */
export async function suitsBoard(kind: MeterKind | undefined, view: BoardView): Promise<boolean> {
  if (!warnOfLongPulses(kind, view)) return true;
  return choose('What output does the meter have?', [
    { value: false, label: 'A reed contact, or I do not know: leave it off this board' },
    { value: true, label: 'An electronic one, with pulses under 250 ms: set it up here' },
  ]);
}
