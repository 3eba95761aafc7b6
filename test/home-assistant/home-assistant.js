import { once } from 'node:events';
import { mkdirSync } from 'node:fs';
import { WebSocket } from 'ws';
import { freePort, until } from '../support/processes.js';

const USER = { name: 'Test', username: 'test', password: 'test', language: 'en' };

/** An official Home Assistant, driven through its own REST and WebSocket APIs. */
export class HomeAssistant {
  /** What it has logged, over all its runs. */
  #runs = [];
  #answers = new Map();

  static async create(world, brokerPort) {
    const home = new HomeAssistant();
    const port = await freePort();
    mkdirSync(world.path('home'));
    const integrations = ['frontend', 'config', 'api', 'history', 'logbook', 'energy', 'mobile_app']
      .map((name) => `${name}:\n`)
      .join('');
    world.write(
      'home/configuration.yaml',
      `homeassistant: { unit_system: metric, currency: EUR, country: DE, time_zone: UTC }
http: { server_host: 127.0.0.1, server_port: ${port} }
automation: !include automations.yaml
recorder: { commit_interval: 1 }\n${integrations}`,
    );
    world.write('home/automations.yaml', '[]');
    Object.assign(home, { world, url: `http://127.0.0.1:${port}` });
    await home.start();
    // Unless its address is confirmed, it goes back to the default one after five minutes.
    await home.ask('http/config/promote');
    await home.#setUpMqtt(brokerPort);
    return home;
  }

  /** Warnings and errors that have to do with the gateway's entities. */
  get complaints() {
    const lines = this.#runs.flatMap(({ output }) => output.split('\n'));
    return lines.filter(
      (line) =>
        /\b(WARNING|ERROR|CRITICAL)\b/.test(line) &&
        /mqtt|sensor|template|recorder|energy|entity|number|select|switch|light|button|device_registry|event|automation/i.test(
          line,
        ),
    );
  }

  async start() {
    const args = ['--config', this.world.path('home'), '--skip-pip', '--log-no-color'];
    this.child = this.world.start(process.env.HOME_ASSISTANT, args);
    this.#runs.push(this.child);
    const failed = () => {
      throw new Error(`Home Assistant did not start:\n${this.child.output.slice(-4000)}`);
    };
    this.tokens ??= await until(() => this.#onboard().catch(() => {}), 120_000).catch(failed);
    await until(async () => (await this.rest('config').catch(() => ({}))).state === 'RUNNING', 120_000).catch(failed);
    this.socket = new WebSocket(`${this.url.replace('http', 'ws')}/api/websocket`).on('error', () => {});
    await once(this.socket, 'message');
    this.socket.send(JSON.stringify({ type: 'auth', access_token: this.tokens.access_token }));
    await once(this.socket, 'message');
    this.socket.on('message', (bytes) => this.#answers.set(JSON.parse(bytes).id, JSON.parse(bytes)));
  }

  stop() {
    return this.child.stop();
  }

  async rest(path, body) {
    const headers = { authorization: `Bearer ${this.tokens?.access_token}`, 'content-type': 'application/json' };
    const response = await fetch(`${this.url}/api/${path}`, {
      method: body ? 'POST' : 'GET',
      headers: this.tokens ? headers : {},
      body: JSON.stringify(body),
    });
    if (!response.ok) throw new Error(`${path}: ${response.status} ${await response.text()}`);
    return response.json();
  }

  async ask(type, details) {
    const id = this.#answers.size + 1;
    this.#answers.set(id, undefined);
    this.socket.send(JSON.stringify({ id, type, ...details }));
    const { success, result, error } = await until(() => this.#answers.get(id));
    if (!success) throw new Error(`${type}: ${error.message}`);
    return result;
  }

  call(entityId, service, data) {
    return this.rest(`services/${entityId.split('.')[0]}/${service}`, { entity_id: entityId, ...data });
  }

  async entities() {
    return (await this.ask('config/entity_registry/list')).filter(({ platform }) => platform === 'mqtt');
  }

  /** Waits until the entity's state is `wanted`, or passes it. */
  async sees(entityId, wanted) {
    let last;
    const fits = async () => {
      last = await this.rest(`states/${entityId}`).catch(() => undefined);
      return (
        last && (typeof wanted === 'function' ? wanted(last.state, last.attributes) : last.state === String(wanted))
      );
    };
    await until(fits, 70_000).catch(() => {
      throw new Error(`${entityId} never was ${wanted}, but is ${JSON.stringify(last)}`);
    });
    return last;
  }

  /** Every state that the recorder holds of an entity, with its attributes. */
  async history(entityId) {
    const since = new Date(Date.now() - 3600_000).toISOString();
    return (
      (await this.rest(`history/period/${since}?filter_entity_id=${entityId}&significant_changes_only=0`))[0] ?? []
    );
  }

  async #onboard() {
    const client = `${this.url}/`;
    const { auth_code: code } = await this.rest('onboarding/users', { ...USER, client_id: client });
    const body = new URLSearchParams({ grant_type: 'authorization_code', code, client_id: client });
    return (await fetch(`${this.url}/auth/token`, { method: 'POST', body })).json();
  }

  async #setUpMqtt(port) {
    const flow = await this.rest('config/config_entries/flow', { handler: 'mqtt' });
    const sections = flow.data_schema.filter(({ type }) => type === 'expandable');
    const defaults = (schema) =>
      Object.fromEntries(
        schema
          .filter(({ required }) => required)
          .map(({ name, default: value }) => [name, value ?? { set_ca_cert: 'off', set_client_cert: false }[name]]),
      );
    const answers = {
      broker: '127.0.0.1',
      port,
      ...Object.fromEntries(sections.map(({ name, schema }) => [name, defaults(schema)])),
    };
    const result = await this.rest(`config/config_entries/flow/${flow.flow_id}`, answers);
    if (result.type !== 'create_entry') throw new Error(JSON.stringify(result));
  }
}
