import { ExplainedError, messageOf } from '../../common/index.ts';
import { CommandQueue, type Outcome } from '../commands/command-queue.ts';
import { isOnOrOff, type RelayCommand, type Relays } from './relays.ts';

/** Every relay command passes here. Relays with the same `interlock` are never on together, on any board. */
export class Interlocks {
  readonly #relaysOfAllDevices: () => Relays[];
  /** All commands of a group take turns, so none can come between an OFF and the ON that relies on it. */
  readonly #queues = new Map<string, CommandQueue>();

  constructor(relaysOfAllDevices: () => Relays[]) {
    this.#relaysOfAllDevices = relaysOfAllDevices;
  }

  submit(relays: Relays, command: RelayCommand, deadlineMs: number): Promise<Outcome> {
    const group = relays.configs[command.id]?.interlock;
    if (group === undefined) return relays.send(command, deadlineMs);
    const queue = this.#queues.get(group) ?? new CommandQueue();
    this.#queues.set(group, queue);
    const run = (): Promise<Outcome> => this.#run(group, relays, withoutToggle(command, relays), deadlineMs);
    return queue.submit({
      relay: `${relays.deviceName}/${command.id}`,
      supersedes: isOnOrOff(command),
      deadlineMs,
      run,
    });
  }

  async #run(group: string, relays: Relays, command: RelayCommand, deadlineMs: number): Promise<Outcome> {
    const owes = relays.records[command.id]?.owes;
    // Nothing is owed now. Stop here, or an ON that is owed a moment later would skip the interlock.
    if (command.kind === 'make_owed_switch' && !owes) return undefined;
    const switchesOn =
      command.kind === 'make_owed_switch' ? owes === 'on' : command.kind === 'pulse' || command.to === 'on';
    for (const other of switchesOn && relays.connected ? this.#relaysOfAllDevices() : []) {
      for (const id of membersOf(group, other).filter((each) => other !== relays || each !== command.id)) {
        await other.send({ kind: 'switch', id, to: 'off' }, deadlineMs).catch((error) => {
          throw new ExplainedError(
            `It is interlocked with relay ${id} of ${other.deviceName}, which is not confirmed to be off. ${messageOf(error)}`,
          );
        });
      }
    }
    return relays.send(command, deadlineMs);
  }
}

/** Goes by the config, so that a relay counts even before its board has shown that it has it. */
function membersOf(group: string, relays: Relays): string[] {
  const mayExist = (id: string): boolean => !relays.connected || relays.has(id);
  return Object.keys(relays.configs).filter((id) => relays.configs[id]?.interlock === group && mayExist(id));
}

/** A TOGGLE must be an ON or an OFF before the other relays are dealt with. */
function withoutToggle(command: RelayCommand, relays: Relays): RelayCommand {
  if (command.kind !== 'switch' || command.to !== 'toggle') return command;
  const on = relays.states.get(command.id) ?? null;
  if (on === null) throw new ExplainedError('Its state is unknown, so TOGGLE is refused. Send ON or OFF.');
  return { ...command, to: on ? 'off' : 'on' };
}
