export { hasReadings, isHealthy, Observer } from './observer.ts';
export { renderStatus } from './table.ts';
export { watch } from './watch.ts';
