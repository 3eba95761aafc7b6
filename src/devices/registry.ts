// One line for each kind of device. Nothing outside this folder names one.
export { andinoX1, andinoX2 } from './andino/index.ts';
export { ina228 } from './ina228/index.ts';
export { s0 } from './s0/index.ts';
