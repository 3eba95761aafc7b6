import type { IClientOptions } from 'mqtt';
import { Timers } from '../../common/index.ts';
import type { Config, MqttConfig } from '../../config/index.ts';
import { connectOnce, type Session } from './connect.ts';
import { askForRetained } from './subscriptions.ts';
import { gatewayIdOf } from './topics.ts';

/** The outbox's pings keep the connection alive. With a real timer, mqtt would set that anew at each answer. */
const NO_KEEPALIVE_TIMER = { set: (): number => 0, clear: (): void => {} };

/** Gives the broker and the login that are valid now, where those do not come from the config. */
export type FindLogin = (signal: AbortSignal) => Promise<Pick<MqttConfig, 'url' | 'username' | 'password'>>;

/** Opens the gateway's connections to its broker, with its client id and its present login. */
export class Connector {
  readonly baseTopic: string;
  readonly #config: Pick<Config, 'mqtt' | 'broker'>;
  readonly #clientId: string;
  readonly #findLogin: FindLogin | undefined;

  constructor(config: Pick<Config, 'mqtt' | 'broker'>, findLogin: FindLogin | undefined) {
    this.baseTopic = config.mqtt.base_topic;
    this.#config = config;
    this.#clientId = config.mqtt.client_id ?? `tty2mqtt-${gatewayIdOf(this.baseTopic)}`;
    this.#findLogin = findLogin;
  }

  async connect(options: IClientOptions, signal: AbortSignal): Promise<Session> {
    const mqtt = { ...this.#config.mqtt, ...(await this.#findLogin?.(signal)) };
    return connectOnce(
      { ...this.#config, mqtt },
      { clientId: this.#clientId, timerVariant: NO_KEEPALIVE_TIMER, ...options },
      signal,
    );
  }

  /** Uses a connection of its own, because these topics would overlap the filters of the lasting one. */
  async readRetained(
    topics: string[],
    onMessage: (topic: string, payload: Buffer) => void,
    signal: AbortSignal,
  ): Promise<void> {
    const { client } = await this.connect({ clientId: `${this.#clientId}-reader` }, signal);
    const reading = new AbortController();
    client.on('message', onMessage).once('close', () => reading.abort());
    await askForRetained(client, new Timers(reading.signal), topics);
    client.end();
  }
}
