import { ExplainedError, messageOf, type Timers } from '../../common/index.ts';
import { CommandQueue, type Outcome } from '../commands/command-queue.ts';
import { isOnOrOff, type RelayCommand, type Relays } from './relays.ts';

const DEFAULT_PAUSE_S = 0.5;

interface Member {
  relays: Relays;
  id: string;
}

/** Every relay command passes here. Relays with the same `interlock` are never on together, on any board. */
export class Interlocks {
  readonly #relaysOfAllDevices: () => Relays[];
  readonly #timers: Timers;
  /** All commands of a group take turns, so none can come between an OFF and the ON that relies on it. */
  readonly #queues = new Map<string, CommandQueue>();

  constructor(relaysOfAllDevices: () => Relays[], timers: Timers) {
    this.#relaysOfAllDevices = relaysOfAllDevices;
    this.#timers = timers;
  }

  submit(relays: Relays, command: RelayCommand, deadlineMs: number): Promise<Outcome> {
    const member = { relays, id: command.id };
    const group = groupOf(member);
    if (group === undefined) return relays.send(command, deadlineMs);
    const queue = this.#queues.get(group) ?? new CommandQueue();
    this.#queues.set(group, queue);
    const relay = `${relays.deviceName}/${command.id}`;
    const isSuperseded = (): boolean => queue.hasWaiting((job) => job.relay === relay && job.supersedes === true);
    const run = (): Promise<Outcome> => this.#run(member, withoutToggle(command, relays), deadlineMs, isSuperseded);
    return queue.submit({ relay, supersedes: isOnOrOff(command), deadlineMs, run });
  }

  /** An interlock of one relay guards nothing, and its name is probably mistyped. */
  showLoneMembers(): void {
    for (const member of this.#members) {
      const { relays, id } = member;
      const message =
        `Relay ${id} has the interlock "${relays.configs[id]?.interlock}", and no other relay has, so it guards nothing. ` +
        'Give the relays that must never be on together the same name, or remove the key.';
      const isAlone = this.#othersOf(member).length === 0;
      relays.problems.set(`interlock ${id}`, isAlone ? { code: 'interlock_alone', message } : undefined);
    }
  }

  async #run(member: Member, command: RelayCommand, deadlineMs: number, isSuperseded: () => boolean): Promise<Outcome> {
    const { relays, id } = member;
    const owes = relays.records[id]?.owes;
    // Nothing is owed now. Stop here, or an ON that is owed a moment later would skip the interlock.
    if (command.kind === 'make_owed_switch' && !owes) return undefined;
    const switchesOn =
      command.kind === 'make_owed_switch' ? owes === 'on' : command.kind === 'pulse' || command.to === 'on';
    if (!switchesOn) return relays.send(command, deadlineMs);

    relays.refuseUnlessReady();
    // A relay counts even before its board has shown that it has it.
    const others = this.#othersOf(member).filter((other) => !other.relays.connected || other.relays.has(other.id));
    for (const other of others) await switchOff(other, deadlineMs);
    const restedMs = Math.min(...others.map((other) => other.relays.offForMs(other.id)));
    const restMs = pauseMsOf([member, ...others]) - restedMs;
    if (restMs > 0) {
      // An OFF that comes meanwhile must not find the motor started first. Nor may a flood of pauses make it late.
      if (!isSuperseded()) await this.#timers.sleep(restMs);
      if (isSuperseded())
        throw new ExplainedError(
          "A later command for this relay has come during its interlock's pause, and took its place.",
        );
    }
    return relays.send(command, deadlineMs);
  }

  get #members(): Member[] {
    const all = this.#relaysOfAllDevices().flatMap((relays) =>
      Object.keys(relays.configs).map((id) => ({ relays, id })),
    );
    return all.filter((member) => groupOf(member) !== undefined);
  }

  #othersOf(member: Member): Member[] {
    const isOther = ({ relays, id }: Member): boolean =>
      relays.deviceName !== member.relays.deviceName || id !== member.id;
    return this.#members.filter((other) => groupOf(other) === groupOf(member) && isOther(other));
  }
}

/** Case, outer spaces and the way that an accent is encoded do not count. */
function groupOf({ relays, id }: Member): string | undefined {
  return relays.configs[id]?.interlock?.trim().normalize().toLowerCase();
}

/** The longest that any of the members asks for. */
function pauseMsOf(members: Member[]): number {
  const given = members.flatMap(({ relays, id }) => relays.configs[id]?.interlock_pause_s ?? []);
  return 1000 * (given.length > 0 ? Math.max(...given) : DEFAULT_PAUSE_S);
}

async function switchOff({ relays, id }: Member, deadlineMs: number): Promise<void> {
  await relays.send({ kind: 'switch', id, to: 'off' }, deadlineMs).catch((error) => {
    throw new ExplainedError(
      `It is interlocked with relay ${id} of ${relays.deviceName}, which is not confirmed to be off. ${messageOf(error)}`,
    );
  });
}

/** A TOGGLE must be an ON or an OFF before the other relays are dealt with. */
function withoutToggle(command: RelayCommand, relays: Relays): RelayCommand {
  if (command.kind !== 'switch' || command.to !== 'toggle') return command;
  const on = relays.stateOf(command.id);
  if (on === null) throw new ExplainedError('Its state is unknown, so TOGGLE is refused. Send ON or OFF.');
  return { ...command, to: on ? 'off' : 'on' };
}
