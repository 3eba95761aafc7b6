import type { MeterKind } from '../../metering/index.ts';
import type { Fault, Fields } from '../../schema/index.ts';
import type { SimulatorType } from '../simulation/index.ts';
import type { DeviceConfig, Driver, Link, Settings } from './driver.ts';
import type { Point } from './points.ts';

/**
 * All that the gateway knows of a kind of device. `Options` are its own config keys. `Memory` is what its driver
 * learns and keeps between connections: plain JSON, empty at first.
 */
export interface DeviceType<Options = object, Memory = object> {
  /** The config's `type`. */
  name: string;
  maker: string;
  model: string;
  baud: number;
  options?: Fields;
  /** What can also change at run time. */
  settings?: Fields;
  /** Rules between the config's keys. What breaks one stops the start. */
  check?(config: DeviceConfig<Options>): Fault[];
  /** What this device has, as far as is known. It also holds while the device is unplugged. */
  points(config: DeviceConfig<Options>, memory: Partial<Memory>): Point[];
  connect(link: Link<Options, Memory>): Driver;
  recognition: Recognition;
  /** What `setup` changes, so that a meter of this kind on this input counts. */
  settingsForMeter?(input: string, kind: MeterKind | undefined, inForce: Settings): Settings;
  /** Lines of YAML that `scan` suggests below `type` and `port`. */
  suggestedConfig?: string;
  simulator?(): Promise<SimulatorType>;
}

/** How to tell this device from the others on an unknown port. */
export interface Recognition {
  /** Earns an answer, and changes nothing on any kind of device. */
  greeting: Uint8Array;
  /** Matches what only this kind sends, read as Latin-1. */
  signature: RegExp;
  /** Matches what other kinds may send too. It counts where no signature has shown. */
  weakSignature?: RegExp;
  /** `vendor:product` in hex. */
  usbIds?: string[];
  /** The port that it is always wired to. */
  fixedPort?: string;
}
