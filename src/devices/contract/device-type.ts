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
  /** The gateway never writes a byte to this kind, and never drops its DTR. */
  listenOnly?: boolean;
  options?: Fields;
  /** The config keys that can also change at run time. */
  settings?: Fields;
  /** Checks rules between the config's keys. Any fault stops the gateway from starting. */
  check?(config: DeviceConfig<Options>): Fault[];
  /** The device's points, as far as they are known. Must also work while the device is unplugged. */
  points(config: DeviceConfig<Options>, memory: Partial<Memory>): Point[];
  /** All that the device may turn out to have, where that is more than it is known to have at first. */
  possiblePoints?(config: DeviceConfig<Options>): Point[];
  connect(link: Link<Options, Memory>): Driver;
  recognition: Recognition;
  /** The settings that `setup` changes, so that a meter of this kind on this input counts. */
  settingsForMeter?(input: string, kind: MeterKind | undefined, inForce: Settings): Settings;
  /** The settings with which a press shows soon, beside those that the user has `given`. */
  settingsForPresses?(given: Settings): Settings;
  /** Lines of YAML that `scan` suggests below `type` and `port`. */
  suggestedConfig?: string;
  simulator?(): Promise<SimulatorType>;
}

/** `value` is null where a field holds no number. `unit` is the one that the device prints with it. */
export type FieldValue = { readonly value: number | null; readonly unit?: string };
export type FieldValues = ReadonlyMap<string, FieldValue>;

/** How to tell this device from the others on an unknown port. */
export interface Recognition {
  /** Bytes that make this device answer, and change nothing on any kind of device that answers. */
  greeting?: Uint8Array;
  /** Matches what only this kind sends, read as Latin-1, with or without the top bit of each byte. */
  signature?: RegExp;
  /** Matches what this kind sends unasked, and shares with its relatives. Such a port may be greeted. */
  familySignature?: RegExp;
  /** For a kind whose counters and sensors have names of the device's own: those in a line. */
  fieldsIn?(line: string): FieldValues;
  /** Matches what other kinds may send too. Used only if no `signature` has matched. */
  weakSignature?: RegExp;
  /** `vendor:product` in hex. */
  usbIds?: string[];
  /** The port that this kind of device is always wired to. */
  fixedPort?: string;
}
