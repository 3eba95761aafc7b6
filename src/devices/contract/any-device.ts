import type { CountersConfig } from './counters.ts';
import type { CoversConfig } from './covers.ts';
import type { DeviceConfig } from './driver.ts';
import type { InputsConfig } from './inputs.ts';
import type { RelayConfig } from './relays.ts';
import type { SensorsConfig } from './sensors.ts';

/** The config of a device of any type, with the lists that some types have. */
export type AnyDeviceConfig = DeviceConfig<{
  counters?: CountersConfig;
  covers?: CoversConfig;
  inputs?: InputsConfig;
  relays?: Record<string, RelayConfig>;
  sensors?: SensorsConfig;
}>;

export function hasOnPress({ inputs = {} }: AnyDeviceConfig): boolean {
  return Object.values(inputs).some((input) => input.on_press);
}
