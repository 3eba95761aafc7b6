import { nest } from '../common/index.ts';
import type { Reading } from '../devices/index.ts';
import type { Device } from './device.ts';
import type { Surroundings } from './surroundings.ts';

/** Takes what a driver reports to where it belongs. */
export function routeReading(reading: Reading, device: Device, { publisher, calm }: Surroundings): unknown {
  switch (reading.kind) {
    case 'input':
      return publisher.input(reading.id, reading.on);
    case 'relay':
      device.commands.relayStates.set(reading.id, reading.on);
      return publisher.relay(reading.id, reading.on);
    case 'light':
      return device.commands.lights.observe(reading.id, reading.color);
    case 'sensor':
      return publisher.sensor(reading.id, reading.value);
    case 'measurement': {
      const values = { ...reading.values, ...device.totals.energy.fields };
      publisher.measurement(values);
      return calm.measurement(device.points, values);
    }
    case 'no_measurement':
      return calm.measurement(device.points, device.totals.energy.fields);
    case 'samples':
      return publisher.samples(reading.batch) || device.health.note('dropped_batches');
    case 'settings':
      return publisher.settings(nest(reading.inForce));
    case 'event':
      return publisher.event(reading.type, reading.details);
    case 'statistics':
      return Object.assign(device.health.figures, { stats: reading.values });
    case 'firmware':
      return device.health.setFirmware(reading.version);
  }
}
