// One line for each kind of device. No code outside this folder names a kind.
export { andinoX1, andinoX2 } from './andino/index.ts';
export { ina228 } from './ina228/index.ts';
export { lines } from './lines/index.ts';
export { s0 } from './s0/index.ts';
export { s0pcm } from './s0pcm/index.ts';
