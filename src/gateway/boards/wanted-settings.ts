import { flatten, mapValues, own } from '../../common/index.ts';
import type { Settings } from '../../devices/index.ts';
import { allowsKey, type Field, type Fields, parseScalar } from '../../schema/index.ts';
import type { Context } from '../context.ts';

/** The file's settings, overridden by those from commands. An override holds until its key changes in the file. */
export class WantedSettings {
  readonly #context: Context;
  readonly #inFile: Settings;

  constructor(context: Context, fields: Fields, fromFile: object) {
    const { overrides } = context.stored;
    this.#context = context;
    this.#inFile = flatten(fromFile);
    for (const [key, { value, inFile }] of Object.entries(overrides))
      if (inFile !== this.#inFile[key] || !isValid(fields, key, value)) delete overrides[key];
  }

  get all(): Settings {
    return { ...this.#inFile, ...mapValues(this.#context.stored.overrides, ({ value }) => value) };
  }

  remember(changes: Settings): void {
    const { stored } = this.#context;
    for (const [key, value] of Object.entries(changes)) stored.overrides[key] = { value, inFile: this.#inFile[key] };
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
