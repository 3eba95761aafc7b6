import { answersOn, type Cause, tidy } from '../common/index.ts';
import { findPoint, type Point } from '../devices/index.ts';
import { type Ledger, lifetimePulsesOf, valuesOf } from '../metering/index.ts';
import type { Board } from './boards/board.ts';

/** Why the gateway does not take a copy by itself. */
const DOUBTS = {
  other_gateway:
    'Another gateway was running under this base topic. If they are its totals, give each gateway its own mqtt.base_topic.',
  published: 'This folder has published its own, so another folder or gateway has been in use.',
  misfit: "The board's counts do not follow from them: it may be another board, or the clock may not be set yet.",
};
export type Doubt = keyof typeof DOUBTS;

/** The problem that shows both totals, and asks which are to go on. `ifTaken` is undefined while the board is not read. */
export function questionOn(
  board: Board,
  copy: Ledger,
  ifTaken: Ledger | undefined,
  doubt: Doubt,
  isWithheld: boolean,
): Cause {
  const { name, stored } = board.context;
  const describe = (ledger: Ledger): string => describeTotals(ledger, board.points);
  const topic = `${name}/action/other_totals`;
  const sentences = [
    `The broker has other totals for ${name}: ${describe(copy)}. The state folder has ${describe(stored)}.`,
    DOUBTS[doubt],
    `Send take to ${topic} to go on from the broker's${ifTaken ? ` (that gives ${describe(ifTaken)})` : ''},`,
    "or ignore to go on from the folder's.",
    isWithheld ? 'Counting goes on, and no total is published until then.' : 'Counting goes on meanwhile.',
  ];
  return { code: 'other_totals', message: sentences.join(' '), answers: answersOn(topic, 'take', 'ignore') };
}

/** Such as `Heat pump at 1.234 kWh`, for each total that is above 0. */
export function describeTotals(ledger: Ledger, points: readonly Point[]): string {
  const totals = Object.entries(ledger.counters).flatMap(([id, meter]) => {
    const { total, unit, held } = valuesOf({ ...meter, pulses: lifetimePulsesOf(ledger, id) });
    const label = findPoint(points, 'counter', id)?.label ?? `Counter ${id}`;
    return total + held > 0 ? [`${label} at ${total} ${unit}${held > 0 ? ` with ${held} pulses held` : ''}`] : [];
  });
  if (ledger.energy) totals.push(`Energy at ${tidy(ledger.energy.forwardWh, 1e11)} Wh`);
  return totals.join(', ') || 'all counters at 0';
}
