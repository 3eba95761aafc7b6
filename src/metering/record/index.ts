export * from './dating.ts';
export type { Entry } from './entries.ts';
export { inOrder } from './entries.ts';
export * from './joining.ts';
export * from './outline.ts';
export * from './series.ts';
export * from './use-record.ts';
