import { numberedIds } from '../../common/index.ts';
import { type CountersConfig, counterPoint, countersField, type DeviceType } from '../contract/index.ts';
import { connect, type S0pcmMemory } from './driver.ts';
import { MOST_INPUTS } from './protocol.ts';

const INPUTS = numberedIds(1, MOST_INPUTS);

export const s0pcm: DeviceType<{ counters: CountersConfig }, S0pcmMemory> = {
  name: 's0pcm',
  maker: 'S0PCM',
  model: 'S0 Pulse Counter Module',
  baud: 9600,
  listenOnly: true,
  options: { counters: countersField(INPUTS) },
  points: ({ counters }, { inputs = 0 }) =>
    INPUTS.filter((id) => Number(id) <= inputs || id in counters).map((id) => counterPoint(id, counters)),
  connect,
  recognition: { signature: /ID:[\w-]+:I:\d+:M1:\d+:-?\d/ },
  suggestedConfig: `# Say what each meter counts. Until then the totals are plain pulses.
# counters:
#   1: { name: Water, pulses_per_unit: 1, unit: L }`,
  simulator: async () => (await import('./simulator.ts')).s0pcmSimulator,
};
