export * from './counters.ts';
export * from './device-type.ts';
export * from './driver.ts';
export * from './points.ts';
export * from './relays.ts';
