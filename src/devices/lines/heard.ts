import { quote } from '../../schema/index.ts';
import { FIELD_NAMES } from '../contract/index.ts';
import { asShownText } from '../text/index.ts';

const ENOUGH_TIMES = 3;
const MOST_NAMES = 256;
const LONGEST_LIST = 1000;

/** What a device has sent over one connection, for a problem to show. */
export class Heard {
  /** The lines that held no number. */
  texts = 0;
  /** Something has come so often that a field which has never come is missing. */
  isEnough = false;
  readonly #names = new Map<string, number>();
  readonly #texts = new Map<string, number>();
  #lastText: string | undefined;

  /** Says what comes in place of the `missing` fields. Empty if nothing readable has come. */
  inPlaceOf(missing: string[]): string {
    // Damage makes names that come only once.
    const names = [...this.#names].filter(([, times]) => times > 1 || !this.isEnough).map(([name]) => name);
    const list = names.filter((name) => !missing.includes(name)).join(', ');
    if (list) return `The device sends ${list.length > LONGEST_LIST ? `${list.slice(0, LONGEST_LIST)}…` : list}.`;
    if (this.#lastText === undefined) return '';
    const text = quote(asShownText(this.#lastText));
    return `The device sends only text, such as ${text}, and no field such as a:1 or a=1.`;
  }

  noteText(line: string): void {
    this.texts++;
    this.#tally(this.#texts, line);
    // The text of a problem should stand still.
    if (!this.isEnough || this.#lastText === undefined) this.#lastText = line;
  }

  noteNames(names: Iterable<string>): void {
    for (const name of names)
      if (this.#names.has(name) || FIELD_NAMES.pattern.test(name)) this.#tally(this.#names, name);
  }

  #tally(tallies: Map<string, number>, key: string): void {
    const times = (tallies.get(key) ?? 0) + 1;
    if (times === 1 && tallies.size >= MOST_NAMES) {
      for (const [each, eachTimes] of tallies) if (eachTimes === 1) tallies.delete(each);
      return;
    }
    tallies.set(key, times);
    this.isEnough ||= times >= ENOUGH_TIMES;
  }
}
