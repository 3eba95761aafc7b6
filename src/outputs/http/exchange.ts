import type { ServerResponse } from 'node:http';
import type { Gateway } from '../../gateway/index.ts';

/** Without `execute`, no request can change anything. */
export type HttpGateway = Pick<Gateway, 'snapshot' | 'recordedTotals'>;

/** What the answer to one request has at hand. */
export interface Exchange {
  gateway: HttpGateway;
  baseTopic: string;
  response: ServerResponse;
  /** Long work awaits this between its steps. */
  turn(): Promise<void>;
}
