import { ExplainedError, ProblemError } from '../../common/index.ts';
import type { Link, Settings } from '../contract/index.ts';
import {
  CHIP_SETTINGS,
  type Ina228Memory,
  type Ina228Options,
  NEEDS_REGISTER_ACCESS,
  shuntOhmsOf,
} from './description.ts';
import { MessageId } from './protocol/frame.ts';
import { CHIP_ADDRESS, type ConfigReport, words } from './protocol/messages.ts';
import {
  BOOT_REGISTERS,
  bootRegistersOf,
  conversionMs,
  currentLsbOf,
  isNarrowRange,
  REGISTERS,
  type RegisterName,
  type Registers,
  settingsOf,
  tempcoOf,
  withSettings,
} from './protocol/registers.ts';
import { FULL_SCALE_COUNTS, type Scale, scaleOf } from './protocol/sample.ts';
import { NoResponseError, type Requests } from './requests.ts';

const SWAPPED_MANUFACTURER_ID = 0x4954;
const WIDTH_CODES = { 2: 0, 3: 1, 5: 2 };
const WRITABLE: [keyof Registers, RegisterName][] = [
  ['config', 'CONFIG'],
  ['adcConfig', 'ADC_CONFIG'],
  ['shuntCal', 'SHUNT_CAL'],
  ['tempco', 'SHUNT_TEMPCO'],
];

/** The largest current that can be measured, and what sets that limit. */
export interface Limit {
  amperes: number;
  setBy: 'calibration' | 'narrow_range' | 'shunt';
}

/** The INA228's registers, and the two ways to change them. Any register access needs the stream stopped. */
export class Chip {
  readonly #link: Link<Ina228Options, Ina228Memory>;
  readonly #requests: Requests;
  readonly #shuntOhms: number;
  #registers = BOOT_REGISTERS;

  #swapsBytes: boolean | undefined;

  constructor(link: Link<Ina228Options, Ina228Memory>, requests: Requests) {
    this.#link = link;
    this.#requests = requests;
    this.#shuntOhms = shuntOhmsOf(link.config);
    if (link.memory.hungBy !== link.config.register_access) link.memory.hungBy = undefined;
  }

  /** The scale comes from SHUNT_CAL, which the chip works with. The LSB that the firmware reports is 0.034 % off. */
  get scale(): Scale {
    const lsb = currentLsbOf(this.#registers, this.#shuntOhms);
    return scaleOf(lsb, isNarrowRange(this.#registers), this.#shuntOhms, tempcoOf(this.#registers));
  }

  /** The chip's own limit, and that of the shunt voltage, which may be the same. */
  get limits(): Record<'chip' | 'shunt', Limit> {
    const { amperes, shuntVolts } = this.scale;
    const calibrated = amperes * FULL_SCALE_COUNTS;
    const converted = (shuntVolts * FULL_SCALE_COUNTS) / this.#shuntOhms;
    const shunt: Limit = { amperes: converted, setBy: isNarrowRange(this.#registers) ? 'narrow_range' : 'shunt' };
    return { chip: calibrated <= converted ? { amperes: calibrated, setBy: 'calibration' } : shunt, shunt };
  }

  get conversionMs(): number {
    return conversionMs(this.#registers);
  }

  settingsInForce({ max_current_a: asked }: Settings): Settings {
    if (this.whyLocked) return {};
    const settings = settingsOf(this.#registers, this.#shuntOhms);
    // SHUNT_CAL is rounded to a whole number. If it matches the requested current, report that current unrounded.
    return asked !== undefined && this.#holds({ max_current_a: asked })
      ? { ...settings, max_current_a: asked }
      : settings;
  }

  get whyLocked(): string | undefined {
    const access = this.#link.config.register_access;
    if (access === 'off') return NEEDS_REGISTER_ACCESS;
    return this.#link.memory.hungBy === access ? `is refused. ${hangNotice(access)}` : undefined;
  }

  /** Finds out what the chip holds. The firmware's report is stale after REG_WRITE, and empty before SET_CFG. */
  async learn(report: ConfigReport): Promise<void> {
    const written = this.#link.memory.registers;
    const reported = report.registers && { tempco: written?.tempco ?? 0, ...report.registers };
    const access = this.whyLocked ? 'off' : this.#link.config.register_access;
    const read = access === 'reg_write' ? await this.#guarded(() => this.#readAll()) : undefined;
    const known = read ?? (access === 'set_cfg' ? (reported ?? written) : (written ?? reported));
    this.#registers = known ?? bootRegistersOf(report);
  }

  /** The register values for these settings, or undefined if the chip has them. Throws if they cannot be set. */
  plan(settings: Settings): Registers | undefined {
    const [chipKey] = Object.keys(settings).filter((key) => key in CHIP_SETTINGS);
    if (chipKey === undefined) return undefined;
    if (this.whyLocked) throw new ExplainedError(`${chipKey} ${this.whyLocked}.`);
    const next = withSettings(this.#registers, settings, this.#shuntOhms);
    return WRITABLE.some(([key]) => next[key] !== this.#registers[key]) ? next : undefined;
  }

  changesCalibration(next: Registers): boolean {
    return currentLsbOf(next, this.#shuntOhms) !== currentLsbOf(this.#registers, this.#shuntOhms);
  }

  async write(next: Registers): Promise<void> {
    await this.#guarded(async () => {
      if (this.#link.config.register_access === 'set_cfg') {
        await this.#requests.send(MessageId.setConfig, words(next.config, next.adcConfig, next.shuntCal, next.tempco));
        this.#adopt(next);
        return;
      }
      for (const [key, name] of WRITABLE.filter(([each]) => next[each] !== this.#registers[each])) {
        await this.#requests.send(
          MessageId.writeRegister,
          Buffer.from([CHIP_ADDRESS, REGISTERS[name][0], ...words(next[key])]),
        );
        this.#adopt({ ...this.#registers, [key]: next[key] });
      }
    });
  }

  checkMayRead(): void {
    if (this.#link.config.register_access !== 'reg_write') {
      throw new ExplainedError('Reading a register needs register_access: reg_write in the config file.');
    }
    if (this.whyLocked) throw new ExplainedError(`Reading a register ${this.whyLocked}.`);
  }

  read(name: RegisterName): Promise<number> {
    return this.#guarded(() => this.#read(name));
  }

  #holds(settings: Settings): boolean {
    try {
      return this.plan(settings) === undefined;
    } catch {
      return false;
    }
  }

  #adopt(registers: Registers): void {
    this.#registers = registers;

    this.#link.memory.registers = registers;
    this.#link.remember();
  }

  async #readAll(): Promise<Registers> {
    const registers = { ...BOOT_REGISTERS };
    for (const [key, name] of WRITABLE) registers[key] = await this.#read(name);
    return registers;
  }

  /** Some builds swap the bytes of 16-bit values. The manufacturer's id shows which. */
  async #read(name: RegisterName): Promise<number> {
    this.#swapsBytes ??= (await this.#readAsSent('MANUFACTURER_ID')) === SWAPPED_MANUFACTURER_ID;
    const value = await this.#readAsSent(name);
    return this.#swapsBytes && REGISTERS[name][1] === 2 ? ((value & 0xff) << 8) | (value >> 8) : value;
  }

  async #readAsSent(name: RegisterName): Promise<number> {
    const [address, bytes] = REGISTERS[name];
    const body = await this.#requests.send(
      MessageId.readRegister,
      Buffer.from([CHIP_ADDRESS, address, WIDTH_CODES[bytes]]),
    );
    if (body.length !== 1 + bytes) throw new ExplainedError(`The monitor's answer for ${name} has the wrong length.`);
    return body.readUIntLE(1, bytes);
  }

  /** Firmware that lacks this kind of access hangs until its power is cut, so a hang is stored and not repeated. */
  async #guarded<Result>(access: () => Promise<Result>): Promise<Result> {
    try {
      return await access();
    } catch (error) {
      if (!(error instanceof NoResponseError)) throw error;
      const hung = await this.#requests.send(MessageId.ping).then(
        () => false,
        (second) => second instanceof NoResponseError,
      );
      const { config, memory } = this.#link;
      if (hung) memory.hungBy = config.register_access;
      this.#link.remember();
      // Even if the monitor has not hung, the chip's registers are unknown. A new connection finds them out.
      const failure = hung ? hangError(config.register_access) : error;
      this.#link.fail(failure);
      throw failure;
    }
  }
}

export function hangError(access: string): ProblemError {
  return new ProblemError('monitor_hung', `${hangNotice(access)}.`);
}

function hangNotice(access: string): string {
  return (
    `The monitor hung on register access: its firmware does not serve register_access: ${access}. ` +
    'Cut its power for a moment. Chip settings stay unused until register_access is changed'
  );
}
