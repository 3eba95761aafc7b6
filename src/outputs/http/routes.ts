import { readFile } from 'node:fs/promises';
import type { IncomingMessage } from 'node:http';
import { own, packageFile } from '../../common/index.ts';
import { statusOf } from '../status.ts';
import type { Exchange } from './exchange.ts';
import { METRICS_TYPE, metricsOf } from './metrics.ts';
import { chartOf, sendCsv } from './record-routes.ts';
import { json, type Reply, refusal } from './replies.ts';

/** Gives nothing if it has sent the reply by itself. */
type Route = (exchange: Exchange, parameters: URLSearchParams) => Reply | Promise<Reply | undefined>;

const ROUTES: Record<string, Route> = {
  '/': async () => ({
    type: 'text/html; charset=utf-8',
    body: await readFile(packageFile('dist/outputs/http/page/index.html')),
  }),
  '/api/status': ({ gateway, baseTopic }) => json(statusOf(gateway.snapshot(), baseTopic)),
  '/api/use': async (exchange, parameters) => json(await chartOf(exchange, parameters)),
  '/export.csv': sendCsv,
  '/metrics': ({ gateway }) => ({ type: METRICS_TYPE, body: metricsOf(gateway.snapshot()) }),
  '/health': ({ gateway }) => {
    const { problems } = gateway.snapshot();
    return json({ ok: problems.length === 0, problems }, problems.length === 0 ? 200 : 503);
  },
  // For a watchdog. An unplugged device or a broker that is away is no reason for a restart.
  '/alive': ({ gateway }) => {
    const { makesProgress } = gateway.snapshot();
    return json({ ok: makesProgress }, makesProgress ? 200 : 503);
  },
};

export function route({ method, url = '/' }: IncomingMessage, exchange: Exchange): ReturnType<Route> {
  if (method !== 'GET' && method !== 'HEAD')
    return refusal(405, 'Nothing can be changed over HTTP. Use MQTT, or "tty2mqtt send".', { allow: 'GET, HEAD' });
  // A proxy that strips a prefix may leave two slashes.
  const [, path, query] = /^\/*([^?]*)\??(.*)$/s.exec(url) ?? [];
  const found = own(ROUTES, `/${path}`);
  if (found) return found(exchange, new URLSearchParams(query));
  return refusal(
    404,
    `There is no such path. There are: ${Object.keys(ROUTES).join(' ')}. A proxy must take its prefix off.`,
  );
}
