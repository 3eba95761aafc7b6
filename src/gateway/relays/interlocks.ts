import { type Cause, ExplainedError, messageOf, monotonicMs, type Timers } from '../../common/index.ts';
import { interlockOf, refuseIfLate } from '../../devices/index.ts';
import { CommandQueue, type Outcome } from '../commands/command-queue.ts';
import { isOnOrOff, type RelayCommand, type Relays } from './relays.ts';

const DEFAULT_PAUSE_S = 0.5;
/** A command that waits must soon give way to an OFF. */
const LOOK_AGAIN_MS = 50;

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
    const run = (): Promise<Outcome> => this.#run(member, withoutToggle(command, relays), deadlineMs, queue);
    return queue.submit({ relay: keyOf(member), supersedes: isOnOrOff(command), deadlineMs, run });
  }

  showProblems(): void {
    for (const member of this.#members)
      member.relays.problems.set(`interlock ${member.id}`, problemOf(member, this.#othersOf(member)));
  }

  async #run(member: Member, command: RelayCommand, deadlineMs: number, queue: CommandQueue): Promise<Outcome> {
    const { relays, id } = member;
    const owes = relays.records[id]?.owes;
    // Nothing is owed now. Stop here, or an ON that is owed a moment later would skip the interlock.
    if (command.kind === 'make_owed_switch' && !owes) return undefined;
    const switchesOn =
      command.kind === 'make_owed_switch' ? owes === 'on' : command.kind === 'pulse' || command.to === 'on';
    if (!switchesOn) return relays.send(command, deadlineMs);

    /** Throws if an ON or OFF for one of these relays is waiting, or the broker's loss has asked for an OFF. */
    const giveWayTo = (members: Member[]): void => {
      relays.refuseUnlessReady();
      const isNewlyOwedOff = relays.records[id]?.owes === 'off' && owes !== 'off';
      if (isNewlyOwedOff || members.some((each) => queue.hasOnOrOffFor(keyOf(each))))
        throw new ExplainedError('It had to wait for its interlock, and a later command took its place.');
    };
    giveWayTo([member]);
    // A relay counts even before its board has shown that it has it.
    const others = this.#othersOf(member).filter((other) => !other.relays.connected || other.relays.has(other.id));
    const all = [member, ...others];
    // The OFF of a board that has swapped ports would prove nothing.
    while (all.some((each) => each.relays.isAwaitingBoard)) {
      refuseIfLate(deadlineMs);
      await this.#timers.sleep(LOOK_AGAIN_MS);
      giveWayTo(all);
    }
    for (const other of others) await switchOff(other, deadlineMs);

    const offForMs = Math.min(...others.map((other) => other.relays.offForMs(other.id)));
    // A relay that is on already starts no motor.
    const restsUntilMs = relays.stateOf(id) ? 0 : monotonicMs() + pauseMsOf(all) - offForMs;
    while (monotonicMs() < restsUntilMs) {
      await this.#timers.sleep(Math.min(LOOK_AGAIN_MS, restsUntilMs - monotonicMs()));
      giveWayTo([member]);
    }
    const onAgain = others.find((other) => other.relays.stateOf(other.id));
    if (onAgain) throw notOff(onAgain, 'Something else has switched it on.');
    return relays.send(command, deadlineMs);
  }

  get #members(): Member[] {
    const all = this.#relaysOfAllDevices().flatMap((relays) =>
      Object.keys(relays.configs).map((id) => ({ relays, id })),
    );
    return all.filter((member) => groupOf(member) !== undefined);
  }

  #othersOf(member: Member): Member[] {
    return this.#members.filter((other) => groupOf(other) === groupOf(member) && keyOf(other) !== keyOf(member));
  }
}

function problemOf(member: Member, others: Member[]): Cause | undefined {
  const { relays, id } = member;
  const group = relays.configs[id]?.interlock;
  // An interlock of one relay guards nothing, and its name is probably mistyped.
  if (others.length === 0) {
    const message =
      `Relay ${id} has the interlock "${group}", and no other relay has, so it guards nothing. ` +
      'Give the relays that must never be on together the same name, or remove the key.';
    return { code: 'interlock_alone', message };
  }
  // Nobody has said which of two relays is to go off, so the gateway only tells of them, once for each pair.
  const isOn = (each: Member): boolean => each.relays.connected && each.relays.stateOf(each.id) === true;
  const other = isOn(member) ? others.find((each) => isOn(each) && keyOf(each) > keyOf(member)) : undefined;
  if (!other) return undefined;
  const message =
    `Relay ${id} and relay ${other.id} of ${other.relays.deviceName} are both on, though they share the interlock "${group}". ` +
    'Switch one off now. They were on before the interlock was set up, or another program has switched one.';
  return { code: 'interlock_violated', message };
}

function keyOf({ relays, id }: Member): string {
  return `${relays.deviceName}/${id}`;
}

function groupOf({ relays, id }: Member): string | undefined {
  return interlockOf(relays.configs[id]);
}

/** The longest that any of the members asks for. */
function pauseMsOf(members: Member[]): number {
  const given = members.flatMap(({ relays, id }) => relays.configs[id]?.interlock_pause_s ?? []);
  return 1000 * (given.length > 0 ? Math.max(...given) : DEFAULT_PAUSE_S);
}

async function switchOff(member: Member, deadlineMs: number): Promise<void> {
  await member.relays.send({ kind: 'switch', id: member.id, to: 'off' }, deadlineMs).catch((error) => {
    throw notOff(member, messageOf(error));
  });
}

function notOff({ relays, id }: Member, reason: string): Error {
  return new ExplainedError(
    `It is interlocked with relay ${id} of ${relays.deviceName}, which is not confirmed to be off. ${reason}`,
  );
}

/** A TOGGLE must be an ON or an OFF before the other relays are dealt with. */
function withoutToggle(command: RelayCommand, relays: Relays): RelayCommand {
  if (command.kind !== 'switch' || command.to !== 'toggle') return command;
  const on = relays.stateOf(command.id);
  if (on === null) throw new ExplainedError('Its state is unknown, so TOGGLE is refused. Send ON or OFF.');
  return { ...command, to: on ? 'off' : 'on' };
}
