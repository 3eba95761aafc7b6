import { type FieldValue, isKnownUnit, LONGEST_FIELD_NAME } from '../contract/index.ts';
import { NO_NUMBER, nameOf, unitIn, valueIn } from './words.ts';

// Reads fields such as `a:1,b:2`, `a=1 b=2` and `Flow rate: 2.5 L/min  Total = 7`. A line is cut at each `:` and `=`.
// Each piece then begins with one field's value, and ends with the next one's label, so no field can spoil another.

interface Word {
  text: string;
  /** The spaces, commas and the like before it. */
  gap: string;
}

const GAP = /([\s,;|&]+)/;
const LABEL_START = /^[\p{L}_][\p{L}\p{N}_./()[\]%°#-]*$/u;
const LABEL_WORD = /^[\p{L}\p{N}_([#%][\p{L}\p{N}_./()[\]%°*#-]*$/u;
/** After a number, such a word more likely begins a label than gives a unit. */
const CAPITALISED = /^\p{Lu}\p{Ll}{2}/u;
/** A heading in brackets, as in "[Valve 1] Flow: 2". */
const TAG = /^\[(\p{L}[\p{L}\d _-]*)\]/u;
const SAYS_NOTHING = /^(|data|debug|info|log|warn|warning|error)$/i;
const NOT_A_NUMBER = /^-?(nan|inf|ovf)$/i;

export function pairsIn(line: string): [string, FieldValue][] {
  const pairs: [string, FieldValue][] = [];
  const [tagged = '', tag = ''] = TAG.exec(line) ?? [];
  const [first = '', ...pieces] = line.slice(tagged.length).split(/([:=])/);
  let prefix = prefixOf(tag);
  let label = labelAtEndOf(wordsIn(first));
  for (let index = 1; index < pieces.length; index += 2) {
    const words = wordsIn(pieces[index] as string);
    const last = index < pieces.length - 1 ? words.pop() : undefined;
    const { value, rest } = splitValue(words, label, last);
    // With no gap before it, the last word is the rest of a value, as in a time or in a line that was cut.
    const nextLabel = last?.gap ? labelAtEndOf([...rest, last]) : '';
    const isHeading = nextLabel && words.length === 0 && pieces[index - 1] === ':' && !last?.gap.trim();
    if (label && isHeading) prefix = prefixOf(label);
    else if (label) pairs.push([prefix + nameOf(label), value]);
    label = nextLabel;
  }
  return pairs;
}

/** A heading is part of the names after it, so that "Meter 1: pulses=5" and "Meter 2: pulses=9" are two fields. */
function prefixOf(heading: string): string {
  return SAYS_NOTHING.test(heading) ? '' : `${nameOf(heading.slice(0, LONGEST_FIELD_NAME))}.`;
}

function wordsIn(piece: string): Word[] {
  const words: Word[] = [];
  const parts = piece.split(GAP);
  for (let index = 0; index < parts.length; index += 2)
    if (parts[index]) words.push({ text: parts[index] as string, gap: index > 0 ? (parts[index - 1] as string) : '' });
  return words;
}

/** The value that the words begin with, and the words after it that may belong to the next label. */
function splitValue(words: Word[], label: string, last: Word | undefined): { value: FieldValue; rest: Word[] } {
  const [first, next] = words;
  if (!first || first.gap.trim()) return { value: NO_NUMBER, rest: words };
  const value = valueIn(first.text, label);
  const hasOwnUnit = !/[\d.]$/.test(first.text);
  // The number goes on, as in 21,5 and 12 345.
  const isCut = next && !hasOwnUnit && /^[ ,]$/.test(next.gap) && /^\d/.test(next.text);
  if (isCut || (value.value === null && !NOT_A_NUMBER.test(first.text))) {
    // Nothing tells where a text ends, but for a wider gap.
    const end = words.findIndex(({ gap }, index) => index > 0 && gap !== ' ');
    return { value: NO_NUMBER, rest: end < 0 ? [] : words.slice(end) };
  }
  // In "a: 5 ch 2: 7", the next label needs the word.
  const beginsLabel =
    words.length === 2 && last?.gap === ' ' && /^\d/.test(last.text) && !isKnownUnit(next?.text ?? '');
  const unit = next && !beginsLabel && (value.value === null || !hasOwnUnit) ? unitAfterNumber(next) : undefined;
  return unit ? { value: { ...value, unit }, rest: words.slice(2) } : { value, rest: words.slice(1) };
}

function unitAfterNumber({ text, gap }: Word): string | undefined {
  const unit = gap.trim() ? undefined : unitIn(text);
  return unit && (isKnownUnit(unit) || (gap === ' ' && !CAPITALISED.test(text))) ? unit : undefined;
}

/** The last words with single spaces between, from one that begins with a letter. Empty if there are none. */
function labelAtEndOf(words: Word[]): string {
  let label = '';
  let tail = '';
  for (const { text, gap } of words.toReversed()) {
    if (LABEL_START.test(text)) label = text + tail;
    // A time stamp, as in "I (310) meter", differs from line to line.
    else if (!LABEL_WORD.test(text) || (tail && /^[([]/.test(text))) break;
    if (gap !== ' ') break;
    tail = ` ${text}${tail}`;
  }
  return label;
}
