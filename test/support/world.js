import { once } from 'node:events';
import { existsSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { deviceTypeNamed } from '../../dist/devices/index.js';
import { listenOnLoopback, openPseudoTerminal, simulate } from '../../dist/devices/simulation/index.js';
import { startEmbeddedBroker } from '../../dist/outputs/mqtt/index.js';
import { isVolatile, readState } from '../../dist/storage/index.js';
import { Listener } from './listener.js';
import { accepts, Child, CLI, findProgram, freePort, until } from './processes.js';

export const MOSQUITTO = findProgram('mosquitto');
if (process.env.CI && !MOSQUITTO) throw new Error('CI must have Mosquitto.');
export const BROKER_KINDS = [...(MOSQUITTO ? ['mosquitto'] : []), 'aedes'];

/** /tmp is often in memory, where a state folder is a problem. */
const ON_A_DISK = [tmpdir(), '/var/tmp'].find((folder) => !isVolatile(folder)) ?? tmpdir();

/** Real parts around the built command: a folder, simulators on ports, a broker, clients. `end` removes them all. */
export class World {
  folder = mkdtempSync(join(ON_A_DISK, 'tty2mqtt-test-'));
  cliPath = CLI;
  #cleanUps = [];
  #links = 0;

  path(name) {
    return join(this.folder, name);
  }

  write(name, content) {
    writeFileSync(this.path(name), content);
    return this.path(name);
  }

  onEnd(cleanUp) {
    this.#cleanUps.push(cleanUp);
  }

  start(command, args, options) {
    const child = new Child(command, args, { cwd: this.folder, ...options });
    this.onEnd(() => child.stop('SIGKILL'));
    return child;
  }

  /** For a program that starts others: all of them end with the world. */
  startGroup(command, args, options) {
    const child = this.start(command, args, { ...options, detached: true });
    this.onEnd(() => process.kill(-child.process.pid, 'SIGKILL'));
    return child;
  }

  cli(args, options) {
    return this.start(process.execPath, [CLI, ...args], options);
  }

  /** A plugged-in simulator. `config` holds its type and port. */
  async device(type, { tcp = false, ...options } = {}) {
    const simulation = simulate(await deviceTypeNamed(type).simulator(), options);
    this.onEnd(() => simulation.stop());
    const place = tcp ? await freePort() : this.path(`tty${this.#links++}`);
    const wire = { received: '', writes: 0, deaf: false };
    const plug = (at = place) =>
      simulation.plug((deliver) => {
        const onData = (bytes) => {
          wire.received = (wire.received + bytes.toString('latin1')).slice(-100_000);
          wire.onData?.(bytes);
          wire.writes++;
          if (!wire.deaf) deliver(bytes);
        };
        return (tcp ? listenOnLoopback(at, onData) : openPseudoTerminal(at, onData)).then((endpoint) => {
          wire.write = (bytes) => endpoint.write(Buffer.from(bytes, 'latin1'));
          return endpoint;
        });
      });
    return { board: simulation.device, wire, plug, unplug: simulation.unplug, config: { type, port: await plug() } };
  }

  /** Mosquitto where it is installed, and else aedes. `url` is set, and the broker is not yet started. */
  async stoppedBroker(settings = 'allow_anonymous true', kind = BROKER_KINDS[0]) {
    const port = await freePort();
    let stop;
    const broker = {
      port,
      start: async () => {
        if (kind === 'aedes') {
          stop = (await startEmbeddedBroker({ host: '127.0.0.1', port }, {})).close;
          return;
        }
        const user = process.getuid() === 0 ? 'user root' : '';
        const file = this.write(
          `mosquitto-${port}.conf`,
          `${user}\nmax_queued_messages 50000\nset_tcp_nodelay true\nlistener ${port} 127.0.0.1\n${settings}\n`,
        );
        broker.child = this.start(MOSQUITTO, ['-c', file]);
        stop = () => broker.child.stop('SIGKILL');
        await until(() => accepts(port));
      },
      stop: async () => {
        await stop?.();
        stop = undefined;
      },
    };
    this.url = `mqtt://127.0.0.1:${port}`;
    this.onEnd(broker.stop);
    return broker;
  }

  async broker(settings, kind) {
    const broker = await this.stoppedBroker(settings, kind);
    await broker.start();
    return broker;
  }

  async hasIpv6() {
    const server = createServer();
    return once(server.listen(0, '::1'), 'listening').then(
      () => server.close() && true,
      () => false,
    );
  }

  async listener(url = this.url, options = {}) {
    const listener = await Listener.connect(url, options);
    this.onEnd(() => listener.client.end(true));
    return listener;
  }

  configure({ mqtt, ...rest }, name = 'tty2mqtt.yaml') {
    return this.write(
      name,
      JSON.stringify({ mqtt: { url: this.url, ...mqtt }, state_dir: 'state', commit_interval_s: 0, ...rest }),
    );
  }

  /** What is on the disk, for `<name>/<type>` or in all. */
  stored(key, folder = 'state') {
    const state = existsSync(this.path(`${folder}/state.copy.json`)) ? readState(this.path(folder)).state : undefined;
    return key ? state?.devices[key] : state;
  }

  /** Without a config, it starts with the last one. */
  gateway(config, options) {
    if (config) this.configure(config);
    return this.cli(['run'], options);
  }

  /** A broker, a listener, and a gateway with all of these devices online. */
  async running(devices, config = {}) {
    const broker = await this.broker();
    const mqtt = await this.listener();
    const gateway = this.gateway({ devices, ...config });
    for (const name of Object.keys(devices)) await mqtt.sees(`${name}/availability`, 'online');
    return { broker, mqtt, gateway };
  }

  async end() {
    for (const cleanUp of this.#cleanUps.reverse()) await cleanUp();
    rmSync(this.folder, { recursive: true, force: true });
  }
}
