import type { FreeKeys } from '../../schema/index.ts';

// The ids that do not come from a list. Each becomes a level of a topic.

/** `<device>/sensor/set` would be a command, and every object has the other names already. */
const TAKEN_NAMES = ['set', ...Object.getOwnPropertyNames(Object.prototype)];

export const LONGEST_FIELD_NAME = 64;

/** For counters and sensors whose ids are the device's own names. */
export const FIELD_NAMES: FreeKeys = {
  pattern: new RegExp(`^(?!(${TAKEN_NAMES.join('|')})$)[A-Za-z_][\\w.-]{0,${LONGEST_FIELD_NAME - 1}}$`),
  allowed: `names of up to ${LONGEST_FIELD_NAME} letters, digits, _, . and -, with a letter or _ first. A few are taken, such as set and constructor`,
  most: 128,
};

export const COVER_KEYS: FreeKeys = {
  pattern: new RegExp(`^(?!(${TAKEN_NAMES.join('|')})$)[\\w-]{1,64}$`),
  allowed: 'keys of up to 64 letters, digits, _ and -. A few are taken, such as set and constructor',
  most: 16,
};
