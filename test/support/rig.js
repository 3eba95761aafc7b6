import { onTestFinished, vi } from 'vitest';
import { ProblemError, Problems, Timers, whenAborted } from '../../src/common/index.ts';
import { resolveConfig } from '../../src/config/index.ts';
import { deviceTypeNamed } from '../../src/devices/index.ts';
import { simulate } from '../../src/devices/simulation/index.ts';
import { Gateway } from '../../src/gateway/index.ts';
import { ThrottledTopics } from '../../src/outputs/homeassistant/throttled-topics.ts';
import { DevicePublisher } from '../../src/outputs/mqtt/device-publisher.ts';
import { followDevices } from '../../src/outputs/output.ts';
import { recording } from './recordings.js';
import { MemoryStore, Publications, recordingLog, VirtualMachine } from './stand-ins.js';

/** Lets virtual time pass, in steps, until the promise has settled. */
export async function passUntilSettled(promise, stepMs) {
  let settled = false;
  const done = () => {
    settled = true;
  };
  Promise.resolve(promise).then(done, done);
  while (!settled) await vi.advanceTimersByTimeAsync(stepMs);
  return promise;
}

export function useVirtualTime() {
  vi.useFakeTimers({ now: new Date('2026-06-01T12:00:00Z') });
  onTestFinished(() => vi.useRealTimers());
}

/** The gateway with one device and that device's simulator, exchanging bytes in virtual time: hours pass in a moment, and timing is exact. */
export class Rig {
  out = new Publications();
  log = recordingLog();
  store = new MemoryStore();
  /** What the gateway has written, a piece for each write. */
  sent = [];
  /** Each may change or swallow bytes on their way. */
  toBoard = (bytes) => bytes;
  toGateway = (bytes) => bytes;
  #simulation;

  static async plugged(config, options) {
    useVirtualTime();
    const rig = new Rig();
    const simulation = simulate(await deviceTypeNamed(config.type).simulator(), options);
    onTestFinished(() => simulation.stop());
    rig.#simulation = simulation;
    await simulation.plug(async (onData) => {
      rig.deliver = onData;
      return { write: (bytes) => rig.#arrive(Buffer.from(bytes)), async close() {} };
    });
    Object.assign(rig, { config, board: simulation.device, machine: new VirtualMachine({ synced: true }) });
    rig.#buildGateway();
    await rig.pass(100);
    return rig;
  }

  static async online(config, options) {
    const rig = await Rig.plugged(config, options);
    await rig.connect();
    return rig;
  }

  /** For a device that only talks: these lines come in place of the simulator's. */
  static async hearing(config, lines) {
    const rig = await Rig.plugged(config);
    await rig.#simulation.stop();
    await rig.connect(lines);
    return rig;
  }

  get lines() {
    return this.sent.map((bytes) => bytes.toString('latin1').replace(/\r$/, ''));
  }

  get problems() {
    return this.gateway.snapshot().problems.map(({ code, message }) => `${code}: ${message}`);
  }

  /** Why the connection has ended, if it has. */
  get failure() {
    return this.ending.signal.reason?.message;
  }

  /** The lines in `hearing` come 10 s apart. It waits until the device is online, or has failed. */
  async connect(hearing = []) {
    const settled = this.open();
    await this.hear(hearing);
    await this.finish(settled);
  }

  /** Begins a connection, and waits for nothing. */
  open() {
    const { device } = this;
    const ending = new AbortController();
    const fail = (error) => ending.abort(error);
    const write = (bytes) => {
      if (ending.signal.aborted) return;
      this.sent.push(Buffer.from(bytes));
      setTimeout(() => this.deliver(this.toBoard(Buffer.from(bytes)) ?? Buffer.alloc(0)), 1);
    };
    ending.signal.addEventListener('abort', () => device.goOffline(ending.signal.reason));
    this.ending = ending;
    this.driver = this.device.type.connect(
      this.device.link(
        { write, batchReads() {}, graceMs: () => (this.remote ? 6000 : 0), remote: this.remote },
        new Timers(ending.signal, fail),
        fail,
      ),
    );
    const { driver } = this;
    const started = driver.start().then(() => device.goOnline(driver));
    // A listener's start does not end with its connection.
    return device.type.listenOnly ? Promise.race([started, whenAborted(ending.signal)]) : started;
  }

  async hear(lines, everyMs = 10_000) {
    for (const line of lines) {
      await this.inject(`${line}\r\n`);
      await this.pass(everyMs - 1);
    }
  }

  disconnect() {
    this.ending.abort(new ProblemError('port_lost', 'unplugged'));
  }

  /** `whileAway` runs between the old process and the new. */
  async restartGateway(whileAway = () => {}, { config = this.config, killed = false, hearing } = {}) {
    if (!killed) await this.finish(this.gateway.stop().then(() => this.driver.stop?.()));
    this.store.held = killed;
    this.disconnect();
    this.store.commit();
    this.store.onCommit = undefined;
    this.device.stopCommands();
    void this.gateway.stop();
    await whileAway();
    this.config = config;
    this.store = new MemoryStore(this.store.disk);
    this.#buildGateway();
    await this.connect(hearing);
  }

  reload(config) {
    this.config = config;
    return this.finish(this.gateway.configure(this.#configs));
  }

  /** Text from the device's side that the simulator did not send. */
  async inject(text) {
    this.#arrive(Buffer.from(text, 'latin1'));
    await this.pass(1);
  }

  /** Cuts the simulator off, and sends what the firmware sent in a recording, at its times. */
  async play(name) {
    const recorded = new WeakSet();
    this.toGateway = (bytes) => recorded.has(bytes) && bytes;
    const startMs = performance.now();
    for (const { t = 0, text, hex } of recording(name).filter(({ dir }) => dir === 'rx')) {
      await this.pass(Math.max(1, startMs + t - performance.now()));
      const bytes = hex ? Buffer.from(hex, 'hex') : Buffer.from(text, 'latin1');
      recorded.add(bytes);
      this.#arrive(bytes);
    }
    await this.pass(1500);
  }

  /** The link holds all bytes up, both ways, and then delivers them. */
  async standStill(ms) {
    const [down, up] = [[], []];
    Object.assign(this, { toBoard: (bytes) => void down.push(bytes), toGateway: (bytes) => void up.push(bytes) });
    await this.pass(ms);
    Object.assign(this, { toBoard: (bytes) => bytes, toGateway: (bytes) => bytes });
    if (!this.ending.signal.aborted) this.deliver(Buffer.concat(down));
    this.#arrive(Buffer.concat(up));
  }

  command(topic, payload) {
    return this.finish(this.submit(topic, payload));
  }

  /** Rejects with the reason for a refusal. */
  async submit(command, payload, deadlineMs) {
    const text = typeof payload === 'string' ? payload : JSON.stringify(payload);
    const {
      ok,
      error,
      id: _,
      ...outcome
    } = await this.gateway.execute({ device: 'dev', command, payload: text, deadlineMs });
    if (!ok) throw Object.assign(new Error(error), { code: outcome.code });
    return outcome;
  }

  pass(ms) {
    return vi.advanceTimersByTimeAsync(ms);
  }

  finish(promise) {
    return passUntilSettled(promise, 5);
  }

  get #configs() {
    return resolveConfig({ devices: { dev: { port: '/dev/ttyRIG0', ...this.config } } }, '/').devices;
  }

  /** The rig stands in for the device's supervisor, and for a broker that is there and has no copy. */
  #buildGateway() {
    const supervise = (device) => {
      this.device = device;
      return { start() {}, stop() {} };
    };
    this.gateway = new Gateway(this.#configs, this.store, new Problems(this.log), this.log, supervise, this.machine);
    for (const Follower of [DevicePublisher, ThrottledTopics])
      followDevices(this.gateway, (device) => new Follower(this.out, device));
    this.gateway.setBrokerConnection({ connected: true });
    this.gateway.setBrokerFindings({ baseTopic: 'base', copies: new Map(), otherGateway: 'none', ...this.findings });
  }

  #arrive(bytes) {
    const changed = this.toGateway(bytes);
    if (!changed || !this.ending || this.ending.signal.aborted) return;
    this.device.heardAtMs = performance.now();
    try {
      this.driver.receive(changed);
    } catch (error) {
      this.ending.abort(error);
    }
  }
}
