export { type DecodedCopy, decodeCopy, encodeCopy } from './copy-text.ts';
export { History, type HistoryEntry } from './history.ts';
export { type RecordFault, RecordReader } from './record-reader.ts';
export { RecordStore } from './record-store.ts';
export * from './state.ts';
export { readState } from './state-files.ts';
export { StateStore } from './state-store.ts';
export { isVolatile } from './volatile.ts';
