import { flatten } from '../../common/index.ts';
import { countersField, type DeviceType, type Settings } from '../contract/index.ts';
import { DISCARD_LINE } from '../text/index.ts';
import {
  CHANNELS,
  checkLimits,
  FACTORY_LIMITS,
  pointsOf,
  type S0Memory,
  type S0Options,
  SETTINGS,
  WIDE_LIMITS,
} from './description.ts';
import { S0Driver } from './driver.ts';

const wide = `{ min_pulse_ms: ${WIDE_LIMITS.min_pulse_ms}, max_pulse_ms: ${WIDE_LIMITS.max_pulse_ms} }`;

export const s0: DeviceType<S0Options, S0Memory> = {
  name: 's0',
  maker: 'S0-counter',
  model: 'S0 pulse counter',
  baud: 38400,
  options: { counters: countersField(CHANNELS) },
  settings: SETTINGS,
  check: checkLimits,
  points: pointsOf,
  connect: (link) => new S0Driver(link),
  recognition: {
    greeting: Buffer.from(`${DISCARD_LINE}ping\r`),
    signature: />(OK|ERR|ERROR)\r\n|LOG: S0: channel/,
  },
  settingsForMeter(id, _kind, inForce) {
    const onChannel = (limits: object): Settings => flatten({ channels: { [id]: limits } });
    const isUntouched = Object.entries(onChannel(FACTORY_LIMITS)).every(([key, value]) => inForce[key] === value);
    return isUntouched ? onChannel(WIDE_LIMITS) : {};
  },
  suggestedConfig: `# Say what each meter counts. Until then the totals are plain pulses.
# counters:
#   0: { name: Heat pump, pulses_per_unit: 1000, unit: kWh }
settings:
  # The factory's limits count only pulses of about 30 ms. Real meters give up to 100 ms and more.
  channels:
    0: ${wide}
    1: ${wide}
    2: ${wide}`,
  simulator: async () => (await import('./simulator.ts')).s0Simulator,
};
