export type { Output } from './output.ts';
export { ageSOf, type DeviceStatus, type Status, type ValueStatus } from './status.ts';
export type { LightPayload } from './values.ts';
