import { ExplainedError } from '../../common/index.ts';
import { type Command, type Driver, findPoint, type Rgb } from '../../devices/index.ts';
import type { Device } from '../device.ts';
import { afresh } from '../device-state.ts';
import type { Surroundings } from '../surroundings.ts';
import { CommandQueue } from './command-queue.ts';
import { Lights } from './lights.ts';
import { type ParsedCommand, type Payload, parseCommand } from './parse.ts';
import { RelayChores } from './relay-chores.ts';
import { WantedSettings } from './wanted-settings.ts';

export const NO_DEADLINE = Number.POSITIVE_INFINITY;

export type RelayCommand = Extract<Command, { kind: 'switch' | 'pulse' | 'settle' }>;
type Outcome = Promise<object | undefined>;

/** Takes one device's commands to its driver, or to the part of the gateway that they are for. */
export class Commands {
  readonly wanted: WantedSettings;
  readonly lights: Lights;
  readonly chores: RelayChores;
  /** As they are published. */
  readonly relayStates = new Map<string, boolean | null>();
  readonly #device: Device;
  readonly #around: Surroundings;
  #connection: { driver: Driver; queue: CommandQueue } | undefined;

  constructor(device: Device, around: Surroundings) {
    this.#device = device;
    this.#around = around;
    this.wanted = new WantedSettings(device.type.settings ?? {}, device.config.settings, around);
    this.lights = new Lights(around);
    this.chores = new RelayChores(device, around, (id) => this.#switch({ kind: 'settle', id }, NO_DEADLINE));
  }

  get connected(): boolean {
    return this.#connection !== undefined;
  }

  connect(driver: Driver): void {
    this.#connection = { driver, queue: new CommandQueue() };
    this.restoreLights();
    this.chores.check();
  }

  /** No command waits for a device to come back. */
  disconnect(): void {
    this.#connection?.queue.refuse(`${this.#device.name} went offline before the command was sent.`);
    this.#connection = undefined;
  }

  /** `path` is the command's topic below the device's name. */
  async submit(path: string[], body: Payload['body'], deadlineMs: number): Outcome {
    const { name, config, points, type } = this.#device;
    if (config.read_only) throw new ExplainedError(`${name} is read_only in the config file, and takes no commands.`);
    const needsNoDevice = path[2] === 'held' || path[1] === 'start_afresh';
    if (!needsNoDevice) this.#connectionOrThrow();
    const request = parseCommand({ name, points, settings: type.settings ?? {} }, path, body);
    if (request.kind === 'switch' || request.kind === 'pulse') return this.#switch(request, deadlineMs);
    if (request.kind === 'held') return this.#settleHeld(request.id, request.choice);
    if (needsNoDevice) return this.#startAfresh();
    return this.#enqueue(deadlineMs, (execute) => this.#run(request, execute));
  }

  /** Past any interlock. */
  async switchNow(command: RelayCommand, deadlineMs: number): Outcome {
    const { driver, queue } = this.#connectionOrThrow();
    if (this.#device.swap.standing === 'suspect')
      throw new ExplainedError(
        `The board on ${this.#device.name}'s port may be another device's, so no relay is switched. See "tty2mqtt status".`,
      );
    return queue.submit({
      relay: command.id,
      supersedes: isLastWord(command),
      deadlineMs,
      run: async () => driver.execute?.(command, deadlineMs),
    });
  }

  restoreLights(): void {
    for (const point of this.#device.points) {
      if (point.kind !== 'light' || !point.forgetful || !this.connected) continue;
      // If it fails, the connection has ended, and the next one does it again.
      this.#enqueue(NO_DEADLINE, (execute) =>
        this.lights.restore(point.id, (color) => execute({ kind: 'color', id: point.id, color })),
      ).catch(() => {});
    }
  }

  #switch(command: RelayCommand, deadlineMs: number): Outcome {
    const group = findPoint(this.#device.points, 'relay', command.id)?.config.interlock;
    return group === undefined
      ? this.switchNow(command, deadlineMs)
      : this.#around.services.interlocks.submit(group, this.#device, command, deadlineMs);
  }

  #enqueue(deadlineMs: number, run: (execute: (command: Command) => Outcome) => Outcome): Outcome {
    const { driver, queue } = this.#connectionOrThrow();
    return queue.submit({ deadlineMs, run: () => run(async (command) => driver.execute?.(command, deadlineMs)) });
  }

  async #run(request: Exclude<ParsedCommand, { kind: 'held' }>, execute: (command: Command) => Outcome): Outcome {
    if (request.kind === 'dial') return this.#device.totals.counters.get(request.id)?.setDial(request.reading);
    if (request.kind === 'light')
      return this.lights.change(request.id, request.change, (color: Rgb) =>
        execute({ kind: 'color', id: request.id, color }),
      );
    const outcome = await execute(request);
    if (request.kind === 'settings') await this.wanted.remember(request.changes);
    return outcome;
  }

  async #settleHeld(id: string, choice: 'book' | 'discard'): Promise<undefined> {
    const {
      swap,
      totals: { counters },
    } = this.#device;
    if (swap.standing === 'suspect' && choice === 'book') swap.acceptBoard();
    else await counters.get(id)?.settleHeld(choice);
  }

  async #startAfresh(): Promise<undefined> {
    const { services, stored, log, store } = this.#around;
    log.warn('The device starts afresh, as it was told to. Its totals, dial readings and settings are forgotten.');
    await services.replace(this.#device, afresh(stored));
    await store.saveNow();
  }

  #connectionOrThrow(): { driver: Driver; queue: CommandQueue } {
    if (this.#connection) return this.#connection;
    const { name, health } = this.#device;
    throw new ExplainedError(
      `${name} is offline, and no command waits for it. ${health.figures.last_error ?? ''}`.trim(),
    );
  }
}

export function isLastWord(command: RelayCommand): boolean {
  return command.kind === 'switch' && command.to !== 'toggle';
}
