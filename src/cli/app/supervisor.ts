import { get } from 'node:http';
import { json } from 'node:stream/consumers';
import { ExplainedError, type Machine, reasonOf, thisMachine } from '../../common/index.ts';
import type { Ingress } from '../../outputs/http/index.ts';
import type { FindLogin } from '../../outputs/mqtt/index.ts';

/** The app's config.yaml tells the Supervisor this port. It is not published on the host. */
export const INGRESS_PORT = 8099;
/** The Supervisor has this address in every installation. */
const SUPERVISOR_ADDRESS = '172.30.32.2';
const TIMEOUT_MS = 10_000;
/** A Supervisor that hangs must not keep the gateway from a broker that it knows. */
const TIMEOUT_WITH_LOGIN_MS = 1000;

interface Answer {
  message?: string;
  data?: { host?: string; port: number; ssl: boolean; username?: string; password?: string; dt_synchronized?: boolean };
}

/** Asks before each connection, because the login can change. While the Supervisor names no broker, the last is tried. */
export function brokerFromSupervisor(env: NodeJS.ProcessEnv): FindLogin {
  let login: Awaited<ReturnType<FindLogin>> | undefined;
  return async (signal) => {
    const answer = await ask(env, '/services/mqtt', login ? TIMEOUT_WITH_LOGIN_MS : TIMEOUT_MS, signal).catch(
      (error): Answer => ({ message: reasonOf(error) }),
    );
    const { data, message = 'its answer names none' } = answer ?? {};
    if (data?.host) {
      const { ssl, host, port, username, password } = data;
      login = { url: `${ssl ? 'mqtts' : 'mqtt'}://${host}:${port}`, username, password };
    }
    if (login) return login;
    throw new ExplainedError(
      `Home Assistant offers no MQTT broker yet (${message}). Install and start the Mosquitto app, or set mqtt.url in tty2mqtt.yaml. Counting goes on meanwhile.`,
    );
  };
}

/** The kernel is asked first, because the Supervisor renews what it knows of the clock only every two hours. */
export function machineWithSupervisor(env: NodeJS.ProcessEnv, machine: Machine = thisMachine()): Machine {
  const askBoth = async (): Promise<boolean> =>
    (await machine.isClockSynchronised(true)) ||
    (await ask(env, '/host/info', TIMEOUT_MS).catch(() => null))?.data?.dt_synchronized === true;
  return { ...machine, isClockSynchronised: (thorough) => (thorough ? askBoth() : machine.isClockSynchronised(false)) };
}

/** Avoids `fetch`, whose code would stay in memory for these few calls. */
function ask(
  { SUPERVISOR_API: api = 'http://supervisor', SUPERVISOR_TOKEN: token }: NodeJS.ProcessEnv,
  path: string,
  timeoutMs: number,
  signal?: AbortSignal,
): Promise<Answer | null> {
  return new Promise((resolve, reject) => {
    const options = { headers: { authorization: `Bearer ${token}` }, signal, timeout: timeoutMs, agent: false };
    const request = get(api + path, options, (response) => resolve(json(response) as Promise<Answer>));
    request.on('error', reject).on('timeout', () => request.destroy(new Error('no answer')));
  });
}

/** `SUPERVISOR_API` on loopback names a stand-in for the Supervisor, and the page then stays on loopback too. */
export function ingressIn({ SUPERVISOR_API: api = '', INGRESS_PORT: port }: NodeJS.ProcessEnv): Ingress {
  return api.startsWith('http://127.0.0.1:')
    ? { host: '127.0.0.1', port: Number(port ?? INGRESS_PORT), proxyAddress: '127.0.0.1' }
    : { host: '0.0.0.0', port: INGRESS_PORT, proxyAddress: SUPERVISOR_ADDRESS };
}
