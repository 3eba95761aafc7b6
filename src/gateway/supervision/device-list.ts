import { monotonicMs, sameJson } from '../../common/index.ts';
import type { DeviceConfig } from '../../devices/index.ts';
import { type DeviceState, type StateStore, splitStateKey } from '../../storage/index.ts';
import type { Device } from '../device.ts';
import { withoutTotals } from '../device-state.ts';
import type { GatewayEvent } from '../events.ts';
import type { Supervisor } from './supervisor.ts';

/** Longer than the longest silence that a driver puts up with, unless it gives its own. */
const STALLED_MS = 150_000;

export type Supervise = (device: Device) => Pick<Supervisor, 'start' | 'stop' | 'progressDueAtMs'>;
type Build = (name: string, config: DeviceConfig) => Device;

/** The configured devices, each with its supervisor. One change of the list ends before the next begins. */
export class DeviceList {
  readonly #store: Pick<StateStore, 'state' | 'saveNow'>;
  readonly #build: Build;
  readonly #supervise: Supervise;
  readonly #emit: (event: GatewayEvent) => void;
  readonly #devices = new Map<string, Device>();
  readonly #supervisors = new Map<string, ReturnType<Supervise>>();
  #running = false;
  #turn: Promise<void> = Promise.resolve();

  constructor(
    store: Pick<StateStore, 'state' | 'saveNow'>,
    build: Build,
    supervise: Supervise,
    emit: (event: GatewayEvent) => void,
  ) {
    this.#store = store;
    this.#build = build;
    this.#supervise = supervise;
    this.#emit = emit;
  }

  get byName(): ReadonlyMap<string, Device> {
    return this.#devices;
  }

  /** The stored states that belong to no configured device. */
  get unusedStateKeys(): string[] {
    return Object.keys(this.#store.state.devices).filter((key) => !this.#devices.has(splitStateKey(key).name));
  }

  get makesProgress(): boolean {
    return [...this.#supervisors.values()].every(({ progressDueAtMs }) => monotonicMs() - progressDueAtMs < STALLED_MS);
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

  addMissing(configs: Record<string, DeviceConfig>): void {
    for (const [name, config] of Object.entries(configs)) if (!this.#devices.has(name)) this.#add(name, config);
  }

  configure(configs: Record<string, DeviceConfig>): Promise<void> {
    return this.#inTurn(async () => {
      const changed = [...this.#devices.values()].filter(({ name, config }) => !sameJson(config, configs[name]));
      await Promise.all(changed.map(({ name }) => this.#supervisors.get(name)?.stop()));
      if (changed.length > 0) await this.#store.saveNow();
      for (const device of changed) this.#remove(device);
      this.addMissing(configs);
    });
  }

  /** Builds a device anew from `state`. The old one is closed at once, so that no event tells of the old state. */
  replace(device: Device, state: DeviceState): Promise<void> {
    const { name, config, stateKey } = device;
    device.close();
    this.#store.state.devices[stateKey] = structuredClone(state);
    return this.#inTurn(async () => {
      if (this.#devices.get(name) !== device) return;
      await this.#supervisors.get(name)?.stop();
      this.#add(name, config);
    });
  }

  async startAfresh(device: Device): Promise<undefined> {
    device.log.warn(
      'The device starts afresh, as it was told to. Its totals, dial readings and settings are forgotten.',
    );
    await this.replace(device, withoutTotals(device.stored));
    await this.#store.saveNow();
  }

  #remove(device: Device): void {
    device.close();
    this.#devices.delete(device.name);
    this.#supervisors.delete(device.name);
  }

  #add(name: string, config: DeviceConfig): void {
    const device = this.#build(name, config);
    const supervisor = this.#supervise(device);
    this.#devices.set(name, device);
    this.#supervisors.set(name, supervisor);
    this.#emit({ kind: 'added', device: name, snapshot: device.snapshot() });
    if (this.#running) supervisor.start();
  }

  #inTurn(work: () => Promise<void>): Promise<void> {
    const done = this.#turn.then(work);
    this.#turn = done.catch(() => {});
    return done;
  }
}
