export { BrokerObserver } from './broker-observer.ts';
export { hasReadings } from './observer.ts';
export { renderStatus } from './table.ts';
export { watch } from './watch.ts';
