import { ExplainedError, messageOf } from '../../common/index.ts';
import type { RelayConfig } from '../../devices/index.ts';
import type { Device } from '../device.ts';
import { CommandQueue } from './command-queue.ts';
import { isLastWord, type RelayCommand } from './commands.ts';

/** Relays with the same `interlock` are never on together, on one board or on several. */
export class Interlocks {
  readonly #devices: ReadonlyMap<string, Device>;
  /** All commands of a group take turns, so none can come between an OFF and the ON that relies on it. */
  readonly #queues = new Map<string, CommandQueue>();

  constructor(devices: ReadonlyMap<string, Device>) {
    this.#devices = devices;
  }

  submit(group: string, device: Device, command: RelayCommand, deadlineMs: number): Promise<object | undefined> {
    const queue = this.#queues.get(group) ?? new CommandQueue();
    this.#queues.set(group, queue);
    const run = (): Promise<object | undefined> => this.#run(group, device, decided(command, device), deadlineMs);
    return queue.submit({ relay: `${device.name}/${command.id}`, supersedes: isLastWord(command), deadlineMs, run });
  }

  async #run(group: string, device: Device, command: RelayCommand, deadlineMs: number): Promise<object | undefined> {
    const switchesOn =
      command.kind === 'settle'
        ? device.stored.relays[command.id]?.owes === 'on'
        : command.kind === 'pulse' || command.to === 'on';
    // What was not owed when its turn came must not be switched on a moment later, past the others.
    if (command.kind === 'settle' && !device.stored.relays[command.id]?.owes) return undefined;
    for (const other of switchesOn && device.commands.connected ? this.#devices.values() : []) {
      for (const id of membersOf(group, other).filter((each) => other !== device || each !== command.id)) {
        await other.commands.switchNow({ kind: 'switch', id, to: 'off' }, deadlineMs).catch((error) => {
          throw new ExplainedError(
            `It is interlocked with relay ${id} of ${other.name}, which is not confirmed to be off. ${messageOf(error)}`,
          );
        });
      }
    }
    return device.commands.switchNow(command, deadlineMs);
  }
}

/** By the config, so that a relay counts even before its board has shown that it has it. */
function membersOf(group: string, { config, points, commands }: Device): string[] {
  const { relays = {} } = config as { relays?: Record<string, RelayConfig> };
  const exists = (id: string): boolean =>
    !commands.connected || points.some((point) => point.kind === 'relay' && point.id === id);
  return Object.keys(relays).filter((id) => relays[id]?.interlock === group && exists(id));
}

/** A TOGGLE must be an ON or an OFF before the others are dealt with. */
function decided(command: RelayCommand, device: Device): RelayCommand {
  if (command.kind !== 'switch' || command.to !== 'toggle') return command;
  const on = device.commands.relayStates.get(command.id) ?? null;
  if (on === null) throw new ExplainedError('Its state is unknown, so TOGGLE is refused. Send ON or OFF.');
  return { ...command, to: on ? 'off' : 'on' };
}
