import { onTestFinished, vi } from 'vitest';
import { Changes, ClockWatcher, ProblemError, Problems, Timers } from '../../src/common/index.ts';
import { resolveConfig } from '../../src/config/index.ts';
import { deviceTypeNamed } from '../../src/devices/index.ts';
import { simulate } from '../../src/devices/simulation/index.ts';
import { Interlocks } from '../../src/gateway/commands/interlocks.ts';
import { readPayload } from '../../src/gateway/commands/parse.ts';
import { Device } from '../../src/gateway/device.ts';
import { ThrottledTopics } from '../../src/outputs/homeassistant/index.ts';
import { DevicePublisher } from '../../src/outputs/mqtt/device-publisher.ts';
import { MemoryStore, Publications, recordingLog } from './stand-ins.js';

export function useVirtualTime() {
  vi.useFakeTimers({ now: new Date('2026-06-01T12:00:00Z') });
  onTestFinished(() => vi.useRealTimers());
}

export function newDevice(config, store, out, log = recordingLog()) {
  const { devices } = resolveConfig({ devices: { dev: { port: '/dev/ttyRIG0', ...config } } }, '/');
  const [fleet, changes] = [new Map(), new Changes()];
  const followers = [];
  const services = {
    ...{ store, log, changes, devices: fleet, problems: new Problems(log, changes) },
    ...{
      clock: new ClockWatcher(),
      interlocks: new Interlocks(fleet),
      broker: Object.assign(out, { mayRestoreRelays: true }),
    },
    emit: (event) => followers.map((follower) => follower.onEvent(event)),
  };
  fleet.set('dev', Object.assign(new Device('dev', devices.dev, services), { services }));
  followers.push(
    ...[DevicePublisher, ThrottledTopics].map((Follower) => new Follower(out, fleet.get('dev').snapshot())),
  );
  return fleet.get('dev');
}

/** A driver and its simulator, exchanging bytes in virtual time: hours pass in a moment, and timing is exact. */
export class Rig {
  out = new Publications();
  log = recordingLog();
  store = new MemoryStore();
  /** What the gateway has written, a piece for each write. */
  sent = [];
  /** Each may change or swallow bytes on their way. */
  toBoard = (bytes) => bytes;
  toGateway = (bytes) => bytes;

  static async plugged(config, options) {
    useVirtualTime();
    const rig = new Rig();
    const simulation = simulate(await deviceTypeNamed(config.type).simulator(), options);
    onTestFinished(() => simulation.stop());
    await simulation.plug(async (onData) => {
      rig.deliver = onData;
      return { write: (bytes) => rig.#arrive(Buffer.from(bytes)), async close() {} };
    });
    Object.assign(rig, { config, board: simulation.device, device: newDevice(config, rig.store, rig.out, rig.log) });
    await rig.pass(100);
    return rig;
  }

  static async online(config, options) {
    const rig = await Rig.plugged(config, options);
    await rig.connect();
    return rig;
  }

  get lines() {
    return this.sent.map((bytes) => bytes.toString('latin1').replace(/\r$/, ''));
  }

  get problems() {
    return this.device.services.problems.list.map(({ code, message }) => `${code}: ${message}`);
  }

  /** Why the connection has ended, if it has. */
  get failure() {
    return this.ending.signal.reason?.message;
  }

  async connect() {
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
    await this.finish(this.driver.start());
    this.device.goOnline(this.driver);
  }

  disconnect() {
    this.ending.abort(new ProblemError('port_lost', 'unplugged'));
  }

  /** `whileAway` runs between the old process and the new. */
  async restartGateway(whileAway = () => {}, { config = this.config, killed = false } = {}) {
    if (!killed) await this.finish(this.driver.stop?.());
    this.store.held = killed;
    this.disconnect();
    this.store.commit();
    this.device.retire();
    await whileAway();
    this.config = config;
    this.store = new MemoryStore(this.store.disk);
    this.device = newDevice(config, this.store, this.out, this.log);
    await this.connect();
  }

  /** Text from the device's side that the simulator did not send. */
  async inject(text) {
    this.#arrive(Buffer.from(text, 'latin1'));
    await this.pass(1);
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

  async submit(topic, payload, deadlineMs = performance.now() + 10_000) {
    const { body } = readPayload(Buffer.from(typeof payload === 'string' ? payload : JSON.stringify(payload)));
    return this.device.commands.submit(topic.split('/'), body, deadlineMs);
  }

  pass(ms) {
    return vi.advanceTimersByTimeAsync(ms);
  }

  /** Lets time pass until the promise has settled. */
  async finish(promise) {
    let settled = false;
    const done = () => {
      settled = true;
    };
    Promise.resolve(promise).then(done, done);
    while (!settled) await this.pass(5);
    return promise;
  }

  #arrive(bytes) {
    const changed = this.toGateway(bytes);
    if (!changed || !this.ending || this.ending.signal.aborted) return;
    this.device.health.heardAtMs = performance.now();
    try {
      this.driver.receive(changed);
    } catch (error) {
      this.ending.abort(error);
    }
  }
}
