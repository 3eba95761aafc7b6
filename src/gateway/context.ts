import type { ClockWatcher, Logger, OwnProblems, Timers } from '../common/index.ts';
import type { DeviceState, StateStore } from '../storage/index.ts';
import type { DeviceEvent } from './events.ts';
import type { Result } from './result.ts';

/** What the parts of one device share. Its problems, timers and events end when the device is closed. */
export interface Context {
  /** The device's key in the config. */
  name: string;
  /** The device's share of the store's state. A part changes its own fields in place, and then has them saved. */
  stored: DeviceState;
  store: Pick<StateStore, 'state' | 'recordFiles' | 'saveSoon' | 'saveNow' | 'error'>;
  clock: ClockWatcher;
  timers: Timers;
  problems: OwnProblems;
  log: Logger;
  emit(event: DeviceEvent): void;
  /** Runs a counter's `on_leak`, which may be for any device. */
  sendForLeak(text: string, counter: string, isRepeat: boolean): Promise<Result>;
}
