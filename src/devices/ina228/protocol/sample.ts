export const SAMPLE_BYTES = 41;
export const ACCUMULATOR_MODULUS = 2 ** 40;
/** The energy accumulator gains a sixteenth of the 24-bit power register each second. */
export const POWER_COUNTS_PER_ENERGY = 16;
export const MAX_ENERGY_COUNTS_PER_SECOND = 2 ** 24 / POWER_COUNTS_PER_ENERGY;

export const ACCUMULATOR_RULES = { modulus: ACCUMULATOR_MODULUS, maxPerSecond: MAX_ENERGY_COUNTS_PER_SECOND };
/** The converter saturates at this count, and the chip raises no flag for that. */
export const FULL_SCALE_COUNTS = 2 ** 19 - 1;

export type Flaw = 'bus_error' | 'uncalibrated';

const CALIBRATED = 0x04;
const OVERFLOW = 0x08;
const I2C_ERROR = 0x10;

/** One sample in the chip's counts. A stream reads every frame into the same object, and so makes no garbage. */
export class Sample {
  // Fields that start as fractions stay unboxed doubles, whatever is stored in them later.
  unixUs = 0.5;
  streamUs = 0.5;
  energy = 0.5;
  charge = 0.5;
  flags = 0;
  bus = 0;
  shunt = 0;
  current = 0;
  /** The chip's power has no sign, so this field takes the sign of the current. */
  power = 0;
  temperature = 0;
  /** The chip could not hold the current, and so has miscounted its energy and charge. Set by `correct`. */
  overflows = false;

  get flaw(): Flaw | undefined {
    if (this.flags & I2C_ERROR) return 'bus_error';
    return this.flags & CALIBRATED ? undefined : 'uncalibrated';
  }

  /** Even the shunt voltage is at the end of its range, so the true current may be any larger. */
  get isOverRange(): boolean {
    return Math.abs(this.shunt) >= FULL_SCALE_COUNTS;
  }

  read(view: DataView, at: number): void {
    this.unixUs = view.getUint32(at, true) + view.getUint32(at + 4, true) * 2 ** 32;
    this.streamUs = view.getUint32(at + 8, true) + view.getUint32(at + 12, true) * 2 ** 32;
    this.flags = view.getUint8(at + 16);
    this.bus = view.getInt32(at + 17, true) & 0xfffff;
    this.shunt = (view.getInt32(at + 20, true) << 12) >> 12;
    this.current = (view.getInt32(at + 23, true) << 12) >> 12;
    const power = view.getInt32(at + 26, true) & 0xffffff;
    this.power = this.current < 0 ? 0 - power : power;
    this.temperature = view.getInt16(at + 29, true);
    this.energy = view.getUint32(at + 31, true) + view.getUint8(at + 35) * 2 ** 32;
    this.charge = view.getUint32(at + 36, true) + view.getInt8(at + 40) * 2 ** 32;
  }

  /** In an overflow the chip's current and power are invalid. The shunt voltage still gives both, by the chip's own formulas. */
  correct(scale: Scale): void {
    this.overflows = (this.flags & OVERFLOW) !== 0 || Math.abs(this.shunt) >= scale.shuntAtOverflow;
    if (!this.overflows) return;
    const drift = 1 + (this.temperature * scale.celsius - 25) * scale.driftPerKelvin;
    this.current = Math.round((this.shunt * scale.currentPerShunt) / drift);
    this.power = Math.round((this.current * scale.amperes * this.bus * scale.busVolts) / scale.watts);
  }
}

/** What one count of each field stands for. */
export interface Scale {
  busVolts: number;
  shuntVolts: number;
  amperes: number;
  watts: number;
  celsius: number;
  joules: number;
  coulombs: number;
  /** In counts: the current for one count of the shunt voltage at 25 °C, and the shunt voltage that ends the range. */
  currentPerShunt: number;
  shuntAtOverflow: number;
  /** The share by which the chip takes the shunt's resistance to rise with each kelvin. */
  driftPerKelvin: number;
}

export function scaleOf(currentLsbA: number, narrowRange: boolean, shuntOhms: number, tempcoPpm: number): Scale {
  const shuntVolts = narrowRange ? 78.125e-9 : 312.5e-9;
  const currentPerShunt = shuntVolts / shuntOhms / currentLsbA;
  return {
    busVolts: 195.3125e-6,
    shuntVolts,
    amperes: currentLsbA,
    watts: 3.2 * currentLsbA,
    celsius: 7.8125e-3,
    joules: 51.2 * currentLsbA,
    coulombs: currentLsbA,
    currentPerShunt,
    shuntAtOverflow: Math.ceil(FULL_SCALE_COUNTS / Math.max(1, currentPerShunt)),
    driftPerKelvin: tempcoPpm / 1e6,
  };
}
