import { isRecord, tryJson } from '../../common/index.ts';
import type { FieldValues } from '../contract/index.ts';

const FIELD = /^([A-Za-z_][\w.-]*)[:=](.+)$/;
const NUMBER = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/;
/** What an Arduino prints in place of a number, even inside JSON. */
const NO_NUMBER = /:\s*-?(nan|inf|ovf)(?=\s*[,}])/gi;

/** Reads `a:1,b:2`, `a: 1, b: 2`, `a=1 b=2` and `{"a":1,"b":2}`. Undefined for a line that holds anything but fields. */
export function fieldsIn(line: string): FieldValues | undefined {
  const text = line.trim();
  if (text.startsWith('{')) {
    const json = tryJson(text.replace(NO_NUMBER, ':null'));
    return isRecord(json) ? new Map(Object.entries(json).map(([name, value]) => [name, numberIn(value)])) : undefined;
  }
  const fields = new Map<string, number | null>();
  for (const part of text
    .replace(/: +/g, ':')
    .split(/[\s,;]+/)
    .filter(Boolean)) {
    const [, name, value] = FIELD.exec(part) ?? [];
    // A name comes twice where a line was cut, and the next one ran into it.
    if (!name || fields.has(name)) return undefined;
    fields.set(name, numberIn(value));
  }
  return fields;
}

function numberIn(value: unknown): number | null {
  const number = typeof value === 'string' && NUMBER.test(value) ? Number(value) : value;
  return Number.isFinite(number) ? (number as number) : null;
}
