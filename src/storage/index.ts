export { History, type HistoryEntry } from './history.ts';
export { openSealed, seal } from './sealed.ts';
export * from './state.ts';
export { readState } from './state-files.ts';
export { type CommitHook, type Saver, StateStore } from './state-store.ts';
