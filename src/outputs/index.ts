export { followDevices, type Output } from './output.ts';
