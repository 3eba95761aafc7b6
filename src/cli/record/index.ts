export { CaptureFile, type Progress } from './capture-file.ts';
export { FORMATS } from './formats.ts';
export { recordSamples } from './recorder.ts';
