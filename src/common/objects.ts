import { tryRead } from './errors.ts';

export type Scalar = string | number | boolean;

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** Looks up a key that a user chose, and so must not find `constructor` and its like. */
export function own<Value>(record: Record<string, Value>, key: string): Value | undefined {
  return Object.hasOwn(record, key) ? record[key] : undefined;
}

/** The value below these keys, if the tree has one. */
export function valueAt(tree: unknown, path: string[]): unknown {
  return path.reduce((branch, key) => (isRecord(branch) ? own(branch, key) : undefined), tree);
}

/** The value of a JSON text, or undefined where it is not one. */
export function tryJson(text: string): unknown {
  return tryRead(() => JSON.parse(text));
}

/** `{a: {b: 1}}` becomes `{'a.b': 1}`. */
export function flatten(tree: object, prefix = ''): Record<string, Scalar> {
  const flat: Record<string, Scalar> = {};
  for (const [key, value] of Object.entries(tree)) {
    if (isRecord(value)) Object.assign(flat, flatten(value, `${prefix}${key}.`));
    else if (value !== undefined) flat[prefix + key] = value as Scalar;
  }
  return flat;
}

/** The reverse of `flatten`, for keys that the program declares. */
export function nest(flat: Record<string, Scalar>): Record<string, unknown> {
  const tree: Record<string, unknown> = {};
  for (const [path, value] of Object.entries(flat)) {
    const keys = path.split('.');
    let branch = tree;
    for (const key of keys.slice(0, -1)) {
      branch[key] ??= {};
      branch = branch[key] as Record<string, unknown>;
    }
    branch[keys.at(-1) as string] = value;
  }
  return tree;
}

export function mapValues<From, To>(
  record: Record<string, From>,
  change: (value: From, key: string) => To,
): Record<string, To> {
  return Object.fromEntries(Object.entries(record).map(([key, value]) => [key, change(value, key)]));
}

/** Compares flat objects, for which it is quicker than `sameJson`. A field that is undefined counts as missing. */
export function sameFields<Flat extends object>(one: Flat, other: Flat): boolean {
  for (const key in one) if (one[key] !== other[key]) return false;
  for (const key in other) if (one[key] !== other[key]) return false;
  return true;
}

export function sameJson(one: unknown, other: unknown): boolean {
  return JSON.stringify(one) === JSON.stringify(other);
}

/** Blanks the control characters, with which a foreign text could steer a terminal or forge a line. */
export function printable(value: unknown): string {
  return String(value).replace(/\p{Cc}/gu, ' ');
}
