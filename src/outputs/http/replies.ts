import type { OutgoingHttpHeaders, ServerResponse } from 'node:http';

const TEXT = 'text/plain; charset=utf-8';

export interface Reply {
  status?: number;
  type?: string;
  headers?: OutgoingHttpHeaders;
  body: string | Buffer;
}

export function json(value: object, status?: number): Reply {
  return { status, type: 'application/json', body: JSON.stringify(value) };
}

export function refusal(status: number, message: string, headers?: OutgoingHttpHeaders): Reply {
  return { status, headers, body: `${message}\n` };
}

/** No reply is cached, and no browser takes a name or an error in it for a page. */
export function writeHead(response: ServerResponse, { status = 200, type = TEXT, headers }: Omit<Reply, 'body'>): void {
  response.writeHead(status, {
    'content-type': type,
    'cache-control': 'no-store',
    'x-content-type-options': 'nosniff',
    ...headers,
  });
}

export function send(response: ServerResponse, reply: Reply): void {
  writeHead(response, { ...reply, headers: { ...reply.headers, 'content-length': Buffer.byteLength(reply.body) } });
  response.end(reply.body);
}
