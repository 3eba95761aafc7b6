import { type Cause, messageOf, monotonicMs, Refusal, type Timers } from '../../common/index.ts';
import { interlockOf } from '../../devices/index.ts';
import { CommandQueue, type Outcome } from '../boards/command-queue.ts';
import type { Passage } from './orders.ts';
import type { Switch } from './switch.ts';

const DEFAULT_PAUSE_S = 0.5;
/** An order that is refused during its pause must soon make room for the next. */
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

  submit(relay: Switch, unguarded: Passage): Promise<Outcome> {
    const group = interlockOf(relay.config);
    const passage = withCheck(unguarded, this.#reloadGuard(relay));
    if (group === undefined) return relay.orders.send(passage);
    const queue = this.#queues.get(group) ?? new CommandQueue();
    this.#queues.set(group, queue);
    return queue.submit({
      subject: nameOf(relay),
      deadlineMs: passage.deadlineMs,
      run: () => this.#run(relay, passage),
    });
  }

  showProblems(): void {
    for (const relay of this.#allSwitches())
      relay.board.context.problems.set(`interlock ${relay.id}`, this.#problemOf(relay));
  }

  async #run(relay: Switch, passage: Passage): Promise<Outcome> {
    const { orders, state } = relay;
    await orders.whenReady(passage);
    if (orders.togglesOff(passage)) return relay.off.sendOrExplain();

    // A relay is left out only if its board is online and lacks it.
    const others = this.#othersOf(relay).filter((other) => !other.board.takesCommands || other.point);
    const all = [relay, ...others];
    for (const other of all) {
      const { config, context, ownBoard, takesCommands } = other.board;
      if (config.read_only)
        throw new Refusal(
          'interlock',
          `Its interlock cannot work, because ${context.name} is read_only. Remove that key or the interlock.`,
        );
      if (!takesCommands && !ownBoard) throw notOff(other, `${context.name} is offline.`);
    }
    for (const other of others) {
      await other.off.send().catch((error) => {
        throw notOff(other, messageOf(error));
      });
      passage.check();
    }

    const offForMs = Math.min(...others.map((other) => other.state.offForMs));
    // A relay that is on already starts no motor.
    const restsUntilMs = state.shown ? 0 : monotonicMs() + pauseMsOf(all) - offForMs;
    while (monotonicMs() < restsUntilMs) {
      await this.#timers.sleep(Math.min(LOOK_AGAIN_MS, restsUntilMs - monotonicMs()));
      passage.check();
    }
    const refuseUnlessOthersOff = (): void => {
      const onAgain = others.find((other) => other.state.shown !== false);
      if (onAgain) throw notOff(onAgain, 'Something else may have switched it on.');
    };
    return orders.send(withCheck(passage.to === 'toggle' ? { ...passage, to: 'on' } : passage, refuseUnlessOthersOff));
  }

  #othersOf(relay: Switch): Switch[] {
    const group = interlockOf(relay.config);
    if (group === undefined) return [];
    return this.#allSwitches().filter((other) => other !== relay && interlockOf(other.config) === group);
  }

  /** Gives a check that throws once a reload has changed what guards the relay. */
  #reloadGuard(relay: Switch): () => void {
    const guards = (): string =>
      [relay.board.config.read_only, interlockOf(relay.config), ...this.#othersOf(relay).map(nameOf).sort()].join();
    const atFirst = guards();
    return () => {
      if (guards() !== atFirst)
        throw new Refusal(
          'replaced',
          'A reload has changed its interlock or its device while the command waited. Send it again.',
        );
    };
  }

  #problemOf(relay: Switch): Cause | undefined {
    const { interlock: group } = relay.config;
    if (interlockOf(relay.config) === undefined) return undefined;
    const others = this.#othersOf(relay);
    // An interlock of one relay guards nothing, and its name is probably mistyped.
    if (others.length === 0) {
      const message =
        `Relay ${relay.id} has the interlock "${group}", and no other relay has, so it guards nothing. ` +
        'Give the relays that must never be on together the same name, or remove the key.';
      return { code: 'interlock_alone', message };
    }
    // Nobody has said which of two relays is to go off, so the gateway only tells of them, once for each pair.
    const isOn = ({ board, state }: Switch): boolean => board.takesCommands && state.shown === true;
    const other = isOn(relay) && others.find((each) => isOn(each) && nameOf(each) > nameOf(relay));
    if (!other) return undefined;
    const message =
      `Relay ${relay.id} and ${nameOf(other)} are both on, though they share the interlock "${group}". ` +
      'Switch one off now. They were on before the interlock was set up, or another program has switched one.';
    return { code: 'interlock_violated', message };
  }
}

function withCheck(passage: Passage, more: () => void): Passage {
  const check = (): void => {
    passage.check();
    more();
  };
  return { ...passage, check };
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
  return new Refusal(
    'interlock',
    `It is interlocked with ${nameOf(relay)}, which is not confirmed to be off. ${reason}`,
  );
}
