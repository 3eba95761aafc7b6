export { BYTE_ORDER_MARK, csvLines, type Separator, whyEmpty } from './csv.ts';
export type { Output } from './output.ts';
export { chooseTotals, type RecordQuery, rangeOf } from './record-query.ts';
export { ageSOf, type DeviceStatus, type Status, type ValueStatus } from './status.ts';
export type { LightPayload } from './values.ts';
