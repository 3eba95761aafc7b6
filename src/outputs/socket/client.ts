import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import { codeOf, ExplainedError, isRecord, reasonOf } from '../../common/index.ts';
import { COMMAND_LIFE_MS } from '../../devices/index.ts';
import type { Status } from '../status.ts';
import type { Boards } from './boards.ts';
import { type Identity, isSameGateway, type WantedIdentity } from './identity.ts';
import { addressOf, pathsToTry } from './paths.ts';
import { lineOf, type Question, readLine, type SendResult } from './protocol.ts';

const LONGEST_ANSWER = 16 * 2 ** 20;
const ANSWER_MS = COMMAND_LIFE_MS / 2;
/** A board's restart is the slowest command. */
const RESULT_MS = 90_000;

/** No gateway of this config has opened a socket here, or this user may not use it. */
export class NoSocketError extends ExplainedError {}

/** Asks the gateway on this machine. Each question has a connection of its own, so a restart in between does no harm. */
export class SocketClient {
  readonly #wanted: WantedIdentity;

  constructor(wanted: WantedIdentity) {
    this.#wanted = wanted;
  }

  async status(): Promise<Status> {
    return (await this.#read('status')) as Status;
  }

  async boards(): Promise<Boards> {
    return (await this.#read('boards')) as Boards;
  }

  async send(topic: string, payload: string): Promise<SendResult> {
    const answer = await this.#ask({ ask: 'send', topic, payload }, RESULT_MS);
    if (answer) return answer as SendResult;
    throw new ExplainedError(
      'No result has come from the gateway. The command may have run: look at "tty2mqtt status" before you send it again.',
    );
  }

  async #read(ask: 'status' | 'boards'): Promise<unknown> {
    const answer = await this.#ask({ ask }, ANSWER_MS);
    if (!answer) throw new ExplainedError('The gateway has not answered. It may be stopping: try again.');
    return answer;
  }

  async #ask(question: Question, timeoutMs: number): Promise<unknown> {
    const socket = await this.#connect();
    socket.setTimeout(timeoutMs).write(lineOf(question));
    return readLine(socket, LONGEST_ANSWER).finally(() => socket.destroy());
  }

  async #connect(): Promise<Socket> {
    const reasons: string[] = [];
    const { stateFolder } = this.#wanted;
    for (const path of pathsToTry(stateFolder)) {
      const socket = await open(path).catch((error) => void reasons.push(...explain(path, error)));
      if (!socket) continue;
      const found = await readLine(socket, LONGEST_ANSWER);
      if (!isRecord(found))
        throw new ExplainedError(
          `The gateway does not answer on ${path}, so nothing was sent. It is too busy, or hangs. Try again. If it still does not answer, restart it.`,
        );
      const identity = found as unknown as Identity;
      if (isSameGateway(this.#wanted, identity)) return socket;
      socket.destroy();
      const cure = identity.configFile ? ` If you mean that gateway, add --config ${identity.configFile}` : '';
      reasons.push(`The gateway on ${path} has another config.${cure}`);
    }
    throw new NoSocketError(
      reasons[0] ??
        `No gateway runs on this machine with the state folder ${stateFolder}. If it runs on another machine, run this ` +
          'there. If you have changed state_dir, it uses the old folder until it restarts. If its socket was deleted, ' +
          'restart it. Else start it, or give its config with --config.',
    );
  }
}

async function open(path: string): Promise<Socket> {
  const { address, release } = addressOf(path);
  const socket = connect(address).on('error', () => {});
  socket.setTimeout(ANSWER_MS).on('timeout', () => socket.destroy());
  await once(socket, 'connect').finally(release);
  return socket;
}

/** Gives no reason if the error only means that no gateway listens. */
function explain(path: string, error: unknown): string[] {
  if (['ENOENT', 'ENOTDIR', 'ENOTSOCK', 'ECONNREFUSED'].includes(String(codeOf(error)))) return [];
  if (codeOf(error) === 'EACCES')
    return [`No permission to open ${path}. Run this with sudo, or join the group that owns the socket.`];
  return [`Cannot open ${path} (${reasonOf(error)}). Try again.`];
}
