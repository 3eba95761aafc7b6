import { onTestFinished, vi } from 'vitest';
import { mapValues, ProblemError, Problems, Timers } from '../../src/common/index.ts';
import { resolveConfig } from '../../src/config/index.ts';
import { deviceTypeNamed } from '../../src/devices/index.ts';
import { simulate } from '../../src/devices/simulation/index.ts';
import { Gateway } from '../../src/gateway/index.ts';
import { passUntilSettled, useVirtualTime } from './rig.js';
import { MemoryStore, recordingLog, VirtualMachine } from './stand-ins.js';

// Relay boards and their gateway, in virtual time. Boards go deaf, stall, lose power and swap ports, and the gateway
// is killed, stopped and reloaded. `moves` holds what the contacts really did.

const RECONNECT_MS = 500;

export const pass = (ms) => vi.advanceTimersByTimeAsync(ms);

/** A simulated board and its cable. */
class Wire {
  /** What the board has been sent, a line each. */
  lines = [];
  isDeaf = false;
  isMute = false;
  isPlugged = true;
  /** Changes the board's text on its way, until it has changed something once. */
  damage;
  #held;

  async plug(type, firmware) {
    const simulation = simulate(await deviceTypeNamed(type).simulator(), { firmware });
    onTestFinished(() => simulation.stop());
    this.board = simulation.device;
    await simulation.plug(async (onData) => {
      this.deliver = onData;
      const write = (bytes) => this.#carry(() => this.isMute || this.connection?.receive(this.#damaged(bytes)));
      return { write, async close() {} };
    });
    return this;
  }

  write(bytes) {
    this.lines.push(bytes.toString().trim());
    setTimeout(() => this.#carry(() => this.isDeaf || this.deliver(bytes)), 1);
  }

  restartWithDamagedBanner() {
    this.board.restart(false);
    this.board.line.println('ST?T');
  }

  /** Bytes wait, both ways, until `flow`. */
  stall() {
    this.#held ??= [];
  }

  flow() {
    const held = this.#held ?? [];
    this.#held = undefined;
    for (const arrive of held) arrive();
  }

  unplug() {
    this.isPlugged = false;
    this.#held &&= [];
    this.connection?.fail(new ProblemError('port_lost', 'It is unplugged.'));
  }

  #damaged(bytes) {
    const text = Buffer.from(bytes).toString('latin1');
    const damaged = this.damage?.(text) ?? text;
    if (damaged !== text) this.damage = undefined;
    return Buffer.from(damaged, 'latin1');
  }

  #carry(arrive) {
    if (this.#held) this.#held.push(arrive);
    else arrive();
  }
}

export class Cabinet {
  /** By the device that the board belongs to. */
  wires = {};
  /** By the device whose port the board is on. */
  ports = {};
  moves = [];
  /** What the gateway has emitted, over all its runs. */
  events = [];
  /** The broker's copies, as a start finds them. */
  copies = new Map();
  broker = { connected: true };
  log = recordingLog();

  /** A device's `firmware` chooses that of its simulator. */
  static async running(devices, prepare = () => {}) {
    useVirtualTime();
    const cabinet = new Cabinet();
    for (const [name, { type, firmware }] of Object.entries(devices)) {
      const wire = await new Wire().plug(type, firmware);
      wire.board.onRelay = (place, on) => {
        cabinet.moves.push({ relay: `${name}/${place + 1}`, on, atMs: performance.now() });
        cabinet.onMove?.(name, place + 1, on);
      };
      cabinet.wires[name] = wire;
    }
    Object.assign(cabinet, { devices, ports: { ...cabinet.wires }, machine: new VirtualMachine({ synced: true }) });
    prepare(cabinet.wires);
    await pass(100);
    cabinet.start();
    await pass(12_000);
    return cabinet;
  }

  get problems() {
    return this.gateway.snapshot().problems.map(({ code }) => code);
  }

  /** The moves of a relay such as `a/1`, as true and false. */
  movesOf(relay) {
    return this.moves.filter((move) => move.relay === relay).map(({ on }) => on);
  }

  /** How long each ON of a relay has lasted. */
  timesOn(relay) {
    const moves = this.moves.filter((move) => move.relay === relay);
    return moves.flatMap(({ on, atMs }, index) => (on ? (moves[index + 1]?.atMs ?? Infinity) - atMs : []));
  }

  isOn(relay) {
    const [name, id] = relay.split('/');
    return this.wires[name].board.relays[id - 1];
  }

  shown(relay) {
    const [name, id] = relay.split('/');
    return this.gateway.snapshot().devices.find((device) => device.name === name).values.relays[id];
  }

  /** The state and position of a cover such as `a/lounge`. */
  cover(cover) {
    const [name, key] = cover.split('/');
    return this.gateway.snapshot().devices.find((device) => device.name === name).values.covers[key];
  }

  /** `topic` is such as `a/relay/1/set`. */
  submit(topic, payload, more) {
    const [device, ...path] = topic.split('/');
    return this.gateway.execute({ device, command: path.join('/'), payload, ...more });
  }

  command(topic, payload, more) {
    return passUntilSettled(this.submit(topic, payload, more), 5);
  }

  swapPorts(one, other) {
    Object.assign(this.ports, { [one]: this.ports[other], [other]: this.ports[one] });
  }

  setBroker(connected) {
    this.broker = { connected, awaySinceMs: connected ? undefined : performance.now() };
    this.gateway.setBrokerConnection(this.broker);
  }

  start({ cardFails = false } = {}) {
    const run = new AbortController();
    this.run = run;
    this.store = new MemoryStore(this.store?.disk);
    if (cardFails) this.failCard();
    const supervise = (board) => this.#supervisorOf(board, run.signal);
    this.gateway = new Gateway(this.#configs, this.store, new Problems(this.log), this.log, supervise, this.machine);
    this.gateway.subscribe((event) => this.events.push(event));
    this.setBroker(this.broker.connected);
    this.gateway.setBrokerFindings({ baseTopic: 'base', copies: this.copies, otherGateway: 'none' });
    void this.gateway.start();
  }

  failCard() {
    Object.assign(this.store, { held: true, error: 'The card is read-only.' });
  }

  reload(devices) {
    this.devices = devices;
    return passUntilSettled(this.gateway.configure(this.#configs), 5);
  }

  async stop() {
    await passUntilSettled(this.gateway.stop(), 5);
    this.kill();
  }

  /** From this moment on, the gateway writes to neither the card nor a port. */
  kill() {
    this.store.held = true;
    this.run.abort();
    void this.gateway.stop();
  }

  get #configs() {
    const devices = mapValues(this.devices, ({ firmware: _, ...config }, name) => ({
      port: `/dev/${name}`,
      ...config,
    }));
    return resolveConfig({ devices }, '/').devices;
  }

  #supervisorOf(board, runSignal) {
    let ending;
    let isStopped = false;
    const connect = () => {
      if (isStopped) return;
      const wire = this.ports[board.context.name];
      const connection = new AbortController();
      const { signal } = connection;
      const fail = (error) => connection.abort(error);
      ending = connection;
      signal.addEventListener('abort', () => {
        wire.connection = undefined;
        board.goOffline(isStopped ? undefined : signal.reason);
        setTimeout(connect, RECONNECT_MS);
      });
      if (!wire.isPlugged) return fail(new ProblemError('port_missing', 'It is unplugged.'));
      const port = { write: (bytes) => signal.aborted || wire.write(bytes), batchReads() {}, graceMs: () => 0 };
      const driver = board.type.connect(board.link(port, new Timers(signal, fail), fail));
      const receive = (bytes) => {
        try {
          driver.receive(bytes);
        } catch (error) {
          fail(error);
        }
      };
      wire.connection = { receive, fail };
      driver.start().then(() => signal.aborted || board.goOnline(driver), fail);
    };
    const stop = () => {
      isStopped = true;
      ending?.abort(new ProblemError('port_lost', 'The gateway has stopped.'));
    };
    runSignal.addEventListener('abort', stop);
    return { start: connect, stop };
  }
}
