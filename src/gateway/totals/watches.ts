import { randomInt } from 'node:crypto';
import type { State } from '../../storage/index.ts';

/** Numbers the spans in which a device is heard without a gap. Within one state folder, a later span has a higher number. */
export class Watches {
  #last: number;

  constructor({ devices }: State) {
    const stored = Object.values(devices).flatMap(({ trail }) => Object.values(trail.tallies));
    // The random part keeps a new card or an old backup from repeating a number that the broker's copy has.
    this.#last = Math.max(0, ...stored.map(({ latest }) => latest.at?.watch ?? 0)) + randomInt(2 ** 28);
  }

  next(): number {
    return ++this.#last;
  }
}
