import type { Config } from './declaration.ts';

/** Where this machine reaches the broker, which may be the embedded one. */
export function brokerUrlOf({ mqtt, broker }: Pick<Config, 'mqtt' | 'broker'>): string {
  const host = { '0.0.0.0': '127.0.0.1', '::': '::1' }[broker.host] ?? broker.host;
  return mqtt.url ?? `mqtt://${host.includes(':') ? `[${host}]` : host}:${broker.port}`;
}
