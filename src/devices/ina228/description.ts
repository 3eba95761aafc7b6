import { flatten, messageOf } from '../../common/index.ts';
import { type Fault, field } from '../../schema/index.ts';
import { type DeviceConfig, type MeasurementPoint, type Point, settingPoints } from '../contract/index.ts';
import {
  AVERAGING,
  BOOT_REGISTERS,
  BOOT_SHUNT_OHMS,
  CONVERSION_US,
  maxCurrentRange,
  REGISTERS,
  type Registers,
  SHUNT_RANGES_MV,
  withSettings,
} from './protocol/registers.ts';

type RegisterAccess = 'off' | 'set_cfg' | 'reg_write';

export interface Ina228Options {
  shunt_ohms?: number;
  register_access: RegisterAccess;
}

export interface Ina228Memory {
  /** The monitor's clock was seen to be set. If it is not any more, the monitor has restarted. */
  clockSet: boolean;
  /** The register values written to the chip since its boot, which the firmware's report does not show. */
  registers: Registers;
  /** The kind of register access that hung this monitor. */
  hungBy: RegisterAccess;
}

const PICO_BOOT_LOADER_BAUD = 1200;

export const OPTIONS = {
  shunt_ohms: field.number("The shunt's resistance, if it is not the firmware's 0.015", 0.000001, 1000, {
    unit: 'Ω',
  }),
  register_access: field.choice(
    'How chip settings are written. The wrong way hangs the monitor',
    ['off', 'set_cfg', 'reg_write'],
    {
      default: 'off',
      aliases: { false: 'off', no: 'off' },
    },
  ),
};

export const STREAM_DEFAULTS = { streaming: true, sample_period_us: 1000, window_ms: 1000, raw_samples: false };
export type StreamSettings = typeof STREAM_DEFAULTS;

const STREAM_SETTINGS = {
  streaming: field.boolean('Streaming'),
  sample_period_us: field.integer('Sample period', 100, 65_535, { unit: 'µs' }),
  window_ms: field.integer('Window', 50, 3_600_000, { unit: 'ms' }),
  raw_samples: field.boolean('Raw samples'),
};

export const CHIP_SETTINGS = {
  averaging: field.choice('Averaging', AVERAGING),
  bus_conversion_us: field.choice('Bus conversion time', CONVERSION_US, { unit: 'µs' }),
  shunt_conversion_us: field.choice('Shunt conversion time', CONVERSION_US, { unit: 'µs' }),
  temperature_conversion_us: field.choice('Temperature conversion time', CONVERSION_US, { unit: 'µs' }),
  shunt_range_mv: field.choice('Shunt range', SHUNT_RANGES_MV, { unit: 'mV' }),
  max_current_a: field.number('Maximum current', 0.000001, 1e6, { unit: 'A' }),
  shunt_tempco_ppm: field.integer('Shunt temperature coefficient', 0, 16_383, { unit: 'ppm/°C' }),
};

export const SETTINGS = { ...STREAM_SETTINGS, ...CHIP_SETTINGS };

export const NEEDS_REGISTER_ACCESS =
  'is a chip setting, and register_access is off. Set register_access to reg_write or set_cfg, whichever the firmware serves';

type Measure = Pick<MeasurementPoint, 'unit' | 'quantity'>;
const VOLTS: Measure = { unit: 'V', quantity: 'voltage' };
const AMPERES: Measure = { unit: 'A', quantity: 'current' };
const WATTS: Measure = { unit: 'W', quantity: 'power' };
const WATT_HOURS: Measure = { unit: 'Wh', quantity: 'energy' };

const FIGURES: Omit<MeasurementPoint, 'kind'>[] = [
  { id: 'voltage', label: 'Voltage', ...VOLTS },
  { id: 'current', label: 'Current', ...AMPERES },
  { id: 'power', label: 'Power', ...WATTS },
  { id: 'temperature', label: 'Temperature', unit: '°C', quantity: 'temperature' },
  { id: 'energy', label: 'Energy', ...WATT_HOURS, lifetimeTotal: true },
  { id: 'energy_reverse', label: 'Reverse energy', ...WATT_HOURS, lifetimeTotal: true },
  { id: 'charge', label: 'Charge', unit: 'Ah', lifetimeTotal: true },
  { id: 'shunt_voltage', label: 'Shunt voltage', ...VOLTS, rarelyNeeded: true },
  { id: 'current_rms', label: 'RMS current', ...AMPERES, rarelyNeeded: true },
  ...Object.entries({ min: 'Lowest', max: 'Highest' }).flatMap(([key, word]) =>
    [VOLTS, AMPERES, WATTS].map((each) => ({
      id: `${key}.${each.quantity}`,
      label: `${word} ${each.quantity}`,
      ...each,
      rarelyNeeded: true,
    })),
  ),
];

export function shuntOhmsOf(config: Ina228Options): number {
  return config.shunt_ohms ?? BOOT_SHUNT_OHMS;
}

export function pointsOf(config: DeviceConfig<Ina228Options>, memory: Partial<Ina228Memory>): Point[] {
  const mayWrite = config.register_access !== 'off' && memory.hungBy !== config.register_access;
  const fitting = maxCurrentRange(shuntOhmsOf(config), memory.registers ?? BOOT_REGISTERS);
  const chipSettings = { ...CHIP_SETTINGS, max_current_a: { ...CHIP_SETTINGS.max_current_a, ...fitting } };
  const register = field.choice('The register', Object.keys(REGISTERS));
  const seconds = field.number('For how long', 0.1, 60, { unit: 's' });
  return [
    ...FIGURES.map((figure): Point => ({ kind: 'measurement', ...figure })),
    ...settingPoints({ ...STREAM_SETTINGS, ...(mayWrite ? chipSettings : {}) }, [
      'streaming',
      'averaging',
      'max_current_a',
    ]),
    { kind: 'action', id: 'read_register', label: 'Read a register', argument: { name: 'register', field: register } },
    { kind: 'action', id: 'stream_samples', label: 'Stream samples', argument: { name: 'seconds', field: seconds } },
  ];
}

export function checkConfig(config: DeviceConfig<Ina228Options>): Fault[] {
  const faults: Fault[] = [];
  if (config.baud === PICO_BOOT_LOADER_BAUD) {
    faults.push({
      path: ['baud'],
      message: 'found 1200, which sends the monitor into its boot loader. Leave baud out',
    });
  }
  const settings = flatten(config.settings);
  const chipKeys = Object.keys(settings).filter((key) => key in CHIP_SETTINGS);
  if (config.register_access === 'off') {
    return [...faults, ...chipKeys.map((key) => ({ path: ['settings', key], message: NEEDS_REGISTER_ACCESS }))];
  }
  try {
    withSettings(BOOT_REGISTERS, settings, shuntOhmsOf(config));
  } catch (error) {
    faults.push({ path: ['settings', 'max_current_a'], message: messageOf(error) });
  }
  return faults;
}
