import { once } from 'node:events';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { type Cause, type Logger, type OwnProblems, reasonOf, UsageError } from '../../common/index.ts';
import type { Config } from '../../config/index.ts';
import { type Close, keepListening } from '../listener.ts';
import type { Output } from '../output.ts';
import { Clients, SERVER_LIMITS, SILENCE_MS } from './clients.ts';
import type { HttpGateway } from './exchange.ts';
import { refusal, send } from './replies.ts';
import { route } from './routes.ts';
import { configuredSite, type Ingress, ingressSite, type Site } from './sites.ts';

/**
 * Serves the page, the status, the metrics and the record: on the config's `http.port`, or with `ingress` for Home
 * Assistant alone. It is given no way to change anything.
 */
export function httpOutput(
  gateway: HttpGateway,
  { http, mqtt }: Config,
  problems: OwnProblems,
  log: Logger,
  ingress?: Ingress,
): Output {
  const site = ingress ? ingressSite(ingress) : configuredSite(http, log);
  const clients = new Clients();
  const life = new AbortController();

  async function listen(): Promise<Close> {
    const server = createServer(SERVER_LIMITS, (request, response) => {
      if (clients.admit(request.socket, response)) void answer(request, response);
    });
    // Without this undocumented switch, Node ends a connection unanswered when the client closes its sending side.
    Object.assign(server, { httpAllowHalfOpen: true });
    server.setTimeout(SILENCE_MS).on('connection', (socket) => clients.add(socket));
    await once(server.listen(site.port, site.host), 'listening');
    // A connection that cannot be accepted fails for its client, and must not end the gateway.
    server.on('error', () => {});
    announce(server.address() as AddressInfo, log);
    return () => {
      server.close();
      clients.endAll();
    };
  }

  async function answer(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const turn = (): Promise<void> => clients.turnOf(request.socket);
    await turn();
    try {
      const reply =
        site.refusalOf(request) ?? (await route(request, { gateway, baseTopic: mqtt.base_topic, response, turn }));
      if (reply) send(response, reply);
    } catch (error) {
      if (error instanceof UsageError) return send(response, refusal(400, error.message));
      log.error(error, 'A fault in an HTTP request.');
      // Breaking the connection keeps a client from taking half a file for the whole.
      if (response.headersSent) response.destroy();
      else send(response, refusal(500, 'The gateway has met a fault of its own. Its log has the details.'));
    }
  }

  const showProblem = (cause: Cause | undefined): void => problems.set(`http ${site.port}`, cause);
  return {
    start: () => keepListening(listen, (error) => explain(error, site), showProblem, life.signal),
    stop: () => life.abort(),
  };
}

function announce({ address, port }: AddressInfo, log: Logger): void {
  log.info(`The page is served at http://${address.includes(':') ? `[${address}]` : address}:${port}/.`);
}

function explain(error: unknown, { host, port }: Site): Cause {
  const cures: Record<string, string> = {
    EADDRINUSE: 'The port is taken: stop the program that has it, or change http.port and restart.',
    EACCES: 'This user may not use a port below 1024: change http.port, and restart.',
  };
  const reason = reasonOf(error);
  const cure = cures[reason] ?? 'Check that http.host is an address of this machine. 0.0.0.0 stands for all of them.';
  return {
    code: 'http_failed',
    message: `Cannot serve the page and the metrics on port ${port} of ${host} (${reason}). Counting goes on. ${cure}`,
  };
}
