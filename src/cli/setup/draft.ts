import { existsSync, readFileSync } from 'node:fs';
import { dirname } from 'node:path';
import {
  type Document,
  isAlias,
  isMap,
  isNode,
  isScalar,
  isSeq,
  type Node,
  parseDocument,
  visit,
  type YAMLMap,
  type Scalar as YamlScalar,
} from 'yaml';
import { isRecord, plainDigits, type Scalar, tryJson, valueAt } from '../../common/index.ts';
import { parseDevices, readTextFile, readYaml } from '../../config/index.ts';
import type { AnyDeviceConfig } from '../../devices/index.ts';

const HEADING = ` Written by "tty2mqtt setup", which keeps your comments when it is run again.
 After an edit: "tty2mqtt check", and "sudo systemctl reload tty2mqtt".`;
/** The YAML comments for keys that the dialogue adds. */
const COMMENTS: Record<string, string> = {
  mqtt: ' The broker. Its password is in the file mqtt_password, beside this one.',
  devices: " A device's key names its topics. To change it, add formerly: <the old key>.",
  counters: ' Meters, by input or field. pulses_per_unit is 100 for "100 imp/m³", and also for "1 imp = 0.01 m³".',
  covers: ' Blinds, each under the key that its topics have. open_s and close_s are the travel times, in seconds.',
  settings: ' These are written to the device.',
};

/** The config as it is being changed. What the dialogue does not touch stays as it was, with its comments. */
export class Draft {
  readonly #document: Document;
  readonly #folder: string;
  readonly #indent: number;
  readonly #isJson: boolean;
  readonly #lineEnd: string;
  readonly #textAtFirst: string;

  constructor(file: string) {
    const text = existsSync(file) ? readTextFile(file) : '';
    this.#folder = dirname(file);
    this.#indent = /^ +(?=[^\s#])/m.exec(text)?.[0].length ?? 2;
    this.#isJson = isRecord(tryJson(text));
    this.#lineEnd = text && readFileSync(file).includes('\r\n') ? '\r\n' : '\n';
    // Every value stays text, so that a password 0123 is written back as it was.
    this.#document = parseDocument(text, { schema: 'failsafe', merge: true });
    if (!isMap(this.#document.contents)) {
      this.#document.contents = this.#document.createNode({});
      this.#document.commentBefore ??= HEADING;
    }
    this.#textAtFirst = this.text;
  }

  get text(): string {
    const text = this.#isJson
      ? `${jsonTextOf(this.#document.contents, ' '.repeat(this.#indent))}\n`
      : this.#document.toString({ lineWidth: 0, indent: this.#indent });
    return text.replaceAll('\n', this.#lineEnd);
  }

  get isChanged(): boolean {
    return this.text !== this.#textAtFirst;
  }

  /** As the gateway would read them. Saving finds any fault. */
  get devices(): Record<string, AnyDeviceConfig> {
    return parseDevices(this.#valueAt(['devices']) ?? {}, this.#folder, []);
  }

  has(path: string[]): boolean {
    return this.#valueAt(path) !== undefined;
  }

  /** Undefined deletes the key. */
  set(path: string[], value: Scalar | undefined): void {
    const text = typeof value === 'number' ? plainDigits(value) : value?.toString();
    if (text === this.#valueAt(path)) return;
    const key = path.at(-1) as string;
    const map = path
      .slice(0, -1)
      .reduce((above, each) => this.#mapUnder(above, each), this.#document.contents as YAMLMap);
    const node = this.#unshared(map, key);
    const type = this.#quotingOf(value);
    if (text === undefined) this.#remove(map, key);
    else if (isScalar(node)) Object.assign(node, { value: text, type: type ?? node.type });
    else map.set(this.#document.createNode(key), Object.assign(this.#document.createNode(text), { type }));
  }

  setAll(path: string[], values: Record<string, Scalar | undefined>): void {
    for (const [key, value] of Object.entries(values)) this.set([...path, key], value);
  }

  delete(path: string[]): void {
    this.set(path, undefined);
  }

  /** Undefined leaves the choice to YAML, which would read a bare `~` or `null` as no value. */
  #quotingOf(value: Scalar | undefined): 'QUOTE_DOUBLE' | 'PLAIN' | undefined {
    if (this.#isJson) return typeof value === 'string' ? 'QUOTE_DOUBLE' : 'PLAIN';
    return /^(~|null)$/i.test(String(value)) ? 'QUOTE_DOUBLE' : undefined;
  }

  #valueAt(path: string[]): unknown {
    return valueAt(readYaml(this.text).values, path);
  }

  #mapUnder(above: YAMLMap, key: string): YAMLMap {
    const present = this.#unshared(above, key);
    if (isMap(present)) {
      // A map that has been emptied is read back as `{}`, and its new entries would all go on that one line.
      if (present.items.length === 0) present.flow = false;
      return present;
    }
    const map = Object.assign(this.#document.createNode({}) as YAMLMap, { commentBefore: present?.comment });
    const spaceBefore = above === this.#document.contents && above.items.length > 0;
    const commentBefore = above.flow ? undefined : valueAt(COMMENTS, [key]);
    above.set(Object.assign(this.#document.createNode(key), { commentBefore, spaceBefore }), map);
    return map;
  }

  /** The value under `key`, as a node that nothing else uses. A change must not reach the other users of an anchor. */
  #unshared(map: YAMLMap, key: string): Node | undefined {
    const document = this.#document;
    const node = map.get(key, true) as unknown;
    const copyOf = (value: unknown): Node => document.createNode(value, { aliasDuplicateObjects: false });
    if (isNode(node) && !isAlias(node)) {
      if (node.anchor)
        visit(document, {
          Alias: (_, alias) =>
            alias.resolve(document) === node
              ? Object.assign(copyOf(node.toJS(document)), { comment: alias.comment })
              : undefined,
        });
      return node;
    }
    // The value is an alias, or may come from another map by `<<`.
    const shared = valueAt(map.toJS(document), [key]);
    if (shared === undefined) return undefined;
    const copy = Object.assign(copyOf(shared), { comment: isAlias(node) ? node.comment : undefined });
    map.set(document.createNode(key), copy);
    return copy;
  }

  #remove(map: YAMLMap, key: string): void {
    const node = map.get(key, true) as unknown;
    if (isMap(node)) for (const each of Object.keys(node.toJS(this.#document))) this.#remove(node, each);
    this.#unshared(map, key);
    map.delete(key);
    const values: unknown = map.toJS(this.#document);
    if (!isRecord(values) || !Object.hasOwn(values, key)) return;
    // The key also comes by `<<`, so the map gets its other keys written out instead.
    for (const other of Object.keys(values)) if (other !== key) this.#unshared(map, other);
    map.items = map.items.filter((pair) => !isScalar(pair.key) || typeof pair.key.value !== 'symbol');
  }
}

/** A YAML node as JSON. A scalar without quotes is written as it stands, so a number keeps its digits. */
function jsonTextOf(node: unknown, indent: string): string {
  const textOf = (below: unknown): string => jsonTextOf(below, indent);
  const linesOf = (entries: string[]): string =>
    entries.length === 0 ? '' : `${`\n${entries.join(',\n')}`.replaceAll('\n', `\n${indent}`)}\n`;
  if (isSeq(node)) return `[${linesOf(node.items.map(textOf))}]`;
  if (isMap(node))
    return `{${linesOf(node.items.map(({ key, value }) => `${JSON.stringify(String(key))}: ${textOf(value)}`))}}`;
  const { type, value } = node as YamlScalar;
  return type === 'PLAIN' ? String(value) : JSON.stringify(value);
}
