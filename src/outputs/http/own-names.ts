import { readFileSync } from 'node:fs';
import { isIP } from 'node:net';
import { hostname } from 'node:os';
import { tryRead } from '../../common/index.ts';

/** Home networks use these domains, and nobody can register a name in them. */
const PRIVATE_DOMAINS = ['local', 'lan', 'home', 'home.arpa', 'internal', 'localdomain'];

/** The name in a `Host` header, without its port. Undefined if the header is malformed. */
export function nameInHost(header: string): string | undefined {
  const [, address, name] = /^(?:\[([\da-f:.]+)\]|([\w.-]+?)\.?)(?::\d*)?$/i.exec(header) ?? [];
  return (address ?? name)?.toLowerCase();
}

/**
 * Whether this name is safe from DNS rebinding. For that, a web site must use a name of its own, which it points at this
 * machine. So any address is safe, also that of a Docker host.
 */
export function isOwnName(name: string): boolean {
  if (isIP(name) || name === 'localhost') return true;
  const full = hostname().toLowerCase();
  const [short] = full.split('.');
  if (name === full || name === short) return true;
  if (!name.startsWith(`${short}.`)) return false;
  const domain = name.slice(`${short}.`.length);
  return PRIVATE_DOMAINS.includes(domain) || searchDomains().includes(domain);
}

/** The router gives these, such as fritz.box. They are read each time, because it may do so after the start. */
function searchDomains(): string[] {
  const lines = tryRead(() => readFileSync('/etc/resolv.conf', 'utf8').toLowerCase().split('\n')) ?? [];
  return lines.flatMap((line) => /^(?:search|domain)\s+(.*)/.exec(line)?.[1]?.match(/[\w-]+(\.[\w-]+)*/g) ?? []);
}
