import { clamp } from '../../../common/index.ts';

const TIMES_US = [50, 84, 150, 280, 540, 1052, 2074, 4120];
const AVERAGES = [1, 4, 16, 64, 128, 256, 512, 1024];
const WRAP = 2 ** 40;

export interface Load {
  volts: number;
  amperes: number;
  /** In place of the chip's own `celsius`. */
  celsius?: number;
}

/** The INA228 itself: it sees a shunt's voltage, and scales all else by SHUNT_CAL. */
export class SimulatedChip {
  /** CONFIG, ADC_CONFIG, SHUNT_CAL and SHUNT_TEMPCO. */
  registers = [0x0000, 0xfb68, 1313, 0];
  shuntOhms = 0.015;
  celsius = 25;
  /** The data sheet says only that current and power "may be invalid" in an overflow, so a test can have either. */
  onOverflow: 'saturates' | 'wraps' = 'saturates';
  energy = 0;
  charge = 0;

  get narrowRange(): boolean {
    return ((this.registers[0] as number) & 0x10) !== 0;
  }

  /** Infinite while the converter is shut down. */
  get conversionUs(): number {
    const adc = this.registers[1] as number;
    const timeAt = (shift: number): number => TIMES_US[(adc >> shift) & 7] as number;
    return adc >> 12 === 0
      ? Number.POSITIVE_INFINITY
      : (timeAt(9) + timeAt(6) + timeAt(3)) * (AVERAGES[adc & 7] as number);
  }

  reset(): void {
    this.registers = [0x0000, 0xfb68, 1313, 0];
    this.energy = 0;
    this.charge = 0;
  }

  write(address: number, value: number): void {
    if (address === 0 && value & 0xc000) {
      this.energy = 0;
      this.charge = 0;
    }
    if (address < this.registers.length) this.registers[address] = address === 0 ? value & 0x3fff : value;
  }

  read(address: number, load: Load): number {
    const { bus, shunt, current, power, temperature } = this.convert(load);
    const shifted = (counts: number): number => (counts & 0xfffff) * 16;
    const values = [...this.registers, shifted(shunt), shifted(bus), temperature & 0xffff, shifted(current), power];
    values.push(Math.floor(this.energy), Math.floor(this.charge));
    return address === 0x3e ? 0x5449 : address === 0x3f ? 0x2281 : (values[address] ?? 0);
  }

  convert({
    volts,
    amperes,
    celsius = this.celsius,
  }: Load): Record<'bus' | 'shunt' | 'current' | 'power' | 'temperature', number> & { overflow: boolean } {
    const to20Bits = (counts: number): number => clamp(Math.round(counts), -(2 ** 19), 2 ** 19 - 1);
    const shunt = to20Bits((amperes * this.shuntOhms) / (this.narrowRange ? 78.125e-9 : 312.5e-9));
    const [config = 0, , shuntCal = 0, tempco = 0] = this.registers;
    const drift = config & 0x20 ? 1 + ((celsius - 25) * tempco) / 1e6 : 1;
    const exactCurrent = (shunt * 4096) / shuntCal / drift || 0;
    const current = this.onOverflow === 'wraps' ? (Math.round(exactCurrent) << 12) >> 12 : to20Bits(exactCurrent);
    return {
      bus: clamp(Math.round(volts / 195.3125e-6), 0, 2 ** 20 - 1),
      shunt,
      current,
      power: Math.min(2 ** 24 - 1, Math.round((Math.abs(current) * volts) / 3.2)),
      temperature: Math.round(celsius / 7.8125e-3),
      overflow: Math.abs(exactCurrent) >= 2 ** 19,
    };
  }

  accumulate(load: Load, seconds: number): void {
    if (this.conversionUs === Number.POSITIVE_INFINITY) return;
    const { current, power } = this.convert(load);
    this.energy = (this.energy + (power * seconds) / 16) % WRAP;
    this.charge = (((this.charge + current * seconds) % WRAP) + WRAP) % WRAP;
  }

  /** The 41 bytes of a DATA_SAMPLE. */
  sample(load: Load, unixUs: number, streamUs: number, flags: number): Buffer {
    const { bus, shunt, current, power, temperature, overflow } = this.convert(load);
    const data = Buffer.allocUnsafe(41);
    data.writeBigUInt64LE(BigInt(Math.round(unixUs)), 0);
    data.writeBigUInt64LE(BigInt(Math.round(streamUs)), 8);
    data.writeUInt8(flags | (overflow ? 0x08 : 0), 16);
    for (const [index, counts] of [bus, shunt & 0xfffff, current & 0xfffff, power].entries())
      data.writeUIntLE(counts, 17 + 3 * index, 3);
    data.writeInt16LE(temperature, 29);
    data.writeUIntLE(Math.floor(this.energy), 31, 5);
    data.writeUIntLE(Math.floor(this.charge), 36, 5);
    // A stuck bus reads as all ones.
    return flags & 0x10 ? data.fill(0xff, 17) : data;
  }
}
