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

/** On the config's `http.port`, or with `ingress` for Home Assistant alone. */
export function httpOutput(
  gateway: HttpGateway,
  { http, mqtt }: Config,
  problems: OwnProblems,
  log: Logger,
  ingress?: Ingress,
): Output {
  return new HttpOutput(gateway, ingress ? ingressSite(ingress) : configuredSite(http), mqtt.base_topic, problems, log);
}

/** Serves the page, the status, the metrics and the record. It is given no way to change anything. */
class HttpOutput implements Output {
  readonly #gateway: HttpGateway;
  readonly #site: Site;
  readonly #baseTopic: string;
  readonly #problems: OwnProblems;
  readonly #log: Logger;
  readonly #clients = new Clients();
  readonly #life = new AbortController();

  constructor(gateway: HttpGateway, site: Site, baseTopic: string, problems: OwnProblems, log: Logger) {
    this.#gateway = gateway;
    this.#site = site;
    this.#baseTopic = baseTopic;
    this.#problems = problems;
    this.#log = log;
  }

  start(): Promise<void> {
    return keepListening(
      () => this.#listen(),
      (error) => explain(error, this.#site),
      (cause) => this.#problems.set(`http ${this.#site.port}`, cause),
      this.#life.signal,
    );
  }

  stop(): void {
    this.#life.abort();
  }

  async #listen(): Promise<Close> {
    const server = createServer(SERVER_LIMITS, (request, response) => {
      if (this.#clients.admit(request.socket, response)) void this.#answer(request, response);
    });
    server.setTimeout(SILENCE_MS).on('connection', (socket) => this.#clients.add(socket));
    await once(server.listen(this.#site.port, this.#site.host), 'listening');
    // A connection that cannot be accepted fails for its client, and must not end the gateway.
    server.on('error', () => {});
    this.#announce(server.address() as AddressInfo);
    return () => {
      server.close();
      this.#clients.endAll();
    };
  }

  #announce({ address, port }: AddressInfo): void {
    const url = `http://${address.includes(':') ? `[${address}]` : address}:${port}/`;
    this.#log.info(`The page is served at ${url}.`);
    if (this.#site.isOpenToAnyone && !/^((::ffff:)?127\.|::1$)/.test(address))
      this.#log.warn(
        `Anyone who can reach port ${port} of this machine can now read the meters, and so tell when somebody is at home. Set http.password_file to ask for a password.`,
      );
  }

  async #answer(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const turn = (): Promise<void> => this.#clients.turnOf(request.socket);
    await turn();
    try {
      const reply =
        this.#site.refusalOf(request) ??
        (await route(request, { gateway: this.#gateway, baseTopic: this.#baseTopic, response, turn }));
      if (reply) send(response, reply);
    } catch (error) {
      if (error instanceof UsageError) return send(response, refusal(400, error.message));
      this.#log.error(error, 'A fault in an HTTP request.');
      // Breaking the connection keeps a client from taking half a file for the whole.
      if (response.headersSent) response.destroy();
      else send(response, refusal(500, 'The gateway has met a fault of its own. Its log has the details.'));
    }
  }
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
