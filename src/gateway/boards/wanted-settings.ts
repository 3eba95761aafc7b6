import { flatten, mapValues, own } from '../../common/index.ts';
import { type AnyDeviceConfig, type DeviceType, hasOnPress, type Settings } from '../../devices/index.ts';
import { allowsKey, type Field, type Fields, parseScalar } from '../../schema/index.ts';
import type { Context } from '../context.ts';

/**
 * The file's settings, overridden by those from commands. An override holds until its key changes in the file.
 * Where neither gives a value, a board with an `on_press` is set to report soon.
 */
export class WantedSettings {
  readonly #context: Context;
  readonly #inFile: Settings;
  readonly #forPresses: DeviceType['settingsForPresses'];

  constructor(context: Context, type: DeviceType, config: AnyDeviceConfig) {
    const { overrides } = context.stored;
    this.#context = context;
    this.#inFile = flatten(config.settings);
    this.#forPresses = hasOnPress(config) ? type.settingsForPresses : undefined;
    for (const [key, { value, inFile }] of Object.entries(overrides))
      if (inFile !== this.#inFile[key] || !isValid(type.settings ?? {}, key, value)) delete overrides[key];
  }

  get all(): Settings {
    const given = { ...this.#inFile, ...mapValues(this.#context.stored.overrides, ({ value }) => value) };
    return { ...this.#forPresses?.(given), ...given };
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
