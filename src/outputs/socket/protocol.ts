import type { Socket } from 'node:net';
import { tryJson } from '../../common/index.ts';
import type { Result } from '../../gateway/index.ts';

// A connection carries three lines of JSON: the gateway's identity, one question, and its answer. The protocol is
// internal. A client asks only after the first line, so a command's time limit starts when that line is sent.

export type Question = { ask: 'status' | 'boards' } | { ask: 'send'; topic: string; payload: string };

/** As on `<device>/result`. `note` tells of something that the user may not expect. */
export type SendResult = Result & { topic: string; note?: string };

export function lineOf(value: object): string {
  return `${JSON.stringify(value)}\n`;
}

/** The value of the next line. Undefined if that is no JSON or too long, or if the connection ends first. */
export function readLine(socket: Socket, mostCharacters: number): Promise<unknown> {
  return new Promise((resolve) => {
    let text = '';
    const finish = (value?: unknown): void => {
      socket.off('data', onData).off('close', onClose);
      resolve(value);
    };
    const onClose = (): void => finish();
    const onData = (more: string): void => {
      text += more;
      if (text.length > mostCharacters) finish();
      else if (more.includes('\n')) finish(tryJson(text.slice(0, text.indexOf('\n'))));
    };
    if (socket.destroyed) finish();
    else socket.setEncoding('utf8').on('data', onData).on('close', onClose);
  });
}
