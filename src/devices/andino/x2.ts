import { numberedIds } from '../../common/index.ts';
import { field } from '../../schema/index.ts';
import { COUNTING_SETTINGS } from './description.ts';
import type { Model } from './model.ts';

const INPUTS_WITHOUT_SHIELD = 3;

export const X2: Model = {
  settings: {
    shield: field.integer('Shield', 0, 2),
    ...COUNTING_SETTINGS,
    send_interval_ms: field.integer('Send interval', 1000, 50_000, { unit: 'ms' }),
  },
  needs: () => ({}),
  forPresses: () => ({ send_interval_ms: 1000 }),
  endsInfo: (message) => message.kind === 'relay' && message.id === '2',
  mayNeverAnswer: true,
  defaultSendMs: 5000,
  places: ['lid', ...numberedIds(1, 8)],
  inputs: ({ inputs = INPUTS_WITHOUT_SHIELD }) => numberedIds(1, inputs),
  pollsPerPulse: (debouncePolls) => debouncePolls + 2,
  countsLevels: true,
  relays: () => ['1', '2', '3', 'power'],
  readableRelays: ['1', '2'],
  tickS: 1,
  lights: numberedIds(1, 3),
  sensors: ({ hasSensor }): Record<string, string> => (hasSensor ? { temperature: 'Temperature' } : {}),
  temperatureCommand: () => 'TEMP',
  hasTempCommand: true,
  readingMs: 800,
  blockedMs: () => 0,
  mayReset: () => true,
};
