import { stripVTControlCharacters } from 'node:util';
import { isRecord, tryJson } from '../../common/index.ts';
import { type FieldValue, type FieldValues, LONGEST_FIELD_NAME } from '../contract/index.ts';
import { isBootText } from './boot-text.ts';
import { pairsIn } from './pairs.ts';
import { NO_NUMBER, nameOf, valueIn } from './words.ts';

/** What an Arduino prints in place of a number, even inside JSON. */
const NOT_JSON = /:\s*-?(nan|inf|ovf)(?=\s*[,}])/gi;
/** Fields between markers, or JSON that is flat and not quite right, as with a comma at its end. */
const WRAPPED = /^[<{[]([^<>{}[\]]*)[>}\]]$/;

/** The fields of a line, which is read as Latin-1 and may hold UTF-8. samples.yaml has each form. */
export function fieldsIn(line: string): FieldValues {
  const text = stripVTControlCharacters(Buffer.from(line, 'latin1').toString()).trim();
  const fields = new Map<string, FieldValue>();
  // A name comes twice where a cut line has run into the next, and nothing tells which value is right.
  for (const [name, value] of isBootText(text) ? [] : entriesIn(text))
    fields.set(name, fields.has(name) ? NO_NUMBER : value);
  return fields;
}

function entriesIn(text: string): Iterable<[string, FieldValue]> {
  const start = text.indexOf('{');
  const json = start < 0 ? undefined : tryJson(text.slice(start).replace(NOT_JSON, ':null'));
  if (isRecord(json))
    return [...pairsIn(text.slice(0, start)).filter(([, { value }]) => value !== null), ...leavesOf(json, '')];
  const [, inside] = WRAPPED.exec(text) ?? [];
  return pairsIn(inside?.replace(/["']/g, '') ?? text);
}

/** `{"a":{"b":[7]}}` has the field `a.b.0`. */
function* leavesOf(json: object, above: string): Generator<[string, FieldValue]> {
  for (const [key, value] of Object.entries(json)) {
    const name = above + nameOf(key);
    if (typeof value !== 'object') yield [name, valueIn(String(value), key)];
    else if (value !== null && name.length < LONGEST_FIELD_NAME) yield* leavesOf(value, `${name}.`);
    else yield [name, NO_NUMBER];
  }
}
