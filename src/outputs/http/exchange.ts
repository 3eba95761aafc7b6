import type { ServerResponse } from 'node:http';
import type { Gateway } from '../../gateway/index.ts';

/** Without `execute`, no request can change anything. */
export type HttpGateway = Pick<Gateway, 'snapshot' | 'recordedTotals'>;

/** What a route needs to answer one request. */
export interface Exchange {
  gateway: HttpGateway;
  baseTopic: string;
  response: ServerResponse;
  /** Long work awaits this between its steps. */
  turn(): Promise<void>;
}
