export { httpOutput } from './http-output.ts';
export type { Ingress } from './sites.ts';
