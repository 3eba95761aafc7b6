import { ExplainedError, significant } from '../../../common/index.ts';
import type { Settings } from '../../contract/index.ts';

/** The chip's registers: address and width in bytes. */
export const REGISTERS = {
  CONFIG: [0x00, 2],
  ADC_CONFIG: [0x01, 2],
  SHUNT_CAL: [0x02, 2],
  SHUNT_TEMPCO: [0x03, 2],
  VSHUNT: [0x04, 3],
  VBUS: [0x05, 3],
  DIETEMP: [0x06, 2],
  CURRENT: [0x07, 3],
  POWER: [0x08, 3],
  ENERGY: [0x09, 5],
  CHARGE: [0x0a, 5],
  DIAG_ALRT: [0x0b, 2],
  SOVL: [0x0c, 2],
  SUVL: [0x0d, 2],
  BOVL: [0x0e, 2],
  BUVL: [0x0f, 2],
  TEMP_LIMIT: [0x10, 2],
  PWR_LIMIT: [0x11, 2],
  MANUFACTURER_ID: [0x3e, 2],
  DEVICE_ID: [0x3f, 2],
} as const;
export type RegisterName = keyof typeof REGISTERS;

export interface Registers {
  config: number;
  adcConfig: number;
  shuntCal: number;
  tempco: number;
}

export const AVERAGING = [1, 4, 16, 64, 128, 256, 512, 1024];
export const CONVERSION_US = [50, 84, 150, 280, 540, 1052, 2074, 4120];
const WIDE_RANGE_MV = 163.84;
const NARROW_RANGE_MV = 40.96;
export const SHUNT_RANGES_MV = [WIDE_RANGE_MV, NARROW_RANGE_MV];

/** The firmware boots calibrated for 3.5 A through this shunt. */
export const BOOT_SHUNT_OHMS = 0.015;
export const BOOT_REGISTERS: Registers = { config: 0x0000, adcConfig: 0xfb68, shuntCal: 1313, tempco: 0 };

const NARROW_RANGE = 1 << 4;
const TEMPERATURE_COMPENSATION = 1 << 5;
const RESET_BITS = 0xc000;
const CONTINUOUS_MODE = 0xf000;
const MAX_SHUNT_CAL = 0x7fff;
const CURRENT_COUNTS = 2 ** 19;

/** The three-bit fields of ADC_CONFIG: where each lies, and what its values mean. */
const ADC_FIELDS: Record<string, [shift: number, values: number[]]> = {
  averaging: [0, AVERAGING],
  bus_conversion_us: [9, CONVERSION_US],
  shunt_conversion_us: [6, CONVERSION_US],
  temperature_conversion_us: [3, CONVERSION_US],
};

export function isNarrowRange({ config }: Pick<Registers, 'config'>): boolean {
  return (config & NARROW_RANGE) !== 0;
}

export function tempcoOf({ config, tempco }: Registers): number {
  return config & TEMPERATURE_COMPENSATION ? tempco : 0;
}

function calibrationPerLsb(shuntOhms: number, registers: Pick<Registers, 'config'>): number {
  return 13107.2e6 * shuntOhms * (isNarrowRange(registers) ? 4 : 1);
}

export function currentLsbOf(registers: Registers, shuntOhms: number): number {
  return registers.shuntCal / calibrationPerLsb(shuntOhms, registers);
}

/** The registers as the firmware writes them at boot, worked out from the current LSB that it reports. */
export function bootRegistersOf({
  narrowRange,
  currentLsbA,
}: {
  narrowRange: boolean;
  currentLsbA: number;
}): Registers {
  const config = narrowRange ? NARROW_RANGE : 0;
  const shuntCal = Math.round(currentLsbA * calibrationPerLsb(BOOT_SHUNT_OHMS, { config }));
  return { ...BOOT_REGISTERS, config, shuntCal: shuntCal || BOOT_REGISTERS.shuntCal };
}

/** The values of `max_current_a` that SHUNT_CAL can hold, rounded inwards. */
export function maxCurrentRange(shuntOhms: number, registers: Pick<Registers, 'config'>): { min: number; max: number } {
  const amperesPerCount = CURRENT_COUNTS / calibrationPerLsb(shuntOhms, registers);
  const max = amperesPerCount * MAX_SHUNT_CAL;
  const lastDigit = 10 ** (Math.floor(Math.log10(max)) - 3);
  return { min: significant(amperesPerCount, 4), max: significant(Math.floor(max / lastDigit) * lastDigit, 4) };
}

export function settingsOf(registers: Registers, shuntOhms: number): Settings {
  const adc = Object.entries(ADC_FIELDS).map(([key, [shift, values]]) => [
    key,
    values[(registers.adcConfig >> shift) & 7],
  ]);
  return {
    ...Object.fromEntries(adc),
    shunt_range_mv: isNarrowRange(registers) ? NARROW_RANGE_MV : WIDE_RANGE_MV,
    max_current_a: significant(currentLsbOf(registers, shuntOhms) * CURRENT_COUNTS, 4),
    shunt_tempco_ppm: tempcoOf(registers),
  };
}

/** The registers with these settings in them, and all else as it is. Throws if the calibration does not fit. */
export function withSettings(present: Registers, settings: Settings, shuntOhms: number): Registers {
  let { config, adcConfig, tempco } = present;
  const setBit = (bit: number, on: boolean): number => (on ? config | bit : config & ~bit);
  config &= ~RESET_BITS;
  if ((adcConfig & CONTINUOUS_MODE) === 0) adcConfig |= CONTINUOUS_MODE;
  for (const [key, [shift, values]] of Object.entries(ADC_FIELDS)) {
    if (key in settings) adcConfig = (adcConfig & ~(7 << shift)) | (values.indexOf(Number(settings[key])) << shift);
  }
  if ('shunt_range_mv' in settings) config = setBit(NARROW_RANGE, settings.shunt_range_mv === NARROW_RANGE_MV);
  if ('shunt_tempco_ppm' in settings) {
    tempco = Number(settings.shunt_tempco_ppm);
    config = setBit(TEMPERATURE_COMPENSATION, tempco > 0);
  }

  const maxCurrentA = Number(settings.max_current_a ?? currentLsbOf(present, shuntOhms) * CURRENT_COUNTS);
  const shuntCal = Math.round((maxCurrentA / CURRENT_COUNTS) * calibrationPerLsb(shuntOhms, { config }));
  if (shuntCal < 1 || shuntCal > MAX_SHUNT_CAL) {
    const { min, max } = maxCurrentRange(shuntOhms, { config });
    throw new ExplainedError(
      `SHUNT_CAL cannot hold ${significant(maxCurrentA, 4)} A with a ${shuntOhms} Ω shunt in this range. ` +
        `Give max_current_a from ${min} to ${max}`,
    );
  }
  return { config, adcConfig, shuntCal, tempco };
}

/** How long the chip takes for one sample. */
export function conversionMs({ adcConfig }: Registers): number {
  const [averaging = 1, ...timesUs] = Object.values(ADC_FIELDS).map(
    ([shift, values]) => values[(adcConfig >> shift) & 7] ?? 0,
  );
  return (averaging * timesUs.reduce((sum, time) => sum + time, 0)) / 1000;
}
