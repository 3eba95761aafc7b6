export * from './counters.ts';
export * from './device-type.ts';
export * from './driver.ts';
export * from './inputs.ts';
export * from './points.ts';
export * from './quantities.ts';
export * from './relays.ts';
export * from './sensors.ts';
