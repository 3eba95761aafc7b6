import { createHash, timingSafeEqual } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import type { Logger } from '../../common/index.ts';
import type { HttpConfig } from '../../config/index.ts';
import { quote } from '../../schema/index.ts';
import { isOwnName, nameInHost } from './own-names.ts';
import { type Reply, refusal } from './replies.ts';

/** Where the page is served, and to whom. */
export interface Site {
  host: string;
  port: number;
  /** The reply to a request that may not read. */
  refusalOf(request: IncomingMessage): Reply | undefined;
}

/** Home Assistant shows the page to its own users, through a proxy in its Supervisor. */
export interface Ingress {
  host: string;
  port: number;
  proxyAddress: string;
}

export function configuredSite(
  { host, port = 0, password, allowed_hosts: allowed = '' }: HttpConfig,
  log: Logger,
): Site {
  const allowedNames = [host.toLowerCase(), ...allowed.split(',')];
  const wanted = password === undefined ? undefined : digestOf(password);
  let hasLoggedHost = false;
  const refusalOf = ({ headers }: IncomingMessage): Reply | undefined => {
    // Every browser sends a Host. Some health checks do not.
    const name = nameInHost(headers.host ?? 'localhost');
    if (!name || !(allowedNames.includes(name) || isOwnName(name))) {
      const message = `The request's Host, ${quote(name ?? headers.host)}, is not a name of this gateway. Use its address, or add the name to http.allowed_hosts in the config, and restart it.`;
      // A proxy or a scraper shows its user only the status. Once is enough, as anyone could fill the log.
      if (!hasLoggedHost) log.warn(message);
      hasLoggedHost = true;
      return refusal(403, message);
    }
    if (wanted && !timingSafeEqual(wanted, digestOf(passwordIn(headers.authorization))))
      return refusal(401, 'Log in with any user name, and the password from http.password_file or http.password.', {
        'www-authenticate': 'Basic realm="tty2mqtt", charset="UTF-8"',
      });
    return undefined;
  };
  return { host, port, refusalOf };
}

/** The proxy passes on the browser's `Host`, and has checked the user's login. Other apps share its network. */
export function ingressSite({ host, port, proxyAddress }: Ingress): Site {
  const refusalOf = ({ socket }: IncomingMessage): Reply | undefined =>
    socket.remoteAddress === proxyAddress
      ? undefined
      : refusal(403, 'Only Home Assistant may use this port. For another program, set http.port in tty2mqtt.yaml.');
  return { host, port, refusalOf };
}

function passwordIn(authorization = ''): string {
  const login = Buffer.from(/^basic +(\S+)$/i.exec(authorization)?.[1] ?? '', 'base64').toString();
  return /:(.*)/s.exec(login)?.[1] ?? '';
}

/** Digests have one length, so the time of a comparison tells nothing. */
function digestOf(password: string): Buffer {
  return createHash('sha256').update(password.normalize()).digest();
}
