import { ExplainedError, isRecord, own, type Scalar } from '../common/index.ts';
import {
  allowsKey,
  type ChoiceField,
  type Fault,
  type Field,
  type GroupField,
  type MapField,
  type NumberField,
  type ScalarField,
} from './fields.ts';
import { closest, describeAllowed, isTypoOf, quote } from './wording.ts';

const DECIMAL = /^[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i;
/** Matches text such as `1.000`, which means one in English and a thousand in German. */
const AMBIGUOUS_THOUSAND = /^[1-9]\d{0,2}\.000$/;
/** A number with a slip, such as `1,000` or `115k`. No other text is quoted, as it could be a misplaced password. */
const NEARLY_A_NUMBER = /^[\d.,+-]+ ?[a-z]{0,3}$/i;
const PLAIN_KEY = /^[\w -]{1,64}$/;
const BOOLEANS: Record<string, boolean> = {
  true: true,
  yes: true,
  on: true,
  1: true,
  false: false,
  no: false,
  off: false,
  0: false,
};

/** The value that `input` means, with defaults filled in. Every fault in the input is added to `faults`. */
export function parse(field: Field, input: unknown, path: string[], faults: Fault[]): unknown {
  if (field.kind === 'group' || field.kind === 'map') return parseKeys(field, input ?? {}, path, faults);
  if (input === undefined && !field.required) return field.default;
  if (
    field.kind === 'text' &&
    field.takesList &&
    Array.isArray(input) &&
    input.every((entry) => typeof entry === 'string')
  )
    return parse(field, input.length > 0 ? input.join() : undefined, path, faults);
  const value = parseScalar(field, input);
  if (value === undefined) {
    const mayBeSecret =
      typeof input === 'string' && input !== '' && (field.kind === 'text' || !NEARLY_A_NUMBER.test(input));
    const quoting = refusal(field, input, quote(input));
    faults.push({ path, message: mayBeSecret ? refusal(field, input, 'another value') : quoting, quoting });
  }
  return value;
}

/** Like `parse`, but throws on any fault. It is for a command, which is accepted whole or not at all, and holds no secret. */
export function parseOrThrow(field: Field, input: unknown): unknown {
  const faults: Fault[] = [];
  const value = parse(field, input, [], faults);
  const described = faults
    .slice(0, 10)
    .map(({ path, message, quoting }) => describeFault({ path, message: quoting ?? message }));
  if (faults.length > 0) throw new ExplainedError(described.join('; '));
  return value;
}

export function describeFault({ path, message }: Fault): string {
  const keys = path.map((key) => key.slice(0, 64));
  return path.length > 0 ? `${keys.join('.')}: ${message}` : message;
}

export function parseScalar(field: ScalarField, input: unknown): Scalar | undefined {
  if (typeof input !== 'string' && typeof input !== 'number' && typeof input !== 'boolean') return undefined;
  const text = String(input).trim();
  switch (field.kind) {
    case 'number':
      return parseNumber(field, text);
    case 'boolean':
      return own(BOOLEANS, text.toLowerCase());
    case 'choice':
      return parseChoice(field, text.toLowerCase());
    case 'text':
      if (field.secret) return String(input);
      return text === '' ? undefined : field.normalise ? field.normalise(text) : text;
  }
}

function parseNumber(field: NumberField, text: string): number | undefined {
  const value = Number(text);
  const inRange = DECIMAL.test(text) && value >= field.min && value <= field.max;
  const ambiguous = !field.isNeverGrouped && AMBIGUOUS_THOUSAND.test(text) && value * 1000 <= field.max;
  return inRange && !ambiguous && (!field.integer || Number.isInteger(value)) ? value : undefined;
}

function parseChoice(field: ChoiceField, text: string): Scalar | undefined {
  const matches = (option: string | number): boolean =>
    typeof option === 'number' ? DECIMAL.test(text) && Number(text) === option : text === option.toLowerCase();
  return field.options.find(matches) ?? own(field.aliases ?? {}, text);
}

function refusal(field: ScalarField, input: unknown, shown: string): string {
  if (input === undefined) return `is missing; give ${describeAllowed(field)}`;
  const found = `found ${shown}, allowed is ${describeAllowed(field)}`;
  if (typeof input !== 'string') return found;
  if (field.kind === 'choice') return found + suggestion(input, field.options.map(String));
  if (field.kind !== 'number') return found;
  if (AMBIGUOUS_THOUSAND.test(input)) return `${found}. Write ${Number(input)} or ${Number(input) * 1000}`;
  return /\d/.test(input) && !DECIMAL.test(input)
    ? `${found}. Write plain digits, with a point for decimals and no separator or unit`
    : found;
}

function suggestion(word: string, known: readonly string[]): string {
  const likely = closest(word, known);
  return likely ? `. Did you mean ${likely}?` : '';
}

/** Of keys that the user chooses, all that are given and well-formed are known. */
function knownKeysOf(field: MapField, given: string[], path: string[], faults: Fault[]): readonly string[] {
  const { keys } = field;
  if (!('pattern' in keys)) return keys;
  if (given.length > keys.most) faults.push({ path, message: `has ${given.length} entries, allowed are ${keys.most}` });
  return given.filter((key) => allowsKey(field, key));
}

/** A comma in an unquoted password makes a key of its tail. */
function holdsSecret(field: GroupField | MapField): boolean {
  return field.kind === 'group' && Object.values(field.fields).some((each) => each.kind === 'text' && each.secret);
}

function parseKeys(field: GroupField | MapField, input: unknown, path: string[], faults: Fault[]): unknown {
  if (!isRecord(input)) {
    // The text is not shown: it may be a password that lacks the space after its key.
    const found = Array.isArray(input) ? 'a list' : 'a single value';
    faults.push({ path, message: `found ${found}, allowed are ${describeAllowed(field)}, each as "key: value"` });
    return parseKeys(field, {}, path, []);
  }
  const given = Object.keys(input);
  const known = field.kind === 'group' ? Object.keys(field.fields) : knownKeysOf(field, given, path, faults);
  for (const key of given.filter((each) => !known.includes(each))) {
    // Between braces, YAML reads `1,000` as the value 1 and the key 000, which has no value.
    const hasValue = input[key] !== null;
    const advice = hasValue
      ? suggestion(key, known)
      : '. Write a number without a comma, and put text with a comma in quotes';
    const isPlainKey =
      hasValue && (holdsSecret(field) ? known.some((each) => isTypoOf(each, key)) : PLAIN_KEY.test(key));
    const message = `is not known here; allowed are ${describeAllowed(field)}${advice}`;
    faults.push({ path: [...path, key], message, isStray: !isPlainKey });
  }

  const values: Record<string, unknown> = {};
  for (const key of known) {
    if (field.kind === 'map' && !given.includes(key)) continue;
    const member = field.kind === 'map' ? field.entry : (field.fields[key] as Field);
    const value = parse(member, input[key], [...path, key], faults);
    if (value !== undefined) values[key] = value;
  }
  const broken = field.kind === 'group' ? (field.check?.(values as never, given) ?? []) : [];
  faults.push(...broken.map((fault) => ({ ...fault, path: [...path, ...fault.path] })));
  return values;
}
