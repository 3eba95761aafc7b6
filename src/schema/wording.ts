import { isRecord } from '../common/index.ts';
import type { Field } from './fields.ts';

const LONGEST_QUOTE = 60;

export function describeAllowed(field: Field): string {
  switch (field.kind) {
    case 'number':
      return `${field.integer ? 'a whole number' : 'a number'} from ${field.min} to ${field.max}`;
    case 'boolean':
      return 'true or false';
    case 'choice':
      return `one of ${field.options.join(', ')}`;
    case 'text':
      return field.allowed ?? 'text';
    case 'group':
      return `the keys ${Object.keys(field.fields).join(', ')}`;
    case 'map':
      return 'pattern' in field.keys ? field.keys.allowed : `the keys ${field.keys.join(', ')}`;
  }
}

/** Hides the login, the path and the query in anything that looks like a URL, as each may hold a secret. */
export function withoutLogin(text: string): string {
  return text.replace(/^([a-z]+:\/\/)?.*@/is, '$1***@').replace(/(:\/\/[^/?]*[/?]).+/s, '$1***');
}

/** A user's value, fit for a message: short, on one line, with no login. */
export function quote(value: unknown): string {
  if (Array.isArray(value)) return 'a list';
  if (isRecord(value)) return 'a group of keys';
  if (value === null || value === undefined || value === '') return 'nothing';
  if (typeof value !== 'string') return String(value);
  const text = withoutLogin(value);
  return JSON.stringify(text.length > LONGEST_QUOTE ? `${text.slice(0, LONGEST_QUOTE)}…` : text);
}

/** The known word that `word` is most likely a typo for. */
export function closest(word: string, known: readonly string[]): string | undefined {
  const typed = word.toLowerCase().slice(0, LONGEST_QUOTE);
  if (typed.length < 3) return undefined;
  const nearestFirst = [...known].sort((a, b) => editDistance(typed, a) - editDistance(typed, b));
  return (
    nearestFirst.find((each) => isTypoOf(each, typed)) ??
    nearestFirst.find((each) => each.length > 2 && (each.includes(typed) || typed.includes(each)))
  );
}

export function isTypoOf(known: string, word: string): boolean {
  const typed = word.toLowerCase().slice(0, LONGEST_QUOTE);
  return editDistance(typed, known) <= Math.max(2, typed.length / 4);
}

function editDistance(from: string, to: string): number {
  let above = Array.from({ length: to.length + 1 }, (_, index) => index);
  for (let row = 0; row < from.length; row++) {
    const costs = [row + 1];
    for (let column = 0; column < to.length; column++) {
      const replace = (above[column] as number) + (from[row] === to[column] ? 0 : 1);
      costs.push(Math.min(replace, (above[column + 1] as number) + 1, (costs[column] as number) + 1));
    }
    above = costs;
  }
  return above[to.length] as number;
}
