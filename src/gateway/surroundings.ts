import type { Changes, ClockWatcher, Logger, OwnProblems, Problems, Timers } from '../common/index.ts';
import type { BrokerClient } from '../outputs/mqtt/index.ts';
import type { DeviceState, StateStore } from '../storage/index.ts';
import type { Interlocks } from './commands/interlocks.ts';
import type { Device } from './device.ts';
import type { Emit, GatewayEvent } from './events.ts';

/** What all devices share. */
export interface Services {
  store: StateStore;
  uplink: BrokerClient;
  log: Logger;
  problems: Problems;
  changes: Changes;
  clock: ClockWatcher;
  interlocks: Interlocks;
  /** By name. A reload changes it. */
  devices: ReadonlyMap<string, Device>;
  emit(event: GatewayEvent): void;
  witness: {
    /** The broker's copies have been compared with the disk's. */
    readonly compared: boolean;
    /** That has happened, or has been waited for long enough. */
    readonly mayRestore: boolean;
    /** Has the device replaced, if the broker knows a later state of it. */
    compare(device: Device, services: Services): void;
  };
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
