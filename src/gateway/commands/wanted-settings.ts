import { flatten, own } from '../../common/index.ts';
import type { Settings } from '../../devices/index.ts';
import { allowsKey, type Field, type Fields, parseScalar } from '../../schema/index.ts';
import type { Override, Saver } from '../../storage/index.ts';

/** The file's settings, overridden by those from commands. An override holds until its key changes in the file. */
export class WantedSettings {
  readonly #overrides: Record<string, Override>;
  readonly #saver: Saver;
  readonly #inFile: Settings;

  constructor(fields: Fields, fromFile: object, overrides: Record<string, Override>, saver: Saver) {
    this.#overrides = overrides;
    this.#saver = saver;
    this.#inFile = flatten(fromFile);
    for (const [key, { value, inFile }] of Object.entries(overrides)) {
      if (inFile === this.#inFile[key] && isValid(fields, key, value)) continue;
      delete overrides[key];
      saver.saveSoon();
    }
  }

  get all(): Settings {
    const overrides = Object.entries(this.#overrides).map(([key, { value }]) => [key, value]);
    return { ...this.#inFile, ...Object.fromEntries(overrides) };
  }

  async remember(changes: Settings): Promise<void> {
    for (const [key, value] of Object.entries(changes)) this.#overrides[key] = { value, inFile: this.#inFile[key] };
    await this.#saver.saveNow();
  }
}

/** Overrides are checked again, because one may have come from the broker's copy, and goes onto the wire. */
function isValid(fields: Fields, key: string, value: unknown): boolean {
  const below = (field: Field | undefined, name: string): Field | undefined =>
    field?.kind === 'group'
      ? own(field.fields, name)
      : field?.kind === 'map' && allowsKey(field, name)
        ? field.entry
        : undefined;
  const field = key.split('.').reduce(below, { kind: 'group', title: '', fields });
  return field !== undefined && field.kind !== 'group' && field.kind !== 'map' && parseScalar(field, value) === value;
}
