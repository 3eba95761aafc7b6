import { randomInt } from 'node:crypto';
import type { Ledger } from '../../metering/index.ts';
import type { State } from '../../storage/index.ts';

/** Numbers the spans in which a device is heard without a gap. Within one state folder, a later span has a higher number. */
export class Watches {
  #last: number;

  constructor({ devices }: State) {
    // The random part keeps a new card or an old backup from repeating a number that the broker's copy has.
    this.#last = Math.max(0, ...Object.values(devices).map(lastWatchOf)) + randomInt(2 ** 28);
  }

  next(): number {
    return ++this.#last;
  }
}

export function lastWatchOf({ trail }: Ledger): number {
  return Math.max(0, ...Object.values(trail.tallies).map(({ latest }) => latest.at?.watch ?? 0));
}
