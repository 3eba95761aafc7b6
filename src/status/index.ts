export { isHealthy, Observer, type Snapshot } from './observer.ts';
export { renderStatus } from './table.ts';
export { watch } from './watch.ts';
