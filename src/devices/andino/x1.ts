import { numberedIds } from '../../common/index.ts';
import { field } from '../../schema/index.ts';
import type { Settings } from '../contract/index.ts';
import { COUNTING_SETTINGS } from './description.ts';
import type { Model } from './model.ts';

/** By `HARD`: no extension, 1DI2DO, 3DI, 5DI, DS18B20. */
const INPUTS_BY_SHIELD = [2, 3, 5, 7, 2];
export const RELAY_SHIELD = 1;
const SENSOR_SHIELD = 4;
/** Sketches 002 and 005. 007 and 008 refuse `RESET`, and 006 and the Pico hang on it until their power is cut. */
const VERSIONS_THAT_RESET = ['181216', '201106'];
/** Sketches 006 and 007 cannot be asked for a temperature, and only send it at an interval. */
const VERSIONS_WITHOUT_POLLT = ['201223', '210107'];
const DEFAULT_SEND_MS = 2000;
const TEMPERATURE_INTERVAL_MS = 30_000;
/** A reading blocks the board for 750 ms a bus. */
const TWO_READINGS_MS = 1600;

export const X1: Model = {
  settings: {
    shield: field.integer('Extension', 0, 4),
    ...COUNTING_SETTINGS,
    send_interval_ms: field.integer('Send interval', 100, 60_000, { unit: 'ms' }),
    send_on_change: field.boolean('Send on change'),
    temperature_buses: field.integer('Temperature buses', 1, 2),
  },
  needs: ({ send_interval_ms: sendMs, shield, version }) => ({
    shows_counters: true,
    ...(sendMs === 0 && { send_interval_ms: DEFAULT_SEND_MS }),
    ...(shield === SENSOR_SHIELD && {
      temperature_interval_ms: VERSIONS_WITHOUT_POLLT.includes(String(version)) ? TEMPERATURE_INTERVAL_MS : 0,
    }),
  }),
  forPresses: (given): Settings =>
    given.send_on_change === false ? { send_interval_ms: 100 } : { send_on_change: true },
  endsInfo: (message) => message.kind === 'setting' && message.key === 'version',
  mayNeverAnswer: false,
  defaultSendMs: DEFAULT_SEND_MS,
  places: numberedIds(1, 7),
  inputs: ({ shield = 0 }) => numberedIds(1, INPUTS_BY_SHIELD[shield] ?? 2),
  pollsPerPulse: (debouncePolls) => 2 * debouncePolls,
  countsLevels: false,
  relays: ({ shield }) => numberedIds(1, shield === RELAY_SHIELD ? 4 : 2),
  readableRelays: ['1', '2'],
  tickS: 0.1,
  lights: [],
  sensors: ({ shield, sensors = [] }) =>
    Object.fromEntries(
      (shield === SENSOR_SHIELD ? sensors : []).map((id) => [id, id.replace(/^\w+_(\d+)_(\d+)$/, 'Temperature $1.$2')]),
    ),
  temperatureCommand: ({ shield, version = '' }) =>
    shield === SENSOR_SHIELD && !VERSIONS_WITHOUT_POLLT.includes(version) ? 'POLLT' : undefined,
  hasTempCommand: false,
  readingMs: TWO_READINGS_MS,
  blockedMs: ({ shield = SENSOR_SHIELD }) => (shield === SENSOR_SHIELD ? TWO_READINGS_MS : 0),
  mayReset: ({ version = '' }) => VERSIONS_THAT_RESET.includes(version),
};
