import type { DeviceConfig, Point, SampleBatch, Settings } from '../devices/index.ts';
import type { LightState } from '../storage/index.ts';
import type { Result } from './result.ts';
import type { CounterValues, CoverValues, DeviceSnapshot, EnergyValues } from './snapshot.ts';

/** All that the gateway tells its outputs. */
export type GatewayEvent =
  /** `device` is the device's key in the config. */
  | (DeviceEvent & { device: string })
  /** The gateway has begun to connect its devices. Each takes commands once `availability` says `online`. */
  | { kind: 'started' }
  /** The snapshot differs in more than values and figures: a problem, the broker, or a device's presence or points. */
  | { kind: 'changed' }
  /** The system's clock was set. */
  | { kind: 'clock_set' };

/**
 * `id` is that of a point. An input, a relay and a sensor come at a connection's first report, and then only when changed.
 * A cover, a light and the settings may repeat.
 */
export type DeviceEvent =
  /** A device that is built anew is removed, and then added. Those that the gateway begins with are in the snapshot. */
  | { kind: 'added'; snapshot: DeviceSnapshot }
  | { kind: 'removed' }
  | { kind: 'availability'; online: boolean }
  | { kind: 'firmware'; version: string }
  | { kind: 'points'; points: readonly Point[] }
  /** A total, a period or the rate has changed. `dialSetTo` is the reading that the user last gave. */
  | { kind: 'counter'; id: string; values: CounterValues; dialSetTo: number | null }
  /** A power monitor's totals have changed. */
  | { kind: 'energy'; values: EnergyValues }
  | { kind: 'input'; id: string; on: boolean }
  /** An input has counted `count` times between two reports. The first of those counts came at `seenAtMs`, by `monotonicMs()`. */
  | { kind: 'press'; id: string; count: number; seenAtMs: number }
  | { kind: 'relay'; id: string; on: boolean | null }
  | { kind: 'cover'; id: string; values: CoverValues }
  | { kind: 'light'; id: string; state: LightState }
  | { kind: 'sensor'; id: string; value: number | null }
  /** A power monitor's summary of its samples, with its totals. Each measurement point's `id` is a path in `values`. */
  | { kind: 'measurement'; values: object }
  /** The last measurement no longer holds, but its totals do. A device that measures nothing has no totals here. */
  | { kind: 'no_measurement'; totals: object }
  | { kind: 'samples'; batch: SampleBatch }
  | { kind: 'settings'; inForce: Settings }
  /** Something that has happened, such as `device_restarted`. docs/topics.md lists the types. */
  | { kind: 'event'; type: string; details: object }
  /** The gateway has sent this device a command by itself. `cause` is the config's key for it, such as `cabinet/input/3 on_press`. */
  | { kind: 'result'; command: string; cause: string; result: Result }
  /** The device's state, for the broker to keep. It comes before the totals that it holds. */
  | { kind: 'copy'; text: string; config: DeviceConfig }
  /** The broker has a copy with other totals, which must be left as it is. */
  | { kind: 'copy_withdrawn' }
  /** While totals are withheld, no `counter` or `energy` comes, and a measurement's are null. Afterwards they come again. */
  | { kind: 'totals_withheld'; withheld: boolean }
  /** The device has taken the broker's copy. The totals that it has emitted until now no longer hold. */
  | { kind: 'totals_replaced' };
