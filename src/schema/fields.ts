import type { Scalar } from '../common/index.ts';

/**
 * A value is declared once, as a field. The config file, `config/set`, the JSON Schema and Home Assistant's
 * controls are all derived from that declaration.
 */
export type Field = ScalarField | GroupField | MapField;
export type ScalarField = NumberField | BooleanField | ChoiceField | TextField;
export type Fields = Record<string, Field>;

export interface Fault {
  path: string[];
  /** Holds none of the input's text that could be a secret. */
  message: string;
  /** The same message, with the input in it. */
  quoting?: string;
  /** The last key of `path` is not understood, so it could be anything, such as the tail of a password. */
  isStray?: boolean;
}

interface Described {
  /** A short name for a control, or a sentence for an editor's tooltip. */
  title: string;
  default?: Scalar;
  required?: boolean;
  unit?: string;
}

export interface NumberField extends Described {
  kind: 'number';
  min: number;
  max: number;
  integer?: boolean;
  /** `5.000` is taken for 5, and not refused for looking like 5000. */
  isNeverGrouped?: boolean;
}

interface BooleanField extends Described {
  kind: 'boolean';
}

export interface ChoiceField extends Described {
  kind: 'choice';
  options: readonly (string | number)[];
  /** Other spellings, in lower case, and the option that each means. */
  aliases?: Record<string, string>;
}

export interface TextField extends Described {
  kind: 'text';
  /** What `normalise` accepts, in words. */
  allowed?: string;
  /** The text as the program uses it, or undefined to refuse it. */
  normalise?: (text: string) => string | undefined;
  secret?: boolean;
  /** A list counts as its entries with commas between, which is also how an environment variable gives it. */
  takesList?: boolean;
}

export interface GroupField extends Described {
  kind: 'group';
  fields: Fields;
  /** Checks rules between the group's values. Gets the values that are valid alone, and the keys that were given. */
  check?: (values: never, given: string[]) => Fault[];
}

/** Entries of one shape, under keys from a list or under keys that the user chooses. */
export interface MapField extends Described {
  kind: 'map';
  keys: readonly string[] | FreeKeys;
  entry: GroupField;
}

export interface FreeKeys {
  pattern: RegExp;
  /** What `pattern` accepts, in words. */
  allowed: string;
  most: number;
}

type More<Kind extends Field> = Partial<Omit<Kind, 'kind' | 'title'>>;

export const field = {
  number: (title: string, min: number, max: number, more?: More<NumberField>): NumberField => ({
    kind: 'number',
    title,
    min,
    max,
    ...more,
  }),
  integer: (title: string, min: number, max: number, more?: More<NumberField>): NumberField =>
    field.number(title, min, max, { integer: true, ...more }),
  boolean: (title: string, more?: More<BooleanField>): BooleanField => ({ kind: 'boolean', title, ...more }),
  choice: (title: string, options: ChoiceField['options'], more?: More<ChoiceField>): ChoiceField => ({
    kind: 'choice',
    title,
    options,
    ...more,
  }),
  text: (title: string, more?: More<TextField>): TextField => ({ kind: 'text', title, ...more }),
  group: (title: string, fields: Fields, check?: GroupField['check']): GroupField => ({
    kind: 'group',
    title,
    fields,
    check,
  }),
  map: (title: string, keys: MapField['keys'], entry: GroupField): MapField => ({ kind: 'map', title, keys, entry }),
};

export function allowsKey({ keys }: MapField, key: string): boolean {
  return 'pattern' in keys ? keys.pattern.test(key) : keys.includes(key);
}

/** The keys of a map that has a list of them. */
export function listedKeys({ keys }: MapField): readonly string[] {
  return 'pattern' in keys ? [] : keys;
}

/** A `normalise` that accepts what the pattern matches. */
export function matching(pattern: RegExp): (text: string) => string | undefined {
  return (text) => (pattern.test(text) ? text : undefined);
}
