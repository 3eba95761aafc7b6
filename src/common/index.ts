export type { Logger } from 'pino';
export * from './budget.ts';
export * from './changes.ts';
export * from './clock.ts';
export * from './errors.ts';
export * from './heartbeat.ts';
export * from './numbers.ts';
export * from './objects.ts';

export * from './package.ts';
export * from './retry.ts';
export * from './timers.ts';
