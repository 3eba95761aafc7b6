export type { BrokerConnection, BrokerFindings } from './broker-status.ts';
export type { Request, Result } from './commands/request.ts';
export type { DeviceEvent, GatewayEvent } from './events.ts';
export { Gateway } from './gateway.ts';
export { showsPresses } from './presses.ts';
export type * from './snapshot.ts';
export { type RecordedTotal, recordedTotals } from './totals/recorded-totals.ts';
