import type { Ingress } from '../../outputs/http/index.ts';

/** The app's config.yaml tells the Supervisor this port. It is not published on the host. */
export const INGRESS_PORT = 8099;
/** The Supervisor has this address in every installation. */
const SUPERVISOR_ADDRESS = '172.30.32.2';

/** `SUPERVISOR_API` on loopback names a stand-in for the Supervisor, and the page then stays on loopback too. */
export function ingressIn({ SUPERVISOR_API: api = '', INGRESS_PORT: port }: NodeJS.ProcessEnv): Ingress {
  return api.startsWith('http://127.0.0.1:')
    ? { host: '127.0.0.1', port: Number(port ?? INGRESS_PORT), proxyAddress: '127.0.0.1' }
    : { host: '0.0.0.0', port: INGRESS_PORT, proxyAddress: SUPERVISOR_ADDRESS };
}
