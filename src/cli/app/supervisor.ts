import { get } from 'node:http';
import { json } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf, type Logger, messageOf } from '../../common/index.ts';
import type { MqttConfig } from '../../config/index.ts';

const RETRY_MS = 3000;
const TIMEOUT_MS = 10_000;

type Login = Pick<MqttConfig, 'url' | 'username' | 'password'>;

interface Answer {
  message?: string;
  data?: { host?: string; port: number; ssl: boolean; username?: string; password?: string };
}

/** Waits until the Supervisor names a broker. The embedded broker is no use: nothing outside the app reaches it. */
export async function brokerFromSupervisor(
  env: NodeJS.ProcessEnv,
  log: Logger,
  signal: AbortSignal,
): Promise<Login | undefined> {
  for (let tries = 0; !signal.aborted; tries++) {
    const { data, message } = await ask(env, signal).catch(
      (error): Answer => ({ message: String(codeOf(error) ?? messageOf(error)) }),
    );
    if (data?.host)
      return {
        url: `${data.ssl ? 'mqtts' : 'mqtt'}://${data.host}:${data.port}`,
        username: data.username,
        password: data.password,
      };
    if (tries === 0)
      log.warn(
        `Home Assistant offers no MQTT broker yet (${message}). Install and start the Mosquitto app, or set mqtt.url in tty2mqtt.yaml. Waiting for it.`,
      );
    await sleep(RETRY_MS, undefined, { signal }).catch(() => {});
  }
  return undefined;
}

/** Asks the Supervisor for its broker. Avoids `fetch`, whose code would stay in memory for this one call. */
function ask(
  { SUPERVISOR_API: api = 'http://supervisor', SUPERVISOR_TOKEN: token }: NodeJS.ProcessEnv,
  signal: AbortSignal,
): Promise<Answer> {
  return new Promise((resolve, reject) => {
    const options = { headers: { authorization: `Bearer ${token}` }, signal, timeout: TIMEOUT_MS, agent: false };
    const request = get(`${api}/services/mqtt`, options, (response) => resolve(json(response) as Promise<Answer>));
    request.on('error', reject).on('timeout', () => request.destroy(new Error('no answer')));
  });
}
