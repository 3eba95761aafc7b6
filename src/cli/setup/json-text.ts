import { isMap, isSeq, type Scalar } from 'yaml';

/** A YAML node as JSON. A scalar without quotes is written as it stands, so a number keeps its digits. */
export function jsonTextOf(node: unknown, indent: string): string {
  const block = (open: string, entries: string[], close: string): string =>
    entries.length === 0
      ? open + close
      : `${open}${`\n${entries.join(',\n')}`.replaceAll('\n', `\n${indent}`)}\n${close}`;
  if (isSeq(node))
    return block(
      '[',
      node.items.map((item) => jsonTextOf(item, indent)),
      ']',
    );
  if (isMap(node))
    return block(
      '{',
      node.items.map(({ key, value }) => `${JSON.stringify(String(key))}: ${jsonTextOf(value, indent)}`),
      '}',
    );
  const { type, value } = node as Scalar;
  return type === 'PLAIN' ? String(value) : JSON.stringify(value);
}
