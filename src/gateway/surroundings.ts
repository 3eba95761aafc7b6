import type { Changes, ClockWatcher, Logger, OwnProblems, Problems, Timers } from '../common/index.ts';
import type { DeviceState, StateStore } from '../storage/index.ts';
import type { BrokerStatus } from './broker-status.ts';
import type { Interlocks } from './commands/interlocks.ts';
import type { Device } from './device.ts';
import type { Emit, GatewayEvent } from './events.ts';

/** What all devices share. */
export interface Services {
  store: StateStore;
  log: Logger;
  problems: Problems;
  changes: Changes;
  clock: ClockWatcher;
  interlocks: Interlocks;
  /** By name. A reload changes it. */
  devices: ReadonlyMap<string, Device>;
  emit(event: GatewayEvent): void;
  broker: BrokerStatus;
  /** Builds the device anew, from this state. */
  replace(device: Device, state: DeviceState): Promise<void>;
}

/** What every part of one device works with. */
export interface Surroundings {
  name: string;
  services: Services;
  store: StateStore;
  /** This device's share of the store's state. */
  stored: DeviceState;
  emit: Emit;
  log: Logger;
  problems: OwnProblems;
  /** They end when the device leaves the gateway. */
  life: Timers;
}
