import { existsSync } from 'node:fs';
import { type Document, isAlias, isMap, isScalar, parseDocument, type YAMLMap } from 'yaml';
import type { Scalar } from '../../common/index.ts';
import { readTextFile } from '../../config/index.ts';

const HEADING = ` Written by "tty2mqtt setup", which keeps your comments when it is run again.
 After an edit: "tty2mqtt check", and "sudo systemctl reload tty2mqtt".`;
/** The YAML comments for keys that the dialogue adds. */
const COMMENTS: Record<string, string> = {
  mqtt: ' The broker. Its password is in the file mqtt_password, beside this one.',
  devices: " A device's key names its topics. To change it, add formerly: <the old key>.",
  counters: ' Meters, by input or field. pulses_per_unit is printed on the meter, as in "1000 imp/kWh".',
  settings: ' These are written to the device.',
};

/** The config as it is being changed. What the dialogue does not touch stays as it was, with its comments. */
export class Draft {
  readonly #document: Document;

  constructor(file: string) {
    // Every value stays text, so that a password 0123 is written back as it was.
    this.#document = parseDocument(existsSync(file) ? readTextFile(file) : '', { schema: 'failsafe', merge: true });
    if (isMap(this.#document.contents)) return;
    this.#document.contents = this.#document.createNode({});
    this.#document.commentBefore ??= HEADING;
  }

  get text(): string {
    return this.#document.toString({ lineWidth: 0 });
  }

  set(path: string[], value: Scalar): void {
    const map = path
      .slice(0, -1)
      .reduce((above, key) => this.#mapUnder(above, key), this.#document.contents as YAMLMap);
    const key = path.at(-1) as string;
    const node = map.get(key, true);
    // Quote `~` and `null`, which YAML would otherwise read as no value.
    const type = /^(~|null)$/i.test(String(value)) ? 'QUOTE_DOUBLE' : undefined;
    if (isScalar(node)) Object.assign(node, { value: String(value), type: type ?? node.type });
    else map.set(this.#document.createNode(key), Object.assign(this.#document.createNode(String(value)), { type }));
  }

  has(path: string[]): boolean {
    return this.#document.hasIn(path);
  }

  delete(path: string[]): void {
    if (this.has(path)) this.#document.deleteIn(path);
  }

  #mapUnder(above: YAMLMap, key: string): YAMLMap {
    const present = above.get(key, true) as unknown;
    if (isMap(present)) return present;
    // A change must not reach the other users of an alias.
    const map = this.#document.createNode(isAlias(present) ? present.toJS(this.#document) : {}) as YAMLMap;
    const spaceBefore = above === this.#document.contents && above.items.length > 0;
    above.set(
      Object.assign(this.#document.createNode(key), {
        commentBefore: above.flow ? undefined : COMMENTS[key],
        spaceBefore,
      }),
      map,
    );
    return map;
  }
}
