export type { BrokerConnection, BrokerFindings } from './broker.ts';
export type { Request } from './commands.ts';
export type { DeviceEvent, GatewayEvent } from './events.ts';
export { Gateway } from './gateway.ts';
export { UNKNOWN_ENERGY } from './meters/energy.ts';
export { type RecordedTotal, recordedTotals } from './meters/recorded-totals.ts';
export type { Result } from './result.ts';
export type * from './snapshot.ts';
