import type { Reading } from '../devices/index.ts';
import type { Device } from './device.ts';
import type { Surroundings } from './surroundings.ts';

/** Takes what a driver reports to where it belongs. */
export function routeReading(reading: Reading, device: Device, { emit }: Surroundings): unknown {
  switch (reading.kind) {
    case 'relay':
      device.commands.relayStates.set(reading.id, reading.on);
      return emit(reading);
    case 'light':
      return device.commands.lights.observe(reading.id, reading.color);
    case 'measurement':
      return emit({ kind: 'measurement', values: { ...reading.values, ...device.totals.energy.fields } });
    case 'no_measurement':
      return emit({ kind: 'no_measurement', totals: device.totals.energy.fields });
    case 'statistics':
      return Object.assign(device.health.figures, { stats: reading.values });
    case 'firmware':
      return device.health.setFirmware(reading.version);
    default:
      return emit(reading);
  }
}
