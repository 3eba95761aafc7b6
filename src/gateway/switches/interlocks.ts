import { type Cause, ExplainedError, messageOf, monotonicMs, type Timers } from '../../common/index.ts';
import { interlockOf, refuseIfLate } from '../../devices/index.ts';
import { CommandQueue, type Outcome } from '../boards/command-queue.ts';
import { isOnOrOff, type Order, type Switch } from './switch.ts';

const DEFAULT_PAUSE_S = 0.5;
/** An order that waits must soon give way to an OFF. */
const LOOK_AGAIN_MS = 50;

/** Every order for a relay passes here. Relays with the same `interlock` are never on together, on any board. */
export class Interlocks {
  readonly #allSwitches: () => Switch[];
  readonly #timers: Timers;
  /** All orders of a group take turns, so none can come between an OFF and the ON that relies on it. */
  readonly #queues = new Map<string, CommandQueue>();

  constructor(allSwitches: () => Switch[], timers: Timers) {
    this.#allSwitches = allSwitches;
    this.#timers = timers;
  }

  submit(relay: Switch, order: Order, deadlineMs: number): Promise<Outcome> {
    const group = interlockOf(relay.config);
    const refuseIfReloaded = this.#reloadGuard(relay, order);
    if (group === undefined) return relay.send(order, deadlineMs, refuseIfReloaded);
    const queue = this.#queues.get(group) ?? new CommandQueue();
    this.#queues.set(group, queue);
    const run = (): Promise<Outcome> =>
      this.#run(relay, relay.withoutToggle(order), deadlineMs, queue, refuseIfReloaded);
    return queue.submit({ relay: nameOf(relay), supersedes: isOnOrOff(order), deadlineMs, run });
  }

  showProblems(): void {
    for (const relay of this.#allSwitches())
      relay.board.context.problems.set(`interlock ${relay.id}`, this.#problemOf(relay));
  }

  async #run(
    relay: Switch,
    order: Order,
    deadlineMs: number,
    queue: CommandQueue,
    refuseIfReloaded: () => void,
  ): Promise<Outcome> {
    const { owes } = relay;
    if (order.isOwed && order.to !== owes) return undefined;
    if (order.to === 'off') return relay.send(order, deadlineMs);

    /** Throws if the order is out of date: after a reload, an OFF for the broker's loss, or an ON or OFF for one of `relays`. */
    const giveWayTo = (relays: Switch[]): void => {
      relay.refuseUnlessReady();
      refuseIfReloaded();
      const isNewlyOwedOff = relay.owes === 'off' && owes !== 'off';
      if (isNewlyOwedOff || relays.some((each) => queue.hasOnOrOffFor(nameOf(each))))
        throw new ExplainedError('It had to wait for its interlock, and a later command took its place.');
    };
    giveWayTo([relay]);
    // A relay is left out only if its board is online and lacks it.
    const others = this.#othersOf(relay).filter((other) => !other.board.takesCommands || other.exists);
    const all = [relay, ...others];
    // The OFF of a board that has swapped ports would prove nothing.
    while (all.some(({ board }) => board.takesCommands && board.swap.isUndecided)) {
      refuseIfLate(deadlineMs);
      await this.#timers.sleep(LOOK_AGAIN_MS);
      giveWayTo(all);
    }
    for (const other of others)
      await other.send({ to: 'off' }, deadlineMs).catch((error) => {
        throw notOff(other, messageOf(error));
      });

    const offForMs = Math.min(...others.map((other) => other.offForMs));
    // A relay that is on already starts no motor.
    const restsUntilMs = relay.state ? 0 : monotonicMs() + pauseMsOf(all) - offForMs;
    while (monotonicMs() < restsUntilMs) {
      await this.#timers.sleep(Math.min(LOOK_AGAIN_MS, restsUntilMs - monotonicMs()));
      giveWayTo([relay]);
    }
    const onAgain = others.find((other) => other.state);
    if (onAgain) throw notOff(onAgain, 'Something else has switched it on.');
    return relay.send(order, deadlineMs, refuseIfReloaded);
  }

  #othersOf(relay: Switch): Switch[] {
    const group = interlockOf(relay.config);
    if (group === undefined) return [];
    return this.#allSwitches().filter((other) => other !== relay && interlockOf(other.config) === group);
  }

  /** Gives a check that throws once a reload has changed what guards the relay. An OFF is safe whatever has changed. */
  #reloadGuard(relay: Switch, { to }: Order): () => void {
    const guards = (): string =>
      [relay.board.config.read_only, interlockOf(relay.config), ...this.#othersOf(relay).map(nameOf).sort()].join();
    const atFirst = guards();
    return () => {
      if (to !== 'off' && guards() !== atFirst)
        throw new ExplainedError(
          'A reload has changed its interlock or its device while the command waited. Send it again.',
        );
    };
  }

  #problemOf(relay: Switch): Cause | undefined {
    const { interlock: group } = relay.config;
    if (group === undefined) return undefined;
    const others = this.#othersOf(relay);
    // An interlock of one relay guards nothing, and its name is probably mistyped.
    if (others.length === 0) {
      const message =
        `Relay ${relay.id} has the interlock "${group}", and no other relay has, so it guards nothing. ` +
        'Give the relays that must never be on together the same name, or remove the key.';
      return { code: 'interlock_alone', message };
    }
    // Nobody has said which of two relays is to go off, so the gateway only tells of them, once for each pair.
    const isOn = ({ board, state }: Switch): boolean => board.takesCommands && state === true;
    const other = isOn(relay) && others.find((each) => isOn(each) && nameOf(each) > nameOf(relay));
    if (!other) return undefined;
    const message =
      `Relay ${relay.id} and ${nameOf(other)} are both on, though they share the interlock "${group}". ` +
      'Switch one off now. They were on before the interlock was set up, or another program has switched one.';
    return { code: 'interlock_violated', message };
  }
}

function nameOf({ id, board }: Switch): string {
  return `relay ${id} of ${board.context.name}`;
}

/** The longest that any of the relays asks for. */
function pauseMsOf(relays: Switch[]): number {
  const given = relays.flatMap(({ config }) => config.interlock_pause_s ?? []);
  return 1000 * (given.length > 0 ? Math.max(...given) : DEFAULT_PAUSE_S);
}

function notOff(relay: Switch, reason: string): Error {
  return new ExplainedError(`It is interlocked with ${nameOf(relay)}, which is not confirmed to be off. ${reason}`);
}
