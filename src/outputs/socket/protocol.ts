import type { Socket } from 'node:net';
import { tryJson } from '../../common/index.ts';
import { brokerUrlOf, type Config } from '../../config/index.ts';
import type { Result } from '../../gateway/index.ts';

// A connection carries three lines of JSON: the gateway's identity, one question, and its answer. The protocol is
// internal. A client asks only after the first line, so the gateway knows that no command is older than that line.

/** Tells a gateway from another that uses the same state folder's path, or the same socket. */
export interface Identity {
  configFile?: string;
  baseTopic: string;
  brokerUrl: string;
}

export type Question = { ask: 'status' } | { ask: 'send'; topic: string; payload: string };

/** As on `<device>/result`. `note` tells of something that the user may not expect. */
export type SendResult = Result & { topic: string; note?: string };

export function identityOf(config: Pick<Config, 'mqtt' | 'broker'>, configFile: string | undefined): Identity {
  return { configFile, baseTopic: config.mqtt.base_topic, brokerUrl: brokerUrlOf(config) };
}

/** The file's broker may have been edited since the gateway's start. */
export function isSameGateway(wanted: Identity, found: Identity): boolean {
  const isSameFile = wanted.configFile !== undefined && wanted.configFile === found.configFile;
  return wanted.baseTopic === found.baseTopic && (isSameFile || wanted.brokerUrl === found.brokerUrl);
}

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
