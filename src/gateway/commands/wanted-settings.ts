import { flatten, own } from '../../common/index.ts';
import type { Settings } from '../../devices/index.ts';
import { type Field, type Fields, parseScalar } from '../../schema/index.ts';
import type { Surroundings } from '../surroundings.ts';

/** The file's settings, with those from MQTT over them. Each of those holds until its key changes in the file. */
export class WantedSettings {
  readonly #around: Surroundings;
  readonly #inFile: Settings;

  constructor(fields: Fields, fromFile: object, around: Surroundings) {
    this.#around = around;
    this.#inFile = flatten(fromFile);
    const { overrides } = around.stored;
    for (const [key, { value, inFile }] of Object.entries(overrides)) {
      if (inFile === this.#inFile[key] && isValid(fields, key, value)) continue;
      delete overrides[key];
      around.store.saveSoon();
    }
  }

  get all(): Settings {
    const overrides = Object.entries(this.#around.stored.overrides).map(([key, { value }]) => [key, value]);
    return { ...this.#inFile, ...Object.fromEntries(overrides) };
  }

  async remember(changes: Settings): Promise<void> {
    const { stored, store } = this.#around;
    for (const [key, value] of Object.entries(changes)) stored.overrides[key] = { value, inFile: this.#inFile[key] };
    await store.saveNow();
  }
}

/** An override may have come from the broker, and goes onto the wire. */
function isValid(fields: Fields, key: string, value: unknown): boolean {
  const below = (field: Field | undefined, name: string): Field | undefined =>
    field?.kind === 'group'
      ? own(field.fields, name)
      : field?.kind === 'map' && field.keys.includes(name)
        ? field.entry
        : undefined;
  const field = key.split('.').reduce(below, { kind: 'group', title: '', fields });
  return field !== undefined && field.kind !== 'group' && field.kind !== 'map' && parseScalar(field, value) === value;
}
