import { monotonicMs, sameJson } from '../../common/index.ts';
import type { DeviceConfig } from '../../devices/index.ts';
import type { DeviceState } from '../../storage/index.ts';
import { Device } from '../device.ts';
import type { Services } from '../surroundings.ts';
import { Supervisor } from './supervisor.ts';

/** Longer than the longest silence that any driver puts up with. */
const STALLED_MS = 150_000;

/** The devices that run, each with its supervisor. One change of the fleet ends before the next begins. */
export class Fleet {
  readonly devices = new Map<string, Device>();
  readonly #services: () => Services;
  readonly #supervisors = new Map<string, Supervisor>();
  #running = false;
  #turn: Promise<void> = Promise.resolve();

  constructor(services: () => Services) {
    this.#services = services;
  }

  get makesProgress(): boolean {
    return [...this.#supervisors.values()].every(({ progressAtMs }) => monotonicMs() - progressAtMs < STALLED_MS);
  }

  start(): Promise<void> {
    return this.#inTurn(async () => {
      this.#running = true;
      for (const supervisor of this.#supervisors.values()) supervisor.start();
    });
  }

  stop(): Promise<void> {
    return this.#inTurn(async () => {
      this.#running = false;
      await Promise.all([...this.#supervisors.values()].map((supervisor) => supervisor.stop()));
    });
  }

  /** Devices whose config is the same are not touched. */
  configure(configs: Record<string, DeviceConfig>): Promise<void> {
    return this.#inTurn(async () => {
      const changed = [...this.devices.values()].filter(({ name, config }) => !sameJson(config, configs[name]));
      await Promise.all(changed.map(({ name }) => this.#supervisors.get(name)?.stop()));
      if (changed.length > 0) await this.#services().store.saveNow();
      for (const device of changed) this.#remove(device);
      for (const [name, config] of Object.entries(configs)) if (!this.devices.has(name)) this.#add(name, config);
    });
  }

  /** The old device falls silent at once, so nothing more is published from the old state. */
  replace(device: Device, state: DeviceState): Promise<void> {
    const { name, config, stateKey } = device;
    device.retire();
    this.#services().store.state.devices[stateKey] = structuredClone(state);
    return this.#inTurn(async () => {
      if (this.devices.get(name) !== device) return;
      await this.#supervisors.get(name)?.stop();
      this.#add(name, config);
    });
  }

  #remove(device: Device): void {
    device.retire();
    this.devices.delete(device.name);
    this.#supervisors.delete(device.name);
  }

  #add(name: string, config: DeviceConfig): void {
    const services = this.#services();
    const device = new Device(name, config, services);
    const supervisor = new Supervisor(device);
    this.devices.set(name, device);
    this.#supervisors.set(name, supervisor);
    services.emit({ kind: 'added', device: name, snapshot: device.snapshot() });
    if (this.#running) supervisor.start();
  }

  #inTurn(work: () => Promise<void>): Promise<void> {
    const done = this.#turn.then(work);
    this.#turn = done.catch(() => {});
    return done;
  }
}
