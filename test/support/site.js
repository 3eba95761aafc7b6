import { onTestFinished, vi } from 'vitest';
import { ProblemError, Problems, Timers } from '../../src/common/index.ts';
import { resolveConfig } from '../../src/config/index.ts';
import { deviceTypeNamed } from '../../src/devices/index.ts';
import { simulate } from '../../src/devices/simulation/index.ts';
import { Gateway } from '../../src/gateway/index.ts';
import { passUntilSettled } from './rig.js';
import { MemoryStore, recordingLog } from './stand-ins.js';

// Several gateways, boards and a broker, in virtual time. The drivers and the simulators exchange bytes. The broker is a
// stand-in for what the MQTT output tells the gateway, and test/e2e/copy.test.js has the real one.

export const pass = (ms) => vi.advanceTimersByTimeAsync(ms);
const finish = (promise) => passUntilSettled(promise, 20);

/** A simulator on a port that only one gateway can have open. `port.damage` may change its bytes. */
export async function pluggedBoard(type, firmware) {
  const simulation = simulate(await deviceTypeNamed(type).simulator(), { firmware });
  const port = { type, board: simulation.device, remove: () => simulation.stop() };
  onTestFinished(port.remove);
  await simulation.plug(async (onData) => {
    port.deliver = onData;
    return { write: (bytes) => port.onBytes?.((port.damage ?? Buffer.from)(Buffer.from(bytes))), async close() {} };
  });
  await pass(100);
  return port;
}

/** It connects again a second after a failure. */
function supervisorOf(device, port) {
  let ending;
  let retry;
  function start() {
    if (port.onBytes) return device.goOffline(new ProblemError('port_busy', 'Another gateway has the port.'));
    ending = new AbortController();
    const { signal } = ending;
    const fail = (error) => {
      if (signal.aborted) return;
      ending.abort(error);
      device.goOffline(error);
      retry = setTimeout(start, 1000);
    };
    const write = (bytes) => setTimeout(() => signal.aborted || port.deliver(Buffer.from(bytes)), 1);
    const link = device.link({ write, batchReads() {}, graceMs: () => 0 }, new Timers(signal, fail), fail);
    const driver = device.type.connect(link);
    port.onBytes = (bytes) => driver.receive(bytes);
    signal.addEventListener('abort', () => {
      port.onBytes = undefined;
    });
    driver.start().then(() => device.goOnline(driver), fail);
  }
  return {
    start,
    async stop() {
      clearTimeout(retry);
      ending?.abort();
      device.goOffline();
    },
  };
}

export class VirtualBroker {
  /** By base topic, and then by `<name>/<type>`. */
  retained = new Map();
  gateways = new Set();
  isUp = true;
  /** How long its retained copies take to arrive. */
  lateByMs = 0;

  copiesUnder(base) {
    if (!this.retained.has(base)) this.retained.set(base, new Map());
    return this.retained.get(base);
  }

  setUp(isUp) {
    if (isUp === this.isUp) return;
    this.isUp = isUp;
    for (const gateway of this.gateways) if (isUp) gateway.connect();
    for (const gateway of this.gateways) if (!isUp) gateway.disconnect();
  }
}

/** One run of the gateway, with one device. `onPublished` gets each total that reaches the broker. */
export class Run {
  log = recordingLog();
  #found = new Map();
  #connection;
  #hasWaited = false;
  #ownCopy;
  #totals = new Map();
  #withheld = false;

  constructor({ name, config, port, disk, machine, broker, base = 'tty2mqtt', onPublished = () => {} }) {
    const { devices } = resolveConfig(
      { devices: { [name]: { type: port.type, port: '/dev/ttySITE', ...config } } },
      '/',
    );
    const store = new MemoryStore(disk);
    const supervise = (device) => supervisorOf(device, port);
    const gateway = new Gateway(devices, store, new Problems(this.log), this.log, supervise, machine);
    Object.assign(this, { name, type: port.type, config, store, gateway, broker, base, onPublished });
    gateway.subscribe((event) => this.#onEvent(event));
    broker.gateways.add(this);
    if (broker.isUp) this.connect();
    else this.disconnect();
    void gateway.start();
  }

  get counters() {
    return this.gateway.snapshot().devices[0].countersEvenIfWithheld;
  }

  /** As `counters`, or a monitor's energy as a count of mWh. Both are there even while they are withheld. */
  get totals() {
    return this.type === 'ina228' ? { energy: this.#energy } : this.counters;
  }

  get #energy() {
    const wh = JSON.parse(this.store.disk).devices[`${this.name}/${this.type}`]?.energy?.forwardWh;
    return wh === undefined ? undefined : { pulses: Math.round(wh * 1000) };
  }

  get problems() {
    return this.gateway.snapshot().problems.map(({ code }) => code);
  }

  command(command, payload) {
    return finish(this.gateway.execute({ device: this.name, command, payload }));
  }

  /** Gives what is on the disk. */
  async stop() {
    await finish(this.gateway.stop());
    this.disconnect();
    this.broker.gateways.delete(this);
    this.store.held = true;
    return this.store.disk;
  }

  /** As `stop`, but nothing more reaches the disk or the broker. */
  kill() {
    this.store.held = true;
    this.disconnect();
    return this.stop();
  }

  connect() {
    this.#connection = new AbortController();
    const timers = new Timers(this.#connection.signal);
    const copies = [...this.broker.copiesUnder(this.base)];
    const read = () => {
      for (const [key, text] of copies) this.#found.set(key, text);
      this.#tell();
    };
    if (this.broker.lateByMs > 0) timers.after(this.broker.lateByMs, read);
    if (this.broker.lateByMs > 0) this.#tell();
    else read();
    timers.after(3000, () => {
      this.#hasWaited = true;
      this.#tell();
    });
    this.gateway.setBrokerConnection({ connected: true });
    this.#publish();
    for (const other of this.#others) other.#tell();
  }

  disconnect() {
    this.#connection?.abort();
    this.#connection = undefined;
    this.gateway.setBrokerConnection({ connected: false });
  }

  get #others() {
    return [...this.broker.gateways].filter((other) => other !== this && other.base === this.base && other.#connection);
  }

  #tell() {
    const otherGateway = this.#others.length > 0 ? 'alive' : this.#hasWaited ? 'none' : 'unknown';
    this.gateway.setBrokerFindings({ baseTopic: this.base, copies: this.#found, otherGateway });
  }

  #onEvent(event) {
    if (event.kind === 'counter') this.#totals.set(event.id, event.values);
    if (event.kind === 'energy') this.#totals.set('energy', { pulses: Math.round(event.values.energy * 1000) });
    if (event.kind === 'totals_withheld') this.#withheld = event.withheld;
    if (event.kind === 'added') this.#withheld = event.snapshot.totalsWithheld;
    if (event.kind === 'removed') this.#totals.clear();
    if (event.kind === 'removed' || event.kind === 'copy_withdrawn') this.#ownCopy = undefined;
    if (event.kind === 'copy') this.#ownCopy = [`${this.name}/${event.config.type}`, event.text];
    if (event.kind !== 'changed') this.#publish();
  }

  #publish() {
    if (!this.#connection) return;
    const copies = this.broker.copiesUnder(this.base);
    if (this.#ownCopy && copies.get(this.#ownCopy[0]) !== this.#ownCopy[1]) {
      const [key, text] = this.#ownCopy;
      for (const each of [copies, this.#found]) {
        each.set(key, text);
        for (const old of each.keys()) if (old.split('/')[0] === this.config.formerly) each.delete(old);
      }
      for (const other of this.#others) {
        other.#found.set(key, text);
        other.#tell();
      }
    }
    if (!this.#withheld) for (const [id, values] of this.#totals) this.onPublished(id, values);
  }
}
